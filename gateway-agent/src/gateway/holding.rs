//! The work on friends' blocks that is under way.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};

use parking_lot::Mutex;
use porch_core::ids::{BlockId, HomeId, PublicKey};
use tokio::sync::watch;

use super::lender::Lender;
use crate::base::claims::Claims;

/// What is happening to friends' blocks right now.
pub struct Holding {
    /// Whoever changes a block's file or row has it claimed.
    pub blocks: Claims<BlockId>,
    /// Bytes promised to each owner for blocks on their way in.
    pub reserved: Claims<HomeId>,
    /// Bytes of notes taken from each owner beyond its room, less what it has dropped since.
    pub overdrawn: Mutex<BTreeMap<HomeId, u64>>,
    /// The lending devices that are connected.
    pub lenders: Mutex<BTreeMap<PublicKey, Lender>>,
    /// The catalogue has been compared with the block files since the daemon started.
    surveyed: AtomicBool,
}

impl Holding {
    /// Nothing is happening yet.
    pub fn new(changed: &watch::Sender<()>) -> Self {
        Self {
            blocks: Claims::new(changed),
            reserved: Claims::new(changed),
            overdrawn: Mutex::default(),
            lenders: Mutex::default(),
            surveyed: false.into(),
        }
    }

    /// The device, if it is connected and lending.
    pub fn lender(&self, device: PublicKey) -> Option<Lender> {
        self.lenders.lock().get(&device).filter(|lender| lender.is_connected()).cloned()
    }

    /// Notes that the catalogue has been compared with the block files.
    pub fn set_surveyed(&self) {
        self.surveyed.store(true, SeqCst);
    }

    /// Whether that has happened.
    pub fn is_surveyed(&self) -> bool {
        self.surveyed.load(SeqCst)
    }
}
