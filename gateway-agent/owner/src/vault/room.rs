//! Waiting for room in the buffer and on the disk.

use anyhow::{Result, bail};
use porch_core::ids::Stamp;
use porch_host::{claims::Claim, disk::blocking, home::buffer, transfer::refuse};
use porch_wire::refusal::Reason;

use crate::{state::Owner, tables::objects};

/// Room in the buffer for one upload.
pub struct Reservation {
    _claim: Claim<()>,
}

impl Reservation {
    pub(super) fn claim(owner: &Owner, len: u64) -> Self {
        Self { _claim: owner.intake.reserved.add((), len) }
    }
}

/// What one upload asks for.
pub struct Wish<'a> {
    pub vault: &'a str,
    pub lease: Option<Stamp>,
    pub len: u64,
    pub is_prunes: bool,
    pub makes_room: bool,
}

impl Wish<'_> {
    /// Waits for its turn, unless it may pass the uploads that fill the buffer.
    pub async fn room(&self, owner: &Owner) -> Result<Reservation> {
        let mut waiting = None;
        let in_turn = async {
            let _turn = owner.intake.queue.lock().await;
            let look = || {
                let room = self.try_room(owner, false)?;
                if room.is_none() {
                    note_waiting(owner, &mut waiting);
                }
                Ok(room)
            };
            owner.host.until(look).await
        };
        let passing = || if self.may_pass(owner)? { self.try_room(owner, true) } else { Ok(None) };
        tokio::select! { biased; room = in_turn => room, room = owner.host.until(passing) => room }
    }

    /// A backup that friends have no room for stays in the buffer, and must not keep out one that fits.
    fn may_pass(&self, owner: &Owner) -> Result<bool> {
        let kept_free = *owner.intake.kept_free.lock();
        let own = || owner.host.read(|db| objects::unsealed_bytes_of(db, self.vault, self.lease));
        Ok(self.makes_room || (self.len <= kept_free && own()? + self.len <= kept_free))
    }

    /// Those that pass may take the buffer's share once more.
    fn try_room(&self, owner: &Owner, is_passing: bool) -> Result<Option<Reservation>> {
        let (intake, usual) = (&owner.intake, owner.host.shares().backups);
        // Reserved first: an upload that ends in between is then counted twice, not missed.
        let reserved = intake.reserved.total();
        // The senders of these are about to send as much again.
        let ahead = intake.ahead.total();
        let (buffered, leaving) = (super::buffered_bytes(owner)?, intake.leaving.total());
        let on_disk = match self.is_prunes {
            // A prune writes before it deletes. Sealing what it wrote takes as much again.
            true => {
                2 * (reserved + self.len) + buffered.min(usual)
                    <= blocking(|| owner.host.storage().last_room())?
            }
            false => reserved + ahead + self.len <= blocking(|| owner.host.storage().room())?,
        };
        let share = super::backups_share(owner)?.saturating_add(u64::from(is_passing) * usual);
        if on_disk && buffer::fits(share, reserved + buffered.saturating_sub(ahead), self.len) {
            return Ok(Some(Reservation::claim(owner, self.len)));
        }
        if !on_disk && reserved + buffered + leaving == 0 {
            bail!(refuse(Reason::Full, "the gateway's disk is full; free some space there"));
        }
        Ok(None)
    }
}

/// Counts an upload as waiting for room, from the first call until `waiting` is dropped.
pub(super) fn note_waiting(owner: &Owner, waiting: &mut Option<Claim<()>>) {
    if waiting.is_none() {
        *waiting = Some(owner.intake.waiting.add((), 1));
        owner.host.wake();
    }
}
