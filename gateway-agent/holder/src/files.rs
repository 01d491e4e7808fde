//! The gateway's own files of friends' blocks, and writing off those that are lost.

use std::sync::Arc;

use anyhow::Result;
use porch_host::disk::blocking;
use porch_store::{
    blocks::{Block, BlockError},
    durable::{self, is_unreadable},
    place::LENT_MARKER,
};

use crate::{
    held::{self, HeldBlock},
    lender::Lender,
    state::Holder,
};

/// Every block is read back this often, in policy hours.
pub const SCRUB_HOURS: u64 = 14 * 24;

/// Blocks that were last checked by this hour are due to be read back.
pub fn scrub_due(holder: &Holder) -> i64 {
    holder.host.hour() as i64 - SCRUB_HOURS as i64
}

/// Ends the lending of a folder that has been put in the place of the gateway's own. Otherwise a
/// block that moves from one to the other would be deleted as the copy of itself.
pub fn claim_lent_folder(holder: &Holder) -> Result<()> {
    let marker = holder.files.root().join(LENT_MARKER);
    Ok(blocking(|| if marker.exists() { durable::remove(&marker) } else { Ok(()) })?)
}

/// Opens and checks the gateway's own file of a claimed block. A bad file is dropped.
pub fn read_here(holder: &Holder, block: &HeldBlock) -> Result<Option<Block>> {
    match blocking(|| holder.files.read(block.id)) {
        Ok(opened) => Ok(Some(opened)),
        Err(BlockError::Missing | BlockError::Damaged) => lose_here(holder, block).map(|()| None),
        // Such a file is not ours to remove, but its owner must not count on it.
        Err(BlockError::Newer(_)) => give_up_here(holder, block).map(|()| None),
        Err(BlockError::Io(error)) if is_unreadable(&error) => {
            give_up_here(holder, block).map(|()| None)
        }
        Err(error) => Err(error.into()),
    }
}

/// Removes the gateway's own file of a claimed block, and writes it off.
fn lose_here(holder: &Holder, block: &HeldBlock) -> Result<()> {
    holder.host.storage().check_mounted()?;
    blocking(|| holder.files.remove(block.id))?;
    give_up_here(holder, block)
}

/// Writes off the gateway's own file of a claimed block, and tells the owner if it was the only one.
fn give_up_here(holder: &Holder, block: &HeldBlock) -> Result<()> {
    holder.host.storage().check_mounted()?;
    tracing::error!(
        "a block of {} is damaged or missing on this gateway",
        holder.circle.name(block.id.owner)
    );
    match block.folder {
        Some(_) => {
            holder.host.write(|db, _| held::set_place(db, block.row, false, block.folder).map(drop))
        }
        None => forget(holder, block),
    }
}

/// Writes off a device's file of a claimed block, and tells the owner if it was the only one.
pub fn lose_on_device(holder: &Holder, block: &HeldBlock) -> Result<()> {
    match block.here {
        true => holder.host.write(|db, _| held::set_place(db, block.row, true, None).map(drop)),
        false => forget(holder, block),
    }
}

/// Falls back on a spare copy, or else tells the owner.
fn forget(holder: &Holder, block: &HeldBlock) -> Result<()> {
    if fall_back_on_spare(holder, block)? {
        return Ok(());
    }
    holder.host.write(|db, _| held::remove(db, block.row))?;
    holder.circle.holdings_changed(block.id.owner);
    Ok(())
}

/// Makes a connected folder that has a spare the keeper of a block. `false` if there is none.
fn fall_back_on_spare(holder: &Holder, block: &HeldBlock) -> Result<bool> {
    let has_spare = |it: &Arc<Lender>| it.seen.lock().spares.remove(&block.id).is_some();
    let Some(other) = holder.connected().into_iter().find(has_spare) else { return Ok(false) };
    holder.host.write(|db, _| held::set_place(db, block.row, false, Some(other.folder)))
}

/// Removes a claimed block, and tells its owner of the room.
pub fn drop_for_good(holder: &Holder, block: &HeldBlock) -> Result<()> {
    holder.host.storage().check_mounted()?;
    // The file goes first, so that a full disk gets the room it needs to record this.
    blocking(|| holder.files.remove(block.id))?;
    // Its grace has ended there too.
    if fall_back_on_spare(holder, block)? {
        return Ok(());
    }
    holder.host.write(|db, _| held::remove(db, block.row))?;
    if let Some(overdrawn) = holder.overdrawn.lock().get_mut(&block.id.owner) {
        *overdrawn = overdrawn.saturating_sub(block.weight);
    }
    holder.circle.greet_soon(block.id.owner);
    Ok(())
}
