//! The requests that came after the first release.
//! has room for. The first release's gateways know none of them.

use anyhow::Result;
use porch_core::{
    ids::{ObjectName, PublicKey},
    limits::PAGE_ENTRIES_MAX,
};
use porch_wire::{
    lan::{Basis, Reply, Request},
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
