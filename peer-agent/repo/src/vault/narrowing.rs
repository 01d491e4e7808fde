//! Giving new need sets to the snapshots of whose old ones something is lost. A later backup may have
//! stored that again, or the set was larger than it had to be.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_wire::{lan::STAMPS_MAX, refusal::Reason};

use super::{Vault, index::Index, partial, reader::TreeReader, snapshot};
use crate::store;

/// Walks those snapshots, and tells the gateway what the whole ones need.
pub fn run(vault: &Vault) -> Result<()> {
    let Some(tracker) = vault.store.tracker() else { return Ok(()) };
    if !vault.store.snapshots()?.iter().any(|it| it.may_be_incomplete && !it.lost) {
        return Ok(());
    }
    let (mut all, index) = (snapshot::list(vault)?, Index::load(vault)?);
    all.sort_by_key(|listed| listed.rank);
    let mut by_maker = BTreeMap::<_, Vec<_>>::new();
    for listed in all.iter().filter(|listed| listed.may_lack_data()) {
        by_maker.entry(listed.maker()).or_default().push(listed);
    }
    for snapshots in by_maker.into_values() {
        // Each folder is read once, so a set takes in those of the device's earlier snapshots.
        let mut trees = TreeReader::new(vault, &index);
        index.rely_on_nothing();
        for listed in snapshots {
            if listed.is_partial() {
                // The gateway's note of that may be among what was lost.
                partial::mark(vault, listed.id())?;
            }
            let is_whole = trees.is_whole(listed.readable()?.tree, &mut |at| index.rely_on(at))?;
            let needs = Some(index.relied_on()).filter(|it| is_whole && it.len() <= STAMPS_MAX);
            match needs.map_or(Ok(()), |needs| tracker.narrow(listed.id(), needs)) {
                // More was lost meanwhile, or it was forgotten.
                Err(error)
                    if matches!(store::reason(&error), Some(Reason::Stale | Reason::NotFound)) => {}
                told => told?,
            }
        }
    }
    Ok(())
}
