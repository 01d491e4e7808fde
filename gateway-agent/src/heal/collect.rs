//! The worker that ends things: it purges the trash and retires stripes that nothing needs.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::{limits, manifest::Fate};
use porch_store::durable;

use crate::{
    catalogue::{
        objects, queues, restores,
        stripes::{self, Stripe},
        trash,
    },
    gateway::{
        Gateway,
        worker::{Hourly, Worker},
    },
};

/// Policy hours that a deleted object can be brought back.
pub const TRASH_HOURS: u64 = 30 * 24;
/// Policy hours after which a restore whose device never came back is forgotten.
const RESTORE_HOURS: u64 = 90 * 24;
/// Once this many stripes carry only a few notes each, their notes move into fewer.
const NOTE_STRIPES_MAX: usize = 16;

/// Purges and retires.
#[derive(Default)]
pub struct Collector(Hourly);

impl Worker for Collector {
    const NAME: &'static str = "collecting";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        if !gateway.is_recovered() || gateway.circle.shut_out().is_some() {
            return Ok(());
        }
        gateway.write(stripes::note_losses)?;
        retire(gateway, &gateway.read(queues::superseded)?)?;
        // Until every friend has been heard, what seems unneeded may only be unknown.
        if !self.0.is_due(gateway) || !gateway.circle.unheard().is_empty() {
            return Ok(());
        }
        let hour = gateway.hour();
        gateway.write(|db, _| restores::end_older_than(db, hour.saturating_sub(RESTORE_HOURS)))?;
        purge(gateway, hour.saturating_sub(TRASH_HOURS))?;
        retire(gateway, &gateway.read(queues::lost_but_unneeded)?)?;
        retire_empty(gateway)
    }
}

fn purge(gateway: &Gateway, trashed_before: u64) -> Result<()> {
    loop {
        let purged = gateway.write(|db, now| {
            let due = trash::older_than(db, trashed_before)?;
            due.iter()
                .try_for_each(|object| trash::decide(db, object, Fate::Purged, now))
                .map(|()| due)
        })?;
        if purged.is_empty() {
            return Ok(());
        }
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
        .try_for_each(|stripe| Ok(durable::remove(&gateway.storage.stripe_path(stripe.id))?))
}
