//! The requests with which a device tells its gateway what only it can know, and asks what a prune
//! has room for. The first release's gateways know none of them.

use anyhow::Result;
use porch_core::{ids::ObjectName, limits::PAGE_ENTRIES_MAX};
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
