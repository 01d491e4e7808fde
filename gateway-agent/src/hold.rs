//! Friends' blocks: taking them, keeping them here or on devices, and giving them back.

pub mod give;
pub mod joint;
pub mod keep;
pub mod offload;
pub mod tend;

use anyhow::Result;
use porch_store::{
    blocks::{Block, BlockError},
    durable::is_unreadable,
};

use crate::{
    base::disk::blocking,
    catalogue::held::{self, HeldBlock},
    gateway::Gateway,
};

/// Opens and checks the gateway's own file of a claimed block. A bad file is dropped.
fn read_here(gateway: &Gateway, block: &HeldBlock) -> Result<Option<Block>> {
    match blocking(|| gateway.storage.blocks.read(block.id)) {
        Ok(opened) => Ok(Some(opened)),
        Err(BlockError::Missing | BlockError::Damaged) => lose_here(gateway, block).map(|()| None),
        // Such a file is not ours to remove, but its owner must not count on it.
        Err(BlockError::Newer(_)) => give_up_here(gateway, block).map(|()| None),
        Err(BlockError::Io(error)) if is_unreadable(&error) => {
            give_up_here(gateway, block).map(|()| None)
        }
        Err(error) => Err(error.into()),
    }
}

/// Removes the gateway's own file of a claimed block, and writes it off.
fn lose_here(gateway: &Gateway, block: &HeldBlock) -> Result<()> {
    gateway.storage.check_mounted()?;
    blocking(|| gateway.storage.blocks.remove(block.id))?;
    give_up_here(gateway, block)
}

/// Writes off the gateway's own file of a claimed block, and tells the owner if it was the only one.
fn give_up_here(gateway: &Gateway, block: &HeldBlock) -> Result<()> {
    gateway.storage.check_mounted()?;
    tracing::error!(
        "a block of {} is damaged or missing on this gateway",
        gateway.circle.name(block.id.owner)
    );
    match block.device {
        Some(device) => {
            gateway.write(|db, _| held::set_place(db, block.row, false, Some(device)).map(drop))
        }
        None => forget(gateway, block),
    }
}

/// Writes off a device's file of a claimed block, and tells the owner if it was the only one.
fn lose_on_device(gateway: &Gateway, block: &HeldBlock) -> Result<()> {
    match block.here {
        true => gateway.write(|db, _| held::set_place(db, block.row, true, None).map(drop)),
        false => forget(gateway, block),
    }
}

fn forget(gateway: &Gateway, block: &HeldBlock) -> Result<()> {
    gateway.write(|db, _| held::remove(db, block.row))?;
    gateway.circle.holdings_changed(block.id.owner);
    Ok(())
}
