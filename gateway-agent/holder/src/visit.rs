//! Working with a lending device for as long as it stays connected.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_host::{disk::blocking, home::buffer};

use crate::{
    files,
    held::{self, challenges, folders::Folder},
    lender::Lender,
    offload::{self, with_claim},
    reconcile,
    state::Holder,
};

const JOB: &str = "offloading to a device";
/// The least time between two looks at what a device could do, and the same after a failure.
const PAUSE: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(2);

/// Starts on a device that has just come.
pub fn start(holder: &Arc<Holder>, lender: Lender) {
    holder.host.devices().watch(lender.device, |watch| {
        if watch.history.is_written_off() {
            watch.history.record(Some(true));
        }
    });
    holder.host.spawn(attend(holder.clone(), lender));
}

async fn attend(holder: Arc<Holder>, mut lender: Lender) {
    while let Err(error) = receive(&holder, &mut lender).await {
        if !note(&holder, &lender, Err(error)).await {
            return;
        }
    }
    let (lender, mut changes) = (Arc::new(lender), holder.host.changes());
    let former = holder.lenders.lock().insert(lender.folder, lender.clone());
    if let Some(former) = former.filter(|it| it.channel.number() != lender.channel.number()) {
        former.channel.end();
    }
    let is_current = || holder.lender(lender.folder).is_some_and(|it| Arc::ptr_eq(&it, &lender));
    while is_current() && note(&holder, &lender, step(&holder, &lender).await).await {
        changes.next().await;
    }
    holder.lenders.lock().retain(|_, current| !Arc::ptr_eq(current, &lender));
    // Their spares may now be the only copies in reach.
    for other in holder.connected() {
        let mut seen = other.seen.lock();
        seen.list_at = if seen.spares.is_empty() { seen.list_at } else { 0 };
    }
    holder.host.wake();
}

/// Shows a failure and pauses. `false` once the device has gone, which is no problem.
async fn note(holder: &Holder, lender: &Lender, outcome: Result<()>) -> bool {
    let outcome = if lender.is_connected() { outcome } else { Ok(()) };
    holder.host.note_outcome(JOB, &outcome);
    tokio::time::sleep(if outcome.is_ok() { PAUSE } else { RETRY }).await;
    lender.is_connected()
}

/// Finds out which folder the device brings.
async fn receive(holder: &Holder, lender: &mut Lender) -> Result<()> {
    holder.host.until(|| Ok(holder.is_surveyed().then_some(()))).await?;
    files::claim_lent_folder(holder)?;
    let folder = Folder::brought(lender.device, lender.identify().await?, holder.host.hour());
    lender.folder = folder.id;
    reconcile::introduce(holder, lender, &folder).await
}

async fn step(holder: &Holder, lender: &Lender) -> Result<()> {
    if !holder.is_surveyed() {
        return Ok(());
    }
    let (folder, hour) = (Some(lender.folder), holder.host.hour());
    if lender.seen.lock().list_at <= hour {
        reconcile::agree(holder, lender).await?;
        for block in holder.host.read(|db| held::left_behind(db, lender.folder))? {
            with_claim(holder, block, |block| async move { offload::end_recall(holder, &block) })
                .await?;
        }
        // An owner that waits for a block on this device asks again when it is greeted.
        for owner in holder.host.read(held::bytes_by_owner)?.into_keys() {
            holder.circle.greet_soon(owner);
        }
    }
    if holder.lacks_storage() {
        return Ok(());
    }
    // First, since a visit may be short and a proof is quick.
    for (block, offset) in holder.host.read(|db| challenges::open(db, lender.folder))? {
        with_claim(holder, block, |block| async move {
            let Some(proof) = offload::prove(holder, lender, &block, offset).await? else {
                return Ok(());
            };
            holder.host.write_unsynced(|db| challenges::answer(db, block.row, offset, &proof))
        })
        .await?;
        holder.circle.greet_soon(block.id.owner);
    }
    for block in holder.host.read(|db| held::to_recall(db, lender.folder))? {
        let recalled = holder.host.read(held::recalled_bytes)?;
        let share =
            holder.host.shares().recalls.min(recalled + blocking(|| holder.host.storage().room())?);
        if buffer::fits(share, recalled, block.weight) {
            with_claim(holder, block, |block| async move {
                offload::recall(holder, lender, &block).await
            })
            .await?;
            holder.circle.greet_soon(block.id.owner);
        }
    }
    for block in holder.host.read(|db| held::expired(db, folder, hour))? {
        with_claim(holder, block, |block| offload::expire(holder, lender, block)).await?;
    }
    offload::rebalance(holder, lender).await?;
    let due = holder.host.read(|db| held::checked_by(db, folder, files::scrub_due(holder)))?;
    for block in due.into_iter().take(1) {
        with_claim(holder, block, |block| async move {
            offload::prove(holder, lender, &block, 0).await.map(drop)
        })
        .await?;
    }
    Ok(())
}
