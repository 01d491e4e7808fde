//! Moving friends' blocks to a lending device while it is online, and back when they are wanted.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::ids::{BlockId, PublicKey};

use super::{keep, tend::SCRUB_HOURS};
use crate::{
    base::{disk::blocking, transfer},
    catalogue::held::{self, HeldBlock},
    circle::quota::Space,
    gateway::{Gateway, lender::Lender},
    home::buffer,
};

/// The least time between two looks at what a device could do, and the same after a failure.
const PAUSE: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(2);

/// Works with a device for as long as it stays connected. An older connection of it is closed.
pub fn start(gateway: &Arc<Gateway>, lender: Lender) {
    match gateway.holding.lenders.lock().insert(lender.device, lender.clone()) {
        Some(former) if former == lender => return,
        Some(former) => former.close(),
        None => {}
    }
    gateway.devices.watch(lender.device, |watch| {
        watch.lent_this_hour = true;
        if watch.history.is_written_off() {
            watch.history.record(Some(true));
        }
    });
    tokio::spawn(attend(gateway.clone(), lender));
}

async fn attend(gateway: Arc<Gateway>, lender: Lender) {
    let (mut changes, mut is_reconciled) = (gateway.changes(), false);
    while lender.is_connected() {
        let outcome = step(&gateway, &lender, &mut is_reconciled).await;
        let pause = if outcome.is_ok() { PAUSE } else { RETRY };
        // A device that goes to sleep in mid-transfer is no problem.
        gateway.note_outcome(
            "offloading to a device",
            &if lender.is_connected() { outcome } else { Ok(()) },
        );
        tokio::time::sleep(pause).await;
        changes.next().await;
    }
    gateway.holding.lenders.lock().retain(|_, current| *current != lender);
}

async fn step(gateway: &Gateway, lender: &Lender, is_reconciled: &mut bool) -> Result<()> {
    if !gateway.holding.is_surveyed() {
        return Ok(());
    }
    if !*is_reconciled {
        reconcile(gateway, lender).await?;
        *is_reconciled = true;
        // An owner that waits for a block on this device asks again when it is greeted.
        gateway
            .read(held::bytes_by_owner)?
            .into_keys()
            .for_each(|owner| gateway.circle.doubt(owner));
    }
    let (device, hour) = (Some(lender.device), gateway.hour());
    for block in gateway.read(|db| held::to_recall(db, lender.device))? {
        let recalled = gateway.read(held::recalled_bytes)?;
        let share = gateway.shares().recalls.min(recalled + blocking(|| gateway.storage.room())?);
        if buffer::fits(share, recalled, block.weight) {
            with_claim(
                gateway,
                block,
                |block| async move { recall(gateway, lender, &block).await },
            )
            .await?;
            gateway.circle.doubt(block.id.owner);
        }
    }
    for block in gateway.read(|db| held::expired(db, device, hour))? {
        with_claim(gateway, block, |block| expire(gateway, lender, block)).await?;
    }
    rebalance(gateway, lender).await?;
    if let Some(checked) = hour.checked_sub(SCRUB_HOURS) {
        for block in gateway.read(|db| held::checked_by(db, device, checked))?.into_iter().take(1) {
            with_claim(gateway, block, |block| async move {
                prove(gateway, lender, &block, 0).await.map(drop)
            })
            .await?;
        }
    }
    Ok(())
}

/// Runs `work` on a block as it is once claimed, unless it is busy or has changed its keeper.
async fn with_claim<F: Future<Output = Result<()>>>(
    gateway: &Gateway,
    block: HeldBlock,
    work: impl FnOnce(HeldBlock) -> F,
) -> Result<()> {
    let Some(_claim) = gateway.holding.blocks.up_to(block.id, 1) else { return Ok(()) };
    match gateway.read(|db| held::find(db, block.id))? {
        Some(current) if (current.row, current.device) == (block.row, block.device) => {
            work(current).await
        }
        _ => Ok(()),
    }
}

/// Makes the catalogue agree with what the device really has.
async fn reconcile(gateway: &Gateway, lender: &Lender) -> Result<()> {
    let (mut listing, mut confirmed) = (lender.list().await?, BTreeSet::new());
    while let Some(page) = listing.next().await? {
        for id in page {
            confirmed.extend(confirm(gateway, lender, id).await?);
        }
    }
    write_off(gateway, lender.device, &confirmed).await
}

/// Takes in one block of a device's listing, and gives its row if the device is its keeper.
async fn confirm(gateway: &Gateway, lender: &Lender, id: BlockId) -> Result<Option<i64>> {
    let _claim = gateway.holding.blocks.alone(id).await;
    match gateway.read(|db| held::find(db, id))? {
        Some(known) if known.device == Some(lender.device) => Ok(Some(known.row)),
        // The gateway's own copy may have rotted; then the device's is the one to keep.
        Some(known) if known.device.is_some() || super::read_here(gateway, &known)?.is_some() => {
            lender.drop_block(id).await.map(|()| None)
        }
        _ => {
            let Some(manifest) = lender.describe(id).await? else { return Ok(None) };
            let adopt = |db: &_| {
                held::add(db, &manifest, id.index, Some(lender.device), 0)
                    .and_then(|()| held::find(db, id))
            };
            let adopted = gateway.jot(adopt)?;
            gateway.circle.holdings_changed(id.owner);
            Ok(adopted.map(|block| block.row))
        }
    }
}

