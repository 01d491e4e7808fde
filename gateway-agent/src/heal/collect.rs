//! The worker that ends things: it purges the trash and retires stripes that nothing needs.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::{limits, manifest::Fate};
use porch_store::durable;

use crate::{
    catalogue::{
        doomed, objects, parking, queues, restores,
        stripes::{self, Stripe},
        trash,
    },
    circle::{membership, reach, trust},
    gateway::{
        Gateway,
        demand::{Lease, Need},
        unrecorded::Loss,
        worker::{Hourly, Worker},
    },
    vault::{self, genuine},
};

/// Policy hours that a deleted object can be brought back.
pub const TRASH_HOURS: u64 = 30 * 24;
/// Policy hours after which a restore whose device never came back is forgotten.
const RESTORE_HOURS: u64 = 90 * 24;
/// Once this many stripes carry only a few notes each, their notes move into fewer.
const NOTE_STRIPES_MAX: usize = 16;

/// Purges and retires.
#[derive(Default)]
pub struct Collector {
    hourly: Hourly,
    /// On a former gateway's stripe, which is fetched to be checked.
    checking: Option<Lease>,
}

impl Worker for Collector {
    const NAME: &'static str = "collecting";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        gateway.note_outcome("recording losses", &record_losses(gateway));
        if !gateway.is_recovered() || gateway.circle.shut_out().is_some() {
            return Ok(());
        }
        gateway.write(|db, now| {
            stripes::note_losses(db, now)?;
            trash::settle(db, now)?;
            parking::review(db, now)
        })?;
        take_over(gateway)?;
        retire(gateway, &gateway.write(|db, _| doomed::thin_out(db))?)?;
        self.checking = check_next(gateway)?;
        if vault::unknown_to(gateway).is_some() {
            return Ok(());
        }
        let (is_new_hour, hour) = (self.hourly.is_due(gateway), gateway.hour());
        if is_new_hour {
            gateway.write(|db, _| {
                restores::end_older_than(db, hour.saturating_sub(RESTORE_HOURS))?;
                stripes::recount_spares(db)?;
                doomed::pardon_older_than(db, hour.saturating_sub(TRASH_HOURS))
            })?;
            retire(gateway, &gateway.read(queues::lost_but_unneeded)?)?;
        }
        let trashed_before = if is_new_hour { hour.saturating_sub(TRASH_HOURS) } else { 0 };
        if purge(gateway, trashed_before)? || is_new_hour { retire_empty(gateway) } else { Ok(()) }
    }
}

/// Tries again to record the losses that the catalogue could not be changed for.
fn record_losses(gateway: &Gateway) -> Result<()> {
    gateway.unrecorded.all().into_iter().try_for_each(|loss| match loss {
        Loss::Holder => membership::act_on(gateway),
        Loss::Block(home, stripe) => trust::blame(gateway, home, stripe),
        // It is read again at the next meeting, and no longer matters if there is none.
        Loss::Inventory(home) if gateway.circle.friend(home).is_some_and(|it| !it.timed_out) => {
            Ok(())
        }
        Loss::Inventory(_) => gateway.unrecorded.note(loss, Ok(())),
    })
}

/// Dooms the stripes whose replacements are safe.
fn take_over(gateway: &Gateway) -> Result<()> {
    gateway.write(|db, now| {
        queues::superseded(db)?.iter().try_for_each(|old| doomed::hand_over(db, old.row, now.hour))
    })
}

/// Checks a former gateway's stripe that may take over from others, or has one fetched for that.
fn check_next(gateway: &Gateway) -> Result<Option<Lease>> {
    for stripe in gateway.read(doomed::to_check)? {
        if stripe.is_local() {
            if let Some(file) = vault::stripe::open(gateway, &stripe)? {
                let forged = genuine::mismatches(gateway, stripe.row, &file)?;
                gateway.write(|db, _| doomed::note_checked(db, stripe.row, &forged))?;
            }
        } else if gateway.read(|db| reach::is_in_reach(gateway, db, &stripe))? {
            return Ok(Some(gateway.demand.lease(stripe.row, Need::Background)));
        }
    }
    Ok(None)
}

/// Purges all the trash that awaits no replacement, at the operator's word.
pub fn empty_trash(gateway: &Gateway) -> Result<()> {
    gateway.write(|db, now| {
        stripes::note_losses(db, now)?;
        trash::settle(db, now)
    })?;
    purge(gateway, gateway.hour() + 1)?;
    retire_empty(gateway)
}

/// Tells whether anything was due.
fn purge(gateway: &Gateway, trashed_before: u64) -> Result<bool> {
    let mut has_purged = false;
    loop {
        let purged = gateway.write(|db, now| {
            let due = trash::due(db, trashed_before)?;
            due.iter()
                .try_for_each(|object| trash::decide(db, object, Fate::Purged, now))
                .map(|()| due)
        })?;
        if purged.is_empty() {
            return Ok(has_purged);
        }
        has_purged = true;
        gateway.read(|db| {
            for object in purged.iter().filter(|object| object.loose) {
                if objects::find(db, &object.vault, object.id)?.is_none() {
                    durable::remove(&gateway.storage.object_path(&object.vault, object.id))?;
                }
            }
            Ok(())
        })?;
    }
}

fn retire_empty(gateway: &Gateway) -> Result<()> {
    let (mut after, mut thin) = (0, Vec::new());
    while let page @ [.., (last, ..)] = &gateway.read(|db| queues::sparse(db, after))?[..] {
        after = last.row;
        let empty = page.iter().filter(|(_, pieces, _)| *pieces == 0);
        retire(
            gateway,
            &empty
                .clone()
                .filter(|(.., notes)| *notes == 0)
                .map(|(stripe, ..)| stripe.clone())
                .collect::<Vec<_>>(),
        )?;
        thin.extend(
            empty
                .filter(|(.., notes)| (1..limits::STRIPE_NOTES_MAX / 4).contains(notes))
                .map(|(stripe, ..)| stripe.clone()),
        );
    }
    if thin.len() >= NOTE_STRIPES_MAX { retire(gateway, &thin) } else { Ok(()) }
}

/// Gives up stripes. Their holders are ordered to drop them once that is on record in the circle.
pub fn retire(gateway: &Gateway, retired: &[Stripe]) -> Result<()> {
    if retired.is_empty() {
        return Ok(());
    }
    gateway.write(|db, now| {
        retired.iter().try_for_each(|stripe| stripes::retire(db, stripe, now.stamp))
    })?;
    retired
        .iter()
        .try_for_each(|stripe| Ok(durable::remove(&gateway.storage.stripe_path(stripe.key))?))
}
