//! The worker that looks after the blocks on the gateway: it surveys them at the start, scrubs
//! them, drops those whose grace has ended, and completes a departure.

use std::{collections::BTreeSet, io, sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::ids::BlockId;
use porch_store::{blocks::BlockError, durable::is_unreadable};

use super::offload;
use crate::{
    base::disk::blocking,
    catalogue::held::{self, HeldBlock},
    circle::join,
    gateway::{Gateway, worker::Worker},
};

/// Every block is read back this often, in policy hours.
pub const SCRUB_HOURS: u64 = 14 * 24;
/// A recalled block waits this many policy hours for its owner, who may be offline.
const RECALL_HOURS: u64 = 72;

/// Tends friends' blocks.
pub struct Tender;

impl Worker for Tender {
    const NAME: &'static str = "tending friends' blocks";
    /// Also paces the scrub to a few blocks a second.
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        if !gateway.holding.is_surveyed() {
            blocking(|| survey(gateway))?;
            gateway.holding.set_surveyed();
            gateway.wake();
        }
        let hour = gateway.hour();
        each(gateway, gateway.read(|db| held::expired(db, None, hour))?, |block| {
            match block.drop_at {
                Some(ends) if ends <= hour && block.device.is_none() => {
                    drop_for_good(gateway, block)
                }
                _ => Ok(()),
            }
        })?;
        let stale =
            gateway.read(|db| held::stale_recalls(db, hour.saturating_sub(RECALL_HOURS)))?;
        each(gateway, stale, |block| offload::drop_recalled(gateway, block))?;
        if let Some(checked) = hour.checked_sub(SCRUB_HOURS) {
            let due = gateway.read(|db| held::checked_by(db, None, checked))?;
            each(gateway, due.into_iter().take(2), |block| scrub(gateway, block, hour))?;
        }
        for device in gateway.devices.written_off() {
            if gateway.read(|db| held::bytes_kept_by(db, Some(device)))? > 0 {
                offload::write_off(gateway, device, &BTreeSet::new()).await?;
            }
        }
        depart_if_relieved(gateway).await
    }
}

/// Runs `work` on each block that is not busy, as it is once claimed.
fn each(
    gateway: &Gateway,
    blocks: impl IntoIterator<Item = HeldBlock>,
    work: impl Fn(&HeldBlock) -> Result<()>,
) -> Result<()> {
    for block in blocks {
        if let Some(_claim) = gateway.holding.blocks.up_to(block.id, 1)
            && let Some(current) = gateway.read(|db| held::find(db, block.id))?
        {
            work(&current)?;
        }
    }
    Ok(())
}

fn scrub(gateway: &Gateway, block: &HeldBlock, hour: u64) -> Result<()> {
    // Noted first, so that a block which cannot be read does not keep the others waiting.
    gateway.jot(|db| held::set_checked(db, block.row, hour))?;
    if block.here { super::read_here(gateway, block).map(drop) } else { Ok(()) }
}

/// Removes a claimed block, and tells its owner of the room.
pub(super) fn drop_for_good(gateway: &Gateway, block: &HeldBlock) -> Result<()> {
    gateway.storage.check_mounted()?;
    // The file goes first, so that a full disk gets the room it needs to record this.
    blocking(|| gateway.storage.blocks.remove(block.id))?;
    gateway.write(|db, _| held::remove(db, block.row))?;
    if let Some(overdrawn) = gateway.holding.overdrawn.lock().get_mut(&block.id.owner) {
        *overdrawn = overdrawn.saturating_sub(block.weight);
    }
    gateway.circle.doubt(block.id.owner);
    Ok(())
}

/// Takes in the block files that the catalogue lacks, and writes off those that it lists in vain.
fn survey(gateway: &Gateway) -> Result<()> {
    gateway.storage.check_mounted()?;
    gateway
        .storage
        .blocks
        .for_each(|id, len| survey_file(gateway, id, len).map_err(io::Error::other))?;
    let mut after = 0;
    while let page @ [.., last] = &gateway.read(|db| held::kept_by(db, None, after))?[..] {
        after = last.row;
        for block in page {
            if !gateway.storage.blocks.contains(block.id)? {
                each(gateway, [*block], |block| super::read_here(gateway, block).map(drop))?;
            }
        }
    }
    Ok(())
}

fn survey_file(gateway: &Gateway, id: BlockId, len: u64) -> Result<()> {
    let Some(_claim) = gateway.holding.blocks.up_to(id, 1) else { return Ok(()) };
    match gateway.read(|db| held::find(db, id))? {
        Some(known) if known.here && len < known.weight => {
            super::read_here(gateway, &known).map(drop)
        }
        Some(known) if known.here => Ok(()),
        // A crash came between the device's acknowledgement and the removal.
        Some(_) => Ok(gateway.storage.blocks.remove(id)?),
        None => match gateway.storage.blocks.manifest(id) {
            Ok(manifest) => gateway.jot(|db| held::add(db, &manifest, id.index, None, 0)),
            Err(BlockError::Damaged) => Ok(gateway.storage.blocks.remove(id)?),
            Err(BlockError::Missing | BlockError::Newer(_)) => Ok(()),
            Err(BlockError::Io(error)) if is_unreadable(&error) => Ok(()),
            Err(BlockError::Io(error)) => Err(error.into()),
        },
    }
}

/// A home that is leaving goes once no member needs its blocks.
async fn depart_if_relieved(gateway: &Gateway) -> Result<()> {
    if !gateway.circle.own()?.record.leaving || gateway.circle.shut_out().is_some() {
        return Ok(());
    }
    for friend in gateway.circle.friends() {
        if gateway.read(|db| held::any_wanted(db, friend.home))? {
            return Ok(());
        }
    }
    join::depart(gateway).await
}