/// Gives up all that a device keeps, but for the rows `confirmed`, and tells the owners.
pub async fn write_off(
    gateway: &Gateway,
    device: PublicKey,
    confirmed: &BTreeSet<i64>,
) -> Result<()> {
    let mut after = 0;
    while let page @ [.., last] = &gateway.read(|db| held::kept_by(db, Some(device), after))?[..] {
        after = last.row;
        for block in page.iter().filter(|block| !confirmed.contains(&block.row)) {
            let _claim = gateway.holding.blocks.alone(block.id).await;
            if let Some(block) = gateway
                .read(|db| held::find(db, block.id))?
                .filter(|block| block.device == Some(device))
            {
                super::lose_on_device(gateway, &block)?;
            }
        }
    }
    Ok(())
}

/// Fills the device up to its offer from what the gateway cannot keep, or empties it down to it.
async fn rebalance(gateway: &Gateway, lender: &Lender) -> Result<()> {
    let (device, offer) = (Some(lender.device), gateway.devices.offer(lender.device));
    let kept = |keeper| gateway.read(|db| held::bytes_kept_by(db, keeper));
    let is_over = kept(device)? > offer;
    let mut is_cramped = false;
    if is_over || kept(None)? > gateway.settings().keep {
        for block in
            gateway.read(|db| held::checked_by(db, device.filter(|_| is_over), u64::MAX))?
        {
            if is_over && kept(device)? > offer {
                is_cramped =
                    gateway.read(|db| Space::now(gateway, db))?.free_on_gateway < block.weight;
                if !is_cramped {
                    with_claim(gateway, block, |block| take_back(gateway, lender, block)).await?;
                }
            } else if !is_over
                && kept(None)? > gateway.settings().keep
                && kept(device)? + block.weight <= gateway.devices.offer(lender.device)
            {
                with_claim(gateway, block, |block| offload(gateway, lender, block)).await?;
            }
        }
    }
    // With no space anywhere in the home, the owners are asked to move the blocks.
    let elsewhere = gateway
        .read(|db| Space::now(gateway, db))
        .map(|space| space.free > space.free_on_gateway)?;
    if gateway.devices.set_cramped(lender.device, is_cramped && offer == 0 && !elsewhere) {
        gateway
            .circle
            .friends()
            .iter()
            .for_each(|friend| gateway.circle.holdings_changed(friend.home));
    }
    Ok(())
}

async fn offload(gateway: &Gateway, lender: &Lender, block: HeldBlock) -> Result<()> {
    let Some(opened) = super::read_here(gateway, &block)? else { return Ok(()) };
    if let Err(error) = lender.keep(opened, block.id.index).await {
        if transfer::reason(&error) == Some(porch_wire::refusal::Reason::Full) {
            gateway.devices.note_full(
                lender.device,
                gateway.read(|db| held::bytes_kept_by(db, Some(lender.device)))?,
            );
        }
        return Err(error);
    }
    gateway.write(|db, _| held::set_place(db, block.row, false, Some(lender.device)))?;
    Ok(blocking(|| gateway.storage.blocks.remove(block.id))?)
}

async fn take_back(gateway: &Gateway, lender: &Lender, block: HeldBlock) -> Result<()> {
    if !block.here || super::read_here(gateway, &block)?.is_none() {
        recall(gateway, lender, &HeldBlock { here: false, ..block }).await?;
    }
    if gateway.write(|db, _| held::set_place(db, block.row, true, None))? {
        lender.drop_block(block.id).await?;
    }
    Ok(())
}

async fn expire(gateway: &Gateway, lender: &Lender, block: HeldBlock) -> Result<()> {
    if block.drop_at.is_some_and(|hour| hour <= gateway.hour()) {
        lender.drop_block(block.id).await?;
        super::tend::drop_for_good(gateway, &block)?;
    }
    Ok(())
}

/// Copies a claimed block from its device to the gateway. One that the device lost is forgotten.
pub(super) async fn recall(gateway: &Gateway, lender: &Lender, block: &HeldBlock) -> Result<()> {
    let Some(writer) =
        lender.give(block.id, |manifest| keep::begin(gateway, manifest, block.id.index)).await?
    else {
        tracing::error!("a device lost a block of {}", gateway.circle.name(block.id.owner));
        return super::lose_on_device(gateway, block);
    };
    keep::seal(writer)?;
    gateway.write(|db, now| {
        held::set_place(db, block.row, true, block.device)?;
        held::ask_recall(db, block.row, now.hour)
    })
}

/// Removes the gateway's copy of a claimed block that a device keeps.
pub(super) fn drop_recalled(gateway: &Gateway, block: &HeldBlock) -> Result<()> {
    if block.device.is_some() {
        gateway.write(|db, _| held::set_place(db, block.row, false, block.device))?;
        blocking(|| gateway.storage.blocks.remove(block.id))?;
    }
    Ok(())
}

/// Has a device check a claimed block and prove a slice. One that it lost is forgotten.
pub(super) async fn prove(
    gateway: &Gateway,
    lender: &Lender,
    block: &HeldBlock,
    offset: u32,
) -> Result<Option<Vec<u8>>> {
    let proof = lender.prove(block.id, offset).await?;
    match proof {
        Some(_) => gateway.jot(|db| held::set_checked(db, block.row, gateway.hour()))?,
        None => super::lose_on_device(gateway, block)?,
    }
    Ok(proof)
}
