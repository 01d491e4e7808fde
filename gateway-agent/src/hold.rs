//! Friends' blocks: taking them, keeping them here or on devices, and giving them back.

pub mod give;
pub mod joint;
pub mod keep;
pub mod offload;
pub mod quota;
pub mod tend;

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::ids::{BlockId, HomeId, PublicKey};
use porch_store::{
    blocks::{Block, BlockError},
    durable::is_unreadable,
};
use tokio::sync::watch;

use crate::{
    catalogue::held::{self, HeldBlock},
    claims::Claims,
    disk::blocking,
    gateway::Gateway,
    lan::lender::Lender,
};

/// What is happening to friends' blocks right now.
pub struct Holding {
    /// Whoever changes a block's file or row has it claimed.
    blocks: Claims<BlockId>,
    /// Bytes promised to each owner for blocks on their way in.
    reserved: Claims<HomeId>,
    /// The lending devices that are connected.
    lenders: Mutex<BTreeMap<PublicKey, Lender>>,
    /// The catalogue has been compared with the block files since the daemon started.
    surveyed: AtomicBool,
}

impl Holding {
    /// Nothing is happening yet.
    pub fn new(changed: &watch::Sender<()>) -> Self {
        Self {
            blocks: Claims::new(changed),
            reserved: Claims::new(changed),
            lenders: Mutex::default(),
            surveyed: false.into(),
        }
    }

    /// The device, if it is connected and lending.
    pub fn lender(&self, device: PublicKey) -> Option<Lender> {
        self.lenders.lock().get(&device).filter(|lender| lender.is_connected()).cloned()
    }

    fn is_surveyed(&self) -> bool {
        self.surveyed.load(SeqCst)
    }
}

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
