//! The holder, and the work on friends' blocks that is under way.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_circle::Circle;
use porch_core::ids::{BlockId, HomeId};
use porch_host::{Host, claims::Claims};
use porch_store::blocks::BlockStore;

use crate::{held::FolderId, lender::Lender, lending::Lending};

/// A gateway as the holder of its friends' blocks.
pub struct Holder {
    pub(crate) host: Arc<Host>,
    pub(crate) circle: Arc<Circle>,
    /// The blocks that are on the gateway.
    pub(crate) files: BlockStore,
    pub(crate) lending: Lending,
    /// Whoever changes a block's file or row has it claimed.
    pub(crate) blocks: Claims<BlockId>,
    /// Bytes promised to each owner for blocks on their way in.
    pub(crate) reserved: Claims<HomeId>,
    /// Bytes of notes taken from each owner beyond its room, less what it has dropped since.
    pub(crate) overdrawn: Mutex<BTreeMap<HomeId, u64>>,
    /// The lent folders that are connected.
    pub(crate) lenders: Mutex<BTreeMap<FolderId, Arc<Lender>>>,
    /// The hour since which the gateway's own disk has been out of reach.
    pub(crate) storage_gone_at: Mutex<Option<u64>>,
    /// A recovery may have voided orders to drop, and that is not recorded yet.
    pub(crate) are_orders_stale: AtomicBool,
    /// The catalogue has been compared with the block files since their disk came.
    surveyed: AtomicBool,
}

impl Holder {
    /// Nothing is happening yet.
    pub fn new(host: Arc<Host>, circle: Arc<Circle>) -> Result<Self> {
        Ok(Self {
            files: host.storage().open_blocks()?,
            lending: Lending::default(),
            blocks: Claims::new(host.changed()),
            reserved: Claims::new(host.changed()),
            host,
            circle,
            overdrawn: Mutex::default(),
            lenders: Mutex::default(),
            storage_gone_at: Mutex::default(),
            are_orders_stale: false.into(),
            surveyed: false.into(),
        })
    }

    /// The device that lends a folder, if it is connected.
    pub(crate) fn lender(&self, folder: FolderId) -> Option<Arc<Lender>> {
        self.lenders.lock().get(&folder).filter(|lender| lender.is_connected()).cloned()
    }

    /// All that are.
    pub(crate) fn connected(&self) -> Vec<Arc<Lender>> {
        self.lenders.lock().values().filter(|lender| lender.is_connected()).cloned().collect()
    }

    /// Whether the gateway's own disk was away at the last look.
    pub(crate) fn lacks_storage(&self) -> bool {
        self.storage_gone_at.lock().is_some()
    }

    /// Notes whether the catalogue has been compared with the block files.
    pub(crate) fn set_surveyed(&self, is_surveyed: bool) {
        self.surveyed.store(is_surveyed, SeqCst);
    }

    /// Whether that has happened.
    pub(crate) fn is_surveyed(&self) -> bool {
        self.surveyed.load(SeqCst)
    }
}
