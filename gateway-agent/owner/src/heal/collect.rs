//! The worker that ends things: it purges the trash and retires stripes that nothing needs.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_circle::{Friend, uplink};
use porch_core::{limits, manifest::Fate};
use porch_host::{
    Host,
    worker::{Hourly, Worker},
};
use porch_store::durable;
use porch_wire::lan::Task;

use crate::{
    holders::{counting, reach, trust},
    state::{
        Owner,
        demand::{Lease, Need},
        unrecorded::Loss,
    },
    tables::{
        blocks, checkpoint, doomed, erasures, leases, losses, needs, objects, queues, restores,
        review, series,
        stripes::{self, Stripe, StripeRow},
        trash,
    },
    vault::{self, genuine},
};

/// Policy hours that a deleted object can be brought back.
pub const TRASH_HOURS: u64 = 30 * 24;
/// Policy hours after which a restore whose device never came back is forgotten.
const RESTORE_HOURS: u64 = 90 * 24;
/// Once this many stripes carry only a few notes each, their notes move into fewer.
const NOTE_STRIPES_MAX: usize = 16;

/// Fewer notes are not worth a checkpoint.
const CHECKPOINT_BYTES_MIN: u64 = 32 * limits::KIB;
/// A client that has removed nothing for this long is taken to have finished.
const REMOVALS_END: Duration = Duration::from_secs(1);

/// Purges and retires.
#[derive(Default)]
pub struct Collector {
    /// The hour of the last review, and how far from safe the stripes were.
    reviewed: Option<(u64, u64)>,
    purging: Hourly,
    hourly: Hourly,
    /// On a former gateway's stripe, which is fetched to be checked.
    checking: Option<Lease>,
}

impl Worker for Collector {
    type Role = Owner;
    const NAME: &'static str = "collecting";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        owner.host.note_outcome("recording losses", &record_losses(owner));
        if !owner.host.is_recovered() || owner.shut_out().is_some() {
            return Ok(());
        }
        self.review(owner)?;
        take_over(&owner.host)?;
        retire(owner, &owner.host.write(|db, _| doomed::thin_out(db))?)?;
        self.checking = check_next(owner)?;
        if vault::unknown_to(owner).is_some() {
            return Ok(());
        }
        let (is_new_hour, hour) = (self.purging.is_due(&owner.host), owner.host.hour());
        if is_new_hour {
            owner.host.write(|db, _| {
                restores::end_older_than(db, hour.saturating_sub(RESTORE_HOURS))?;
                for (_, lease) in
                    owner.intake.tasks.keys().into_iter().filter(|it| it.0 == Task::Backup)
                {
                    leases::renew(db, lease, hour)?;
                }
                leases::end_unused(db, hour)?;
                stripes::recount_spares(db)?;
                doomed::pardon_older_than(db, hour.saturating_sub(TRASH_HOURS))
            })?;
            retire(owner, &owner.host.read(queues::lost_but_unneeded)?)?;
        }
        let trashed_before = if is_new_hour { hour.saturating_sub(TRASH_HOURS) } else { 0 };
        if purge(owner, trashed_before)? || is_new_hour {
            follow_purge(owner)?;
        }
        if is_new_hour { make_checkpoint(owner) } else { Ok(()) }
    }
}

impl Collector {
    /// Brings the need sets up to date, and all that follows from them.
    fn review(&mut self, owner: &Owner) -> Result<()> {
        let is_new_hour = self.hourly.is_due(&owner.host);
        owner.host.write(|db, now| {
            losses::note(db, now)?;
            if is_new_hour || owner.intake.quiet_for() > REMOVALS_END {
                needs::replace_unexplained(db, now)?;
            }
            // An inventory that was cut off has left them.
            if is_new_hour && review::has_strays(db)? {
                series::mark_gaps(db)?;
                needs::assume_for_strays(db, now)?;
            }
            if review::is_unsettled(db)? {
                let sight = Some((now.hour, queues::distance_to_safe(db)?));
                if std::mem::replace(&mut self.reviewed, sight) != sight {
                    return review::run(db, now);
                }
            }
            review::run_if_due(db, now)
        })
    }
}

/// Makes one if it is due and can leave. A holder that takes no notes would drop the old ones at once.
fn make_checkpoint(owner: &Owner) -> Result<()> {
    let least = CHECKPOINT_BYTES_MIN.min(owner.host.stripe_bytes() / 16);
    let going = owner.host.read(blocks::evicting_homes)?;
    let drops_at_once =
        |it: &Friend| it.refuses_notes || (going.contains(&it.home) && !it.timed_out);
    if uplink::is_paused(&owner.circle)
        || owner.circle.friends().iter().any(drops_at_once)
        || !owner.host.read(|db| checkpoint::is_due(db, least))?
    {
        return Ok(());
    }
    let old =
        owner.host.write(|db, now| checkpoint::make(db, &owner.host.identity().stripe_key, now))?;
    tracing::info!("a checkpoint takes the place of {} stripes of notes", old.len());
    remove_files(owner, &old)
}

