//! Storing an object ahead of its turn in the buffer, for a client that cannot be asked to wait.
//!
//! restic gives up on an upload that stands still, but not on an answer that trickles. So its object
//! is stored at once, and the end of the answer waits for the room. Each connection is one object
//! ahead at most.

use anyhow::{Result, bail};
use porch_core::ids::Kind;
use porch_host::{claims::Claim, disk::blocking, home::buffer, transfer::refuse};
use porch_wire::refusal::Reason;

use super::{
    room::{Reservation, note_waiting},
    store::{Received, Upload},
    trees,
};
use crate::state::Owner;

/// An object that is stored, and does not count in the buffer yet.
pub struct Ahead {
    upload: Upload,
    _claim: Claim<()>,
}

impl Upload {
    /// Waits until the disk can take an object that has passed [`Self::check`], whatever the buffer
    /// holds.
    pub async fn disk_room(&self, owner: &Owner) -> Result<Reservation> {
        super::opened(owner).await?;
        let (intake, mut waiting) = (&owner.intake, None);
        let look = || {
            let room = blocking(|| owner.host.storage().room())?;
            // The catalogue's lock makes looking and claiming one step.
            let claim = owner.host.read(|_| {
                let fits = intake.reserved.total() + self.len <= room;
                Ok(fits.then(|| Reservation::claim(owner, self.len)))
            })?;
            if claim.is_some() {
                return Ok(claim);
            }
            if intake.reserved.total() + super::buffered_bytes(owner)? == 0 {
                bail!(refuse(Reason::Full, "the gateway's disk is full; free some space there"));
            }
            note_waiting(owner, &mut waiting);
            Ok(None)
        };
        owner.host.until(look).await
    }

    /// Stores what was received. This waits only once clients that left before their turn have
    /// filled the buffer twice over.
    pub async fn keep_ahead(mut self, owner: &Owner, received: Received) -> Result<Ahead> {
        let mut waiting = None;
        let look = || {
            let share = super::backups_share(owner)?.saturating_add(owner.host.shares().backups);
            let counted = super::buffered_bytes(owner)?.saturating_sub(owner.intake.ahead.total());
            if buffer::fits(share, counted, self.len) {
                return Ok(Some(owner.intake.ahead.add((), self.len)));
            }
            note_waiting(owner, &mut waiting);
            Ok(None)
        };
        let _claim = owner.host.until(look).await?;
        self.terms.pinned =
            self.object.kind == Kind::Pack && trees::may_hold_trees(self.len, received.last);
        self.keep(owner, received).await?;
        if self.terms.pinned {
            owner.host.note_outcome("choosing restic's trees", &trees::trim(owner));
        }
        Ok(Ahead { upload: self, _claim })
    }
}

impl Ahead {
    /// Waits until the buffer has room for the object. What ends a backup need not.
    pub async fn turn(self, owner: &Owner) {
        if self.upload.object.kind == Kind::Pack
            && let Ok(wish) = self.upload.wish(owner)
        {
            // The object is stored either way, and the next upload will meet the same refusal.
            let _ = wish.room(owner).await;
        }
    }
}
