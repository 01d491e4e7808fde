//! What the home's devices can take of friends' blocks.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
use porch_core::ids::PublicKey;
use porch_host::devices::{Device, Devices};

use crate::held::FolderId;

/// What this run of the daemon has found out about the lending devices.
#[derive(Default)]
pub struct Lending {
    /// The bytes at which a disk filled up below its offer, until the next hour or offer.
    pub full_at: Mutex<BTreeMap<PublicKey, u64>>,
    /// The folders that are no longer lent while nothing in the home can take their blocks.
    pub cramped: Mutex<BTreeSet<FolderId>>,
}

impl Lending {
    /// The bytes that each device can be given in all.
    pub fn offers(&self, devices: &Devices) -> BTreeMap<PublicKey, u64> {
        let offer = |(key, device): (PublicKey, Device)| {
            let full_at = self.full_at.lock().get(&key).copied().unwrap_or(u64::MAX);
            (key, if is_written_off(devices, key, &device) { 0 } else { device.offer.min(full_at) })
        };
        devices.all().into_iter().map(offer).collect()
    }

    /// Records whether a folder is cramped, and tells whether that is a change.
    pub fn set_cramped(&self, key: FolderId, is_cramped: bool) -> bool {
        if is_cramped { self.cramped.lock().insert(key) } else { self.cramped.lock().remove(&key) }
    }
}

/// Whether a device's offer no longer counts: it is revoked, or silent past its timeout.
fn is_written_off(devices: &Devices, key: PublicKey, device: &Device) -> bool {
    device.revoked || devices.watch(key, |watch| watch.history.is_written_off())
}