/// Tries again to record the losses that the catalogue could not be changed for.
fn record_losses(owner: &Owner) -> Result<()> {
    owner.unrecorded.all().into_iter().try_for_each(|loss| match loss {
        Loss::Holder => counting::recount(owner),
        Loss::Block(home, stripe) => trust::blame(owner, home, stripe),
        // It is read again at the next meeting, and no longer matters if there is none.
        Loss::Inventory(home) if owner.circle.friend(home).is_some_and(|it| !it.timed_out) => {
            Ok(())
        }
        Loss::Inventory(_) => owner.unrecorded.note(loss, Ok(())),
    })
}

/// Dooms the stripes whose replacements are safe.
fn take_over(host: &Host) -> Result<()> {
    host.write(|db, now| {
        queues::superseded(db)?.iter().try_for_each(|old| doomed::hand_over(db, old.row, now.hour))
    })
}

/// Checks a former gateway's stripe that may take over from others, or has one fetched for that.
fn check_next(owner: &Owner) -> Result<Option<Lease>> {
    for stripe in owner.host.read(doomed::to_check)? {
        if stripe.is_local() {
            if let Some(file) = vault::stripe::open(owner, &stripe)? {
                let forged = genuine::mismatches(owner, stripe.row, &file)?;
                owner.host.write(|db, _| doomed::note_checked(db, stripe.row, &forged))?;
            }
        } else if owner.host.read(|db| reach::is_in_reach(owner, db, &stripe))? {
            return Ok(Some(owner.demand.lease(stripe.row, Need::Background)));
        }
    }
    Ok(None)
}

/// Purges the trash at the operator's word. What is still needed goes when that ends.
pub fn empty_trash(owner: &Owner) -> Result<()> {
    owner.host.write(|db, now| {
        losses::note(db, now)?;
        needs::replace_unexplained(db, now)?;
        trash::empty(db)
    })?;
    purge(owner, 0)?;
    follow_purge(owner)
}

/// Tells whether anything was due.
fn purge(owner: &Owner, trashed_before: u64) -> Result<bool> {
    let mut has_purged = false;
    loop {
        let purged = owner.host.write(|db, now| {
            review::run_if_due(db, now)?;
            if review::has_strays(db)? {
                return Ok(Vec::new());
            }
            // A backup that waits for room must not keep what would make it. It looks again at its end.
            let leased = leases::oldest(db, now.hour, !owner.intake.needs_room())?;
            let due = trash::due(db, trashed_before, leased, leases::oldest(db, now.hour, true)?)?;
            due.iter()
                .try_for_each(|object| trash::decide(db, object, Fate::Purged, now))
                .map(|()| due)
        })?;
        if purged.is_empty() {
            return Ok(has_purged);
        }
        has_purged = true;
        owner.host.read(|db| {
            for object in purged.iter().filter(|object| object.loose) {
                if objects::find(db, &object.vault, object.id)?.is_none() {
                    durable::remove(&owner.files.object_path(&object.vault, object.id))?;
                }
            }
            Ok(())
        })?;
    }
}

/// Retires the stripes that are empty now, and moves erasures on.
fn follow_purge(owner: &Owner) -> Result<()> {
    let emptied = owner.host.read(|db| queues::emptied(db, limits::STRIPE_NOTES_MAX / 4))?;
    for batch in to_retire(&emptied).chunks(stripes::BATCH) {
        let found =
            |db: &_| batch.iter().filter_map(|row| stripes::get(db, *row).transpose()).collect();
        retire(owner, &owner.host.read::<Vec<Stripe>>(found)?)?;
    }
    owner.host.write(|db, now| erasures::advance(db, &owner.host.identity().stripe_key, now))
}

/// Of the stripes without pieces, each with its few notes, those that go now. Retiring one sends its
/// notes out again, so those with notes wait until that saves stripes.
fn to_retire(emptied: &[(StripeRow, usize)]) -> Vec<StripeRow> {
    let is_worth_moving =
        emptied.iter().filter(|(_, notes)| *notes > 0).count() >= NOTE_STRIPES_MAX;
    emptied
        .iter()
        .filter(|(_, notes)| *notes == 0 || is_worth_moving)
        .map(|(row, _)| *row)
        .collect()
}

/// Gives up stripes. Their holders are ordered to drop them once that is on record in the circle.
pub fn retire(owner: &Owner, retired: &[Stripe]) -> Result<()> {
    if retired.is_empty() {
        return Ok(());
    }
    owner.host.write(|db, now| {
        retired.iter().try_for_each(|stripe| stripes::retire(db, stripe, now.stamp))
    })?;
    remove_files(owner, retired)
}

fn remove_files(owner: &Owner, retired: &[Stripe]) -> Result<()> {
    retired.iter().try_for_each(|stripe| Ok(durable::remove(&owner.files.stripe_path(stripe.key))?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stripes_of_notes_go_only_when_many_can_become_one() {
        let mut emptied: Vec<_> = (1..NOTE_STRIPES_MAX as StripeRow).map(|row| (row, 3)).collect();
        emptied.push((100, 0));
        assert_eq!(to_retire(&emptied), [100]);
        emptied.push((101, 1));
        assert_eq!(to_retire(&emptied).len(), NOTE_STRIPES_MAX + 1);
    }
}
