//! Keeping a restic vault's trees at hand. restic does not say which packs hold them, and the gateway
//! cannot read a pack, so it keeps those that may, within a budget.

use anyhow::Result;
use porch_core::limits::{KIB, MIB};
use porch_core::vaults::is_restics;
use porch_host::{Host, disk::blocking};
use porch_store::durable;

use super::Object;
use crate::{
    state::Owner,
    tables::{objects, restic},
};

/// restic fills a pack to this by default. Only the last of a backup's data and of its trees are less.
const FULL_PACK_BYTES: u64 = 16 * MIB;
/// Far above a usual folder's list, and far below a photo's chunks.
const TREE_BYTES_USUAL_MAX: u64 = 128 * KIB;
/// A pack's header has this much for each blob, or 4 bytes more, and this much for its seal.
const ENTRY_BYTES: u64 = 37;
const SEAL_BYTES: u64 = 32;

/// Whether a pack of `len` bytes may hold trees. Its `last` bytes, the length of its header, are
/// all of it that is not encrypted.
pub fn may_hold_trees(len: u64, last: [u8; 4]) -> bool {
    let header = u64::from(u32::from_le_bytes(last));
    let blobs = header.saturating_sub(SEAL_BYTES) / ENTRY_BYTES;
    blobs > 0 && header < len && (len < FULL_PACK_BYTES || len / blobs < TREE_BYTES_USUAL_MAX)
}

/// Keeps a pack at hand that has proved to hold trees, if the budget allows.
pub fn keep(owner: &Owner, pack: &Object) -> Result<()> {
    if pack.pinned || !is_restics(&pack.vault) {
        return Ok(());
    }
    let budget = budget(&owner.host)?;
    owner.host.write_unsynced(|db| {
        restic::set_pinned(db, pack.row, true)?;
        let fits = restic::pinned_beyond(db, budget)?.iter().all(|it| it.row != pack.row);
        restic::set_pinned(db, pack.row, fits)
    })?;
    owner.host.wake();
    trim(owner)
}

/// Lets go of the packs beyond the budget: those in the trash, and then the largest.
pub fn trim(owner: &Owner) -> Result<()> {
    // Working the budget out reads every pack's row, and most of the time its least will do.
    let least = owner.host.shares().restores.min(blocking(|| owner.host.storage().room())? / 4);
    if owner.host.read(|db| restic::pinned_beyond(db, least))?.is_empty() {
        return Ok(());
    }
    let budget = budget(&owner.host)?;
    let released = owner.host.write(|db, _| {
        let mut released = Vec::new();
        for pack in restic::pinned_beyond(db, budget)? {
            let is_in_stripes = objects::is_in_stripes(db, pack.row, pack.len, None)?;
            match pack.sealed && pack.loose {
                // Its file may be the last copy.
                true if !is_in_stripes => continue,
                true => objects::set_loose(db, pack.row, false)?,
                false => {}
            }
            restic::set_pinned(db, pack.row, false)?;
            released.push(pack);
        }
        Ok(released)
    })?;
    owner.host.read(|db| {
        for pack in &released {
            if !objects::find(db, &pack.vault, pack.id)?.is_some_and(|pack| pack.loose) {
                durable::remove(&owner.files.object_path(&pack.vault, pack.id))?;
            }
        }
        Ok(())
    })
}

/// As much as the buffer has for restores, and a hundredth of the vaults; at most a quarter of the
/// disk that is left.
fn budget(host: &Host) -> Result<u64> {
    let (all, kept) = host.read(restic::pack_bytes)?;
    let room = blocking(|| host.storage().room())?;
    Ok((host.shares().restores + all / 100).min((room + kept) / 4))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn last_packs_and_packs_of_small_blobs_may_hold_trees() {
        let guess = |len, blobs: u32| may_hold_trees(len, (32 + 41 * blobs).to_le_bytes());
        assert!(guess(900, 4) && guess(7 * MIB, 5) && guess(17 * MIB, 3000));
        assert!(!guess(17 * MIB, 16) && !guess(MIB, 0) && !guess(100, 50));
    }
}
