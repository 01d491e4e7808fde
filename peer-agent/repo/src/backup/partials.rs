//! When a backup saves a partial snapshot: from where it outgrows the gateway's buffer, and so must
//! wait for the uplink.

use anyhow::Result;
use porch_wire::lan::Cost;

use crate::vault::{
    BlobId, Vault,
    index::Index,
    lease::Lease,
    partial,
    snapshot::{Snapshot, Summary},
};

/// A fire costs at most this part of what has got out, or a stripe.
const STEP_PART: u64 = 20;

/// The partial snapshots of one backup.
pub struct Partials<'a> {
    vault: &'a Vault,
    lease: &'a Lease,
    index: &'a Index,
    /// What the next snapshot has in common with the whole one.
    pub next: Snapshot,
    /// New bytes at which to look again.
    due_bytes: u64,
}

impl<'a> Partials<'a> {
    pub fn new(vault: &'a Vault, lease: &'a Lease, index: &'a Index, next: Snapshot) -> Self {
        Self { vault, lease, index, next, due_bytes: step(vault, 0) }
    }

    /// Whether to save one, after so many new bytes.
    pub fn is_due(&mut self, added_bytes: u64) -> Result<bool> {
        if added_bytes < self.due_bytes {
            return Ok(false);
        }
        let step = step(self.vault, added_bytes);
        self.due_bytes = added_bytes + step;
        let Some(tracker) = self.vault.store.tracker() else { return Ok(false) };
        Ok(outgrows(&tracker.cost(0)?, added_bytes, step))
    }

    /// Saves one of a tree that is on the gateway with all that it needs.
    pub fn save(&mut self, tree: BlobId, summary: Summary) -> Result<()> {
        let snapshot = Snapshot { tree, summary, is_partial: true, ..self.next.clone() };
        partial::save(self.vault, self.lease, &snapshot, &self.index.relied_on())?;
        self.next.sequence = self.next.sequence.saturating_add(1);
        snapshot.device.map_or(Ok(()), |device| partial::tidy(self.vault, device))
    }
}

fn step(vault: &Vault, added_bytes: u64) -> u64 {
    (added_bytes / STEP_PART).max(vault.surroundings.stripe_bytes())
}

/// Whether the next step may not fit.
fn outgrows(cost: &Cost, added_bytes: u64, step: u64) -> bool {
    added_bytes + step > cost.buffer_bytes || step > cost.buffer_free_bytes
}
