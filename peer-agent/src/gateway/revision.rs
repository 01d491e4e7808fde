//! The requests that came after the first release, whose gateways know none of them.

use anyhow::Result;
use porch_core::{
    ids::{ObjectName, PublicKey, Stamp},
    limits::PAGE_ENTRIES_MAX,
};
use porch_wire::{
    lan::{Backlog, Basis, Cost, ObjectInfo, Reply, Request},
    refusal::Reason,
};

use super::{Gateway, reason, unexpected};

impl Gateway {
    /// What the gateway knows beyond the first release.
    pub fn revision(&self) -> Result<u16> {
        match self.ask(&Request::Revision) {
            Ok(Reply::Revision(revision)) => Ok(revision),
            Err(error) if reason(&error) != Some(Reason::Invalid) => Err(error),
            _ => Ok(0),
        }
    }

    /// Bytes of new packs that friends can take; `None` if there is no friend to run out of room.
    pub fn room(&self) -> Result<Option<u64>> {
        match self.ask(&Request::Room)? {
            Reply::Room(bytes) => Ok(bytes),
            _ => Err(unexpected()),
        }
    }

    /// For each pack, a number that it shares with the others of its stripe.
    pub fn stripes(&self, packs: &[ObjectName]) -> Result<Vec<u64>> {
        let mut stripes = Vec::new();
        for page in packs.chunks(PAGE_ENTRIES_MAX) {
            match self.ask(&Request::Stripes { packs: page.to_vec() })? {
                Reply::Stripes(its) if its.len() == page.len() => stripes.extend(its),
                _ => return Err(unexpected()),
            }
        }
        Ok(stripes)
    }

    /// For each snapshot, the device that stored it. A gateway of revision 0 names none.
    pub fn senders(&self, snapshots: &[ObjectName]) -> Result<Vec<Option<PublicKey>>> {
        let mut senders = Vec::new();
        if !snapshots.is_empty() && self.revision()? >= 1 {
            for page in snapshots.chunks(PAGE_ENTRIES_MAX) {
                match self.ask(&Request::Senders { snapshots: page.to_vec() })? {
                    Reply::Senders(its) if its.len() == page.len() => senders.extend(its),
                    _ => return Err(unexpected()),
                }
            }
        }
        senders.resize(snapshots.len(), None);
        Ok(senders)
    }

    /// What so many new bytes would take; `None` from a gateway of revision 0.
    pub fn cost(&self, bytes: u64) -> Result<Option<Cost>> {
        match (self.revision()? >= 1).then(|| self.ask(&Request::Cost { bytes })).transpose()? {
            None => Ok(None),
            Some(Reply::Cost(cost)) => Ok(Some(cost)),
            Some(_) => Err(unexpected()),
        }
    }

    /// Has a snapshot count as a backup of now, and tells whether the gateway can do that.
    pub fn confirm(&self, snapshot: ObjectName) -> Result<bool> {
        if self.revision()? == 0 {
            return Ok(false);
        }
        match self.order(&Request::Unchanged { snapshot }) {
            Err(error) if reason(&error) == Some(Reason::NotFound) => Ok(false),
            told => told.map(|()| true),
        }
    }

    /// The packs of files that have yet to become safe, if they are worth overtaking.
    pub fn backlog(&self) -> Result<Option<Backlog>> {
        match (self.revision()? >= 1).then(|| self.ask(&Request::Backlog)).transpose()? {
            None => Ok(None),
            Some(Reply::Backlog(backlog)) => Ok(backlog),
            Some(_) => Err(unexpected()),
        }
    }

    /// The packs of files that were stored from `since` on.
    pub fn packs_since(&self, since: Stamp) -> Result<Vec<ObjectInfo>> {
        self.pages(&Request::PacksSince { since }, |reply| match reply {
            Reply::Objects(page) => Some(page),
            _ => None,
        })
    }

    /// Moves packs to the trash that hold no blob of any snapshot.
    pub fn discard(&self, packs: &[ObjectName], basis: Basis) -> Result<()> {
        let discard =
            |page: &[ObjectName]| self.order(&Request::Discard { packs: page.to_vec(), basis });
        packs.chunks(PAGE_ENTRIES_MAX).try_for_each(discard)
    }

    /// Says that these snapshots need nothing that is lost.
    pub fn vouch(&self, snapshots: &[ObjectName], basis: Basis) -> Result<()> {
        let vouch =
            |page: &[ObjectName]| self.order(&Request::Vouch { snapshots: page.to_vec(), basis });
        snapshots.chunks(PAGE_ENTRIES_MAX).try_for_each(vouch)
    }
}
