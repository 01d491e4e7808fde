//! This device's snapshots that are held, as the last before most of a folder went.

use std::path::PathBuf;

use anyhow::Result;
use porch_core::ids::{ObjectName, PublicKey};
use porch_link::gateway::store::Line;
use porch_repo::{
    backup::turnover,
    vault::{
        folders,
        index::Index,
        reader::TreeReader,
        snapshot::{self, Listed},
    },
};
use porch_wire::{
    facts::{Held, Upheaval},
    lan::Request,
};

use crate::device::HomeVault;

/// A folder, and the snapshot that is held for it.
pub struct Hold<'a> {
    pub listed: &'a Listed,
    pub path: PathBuf,
    pub upheaval: Upheaval,
}

impl Hold<'_> {
    /// Lets the keep rules have the snapshot again.
    pub fn end(&self, vault: &HomeVault) -> Result<()> {
        let (snapshot, folder) = (Some(self.listed.id()), Some(self.upheaval.folder));
        vault.gateway.order(&Request::EndHold { snapshot, folder })
    }
}

/// Those of `device`, the latest first.
pub fn of<'a>(vault: &HomeVault, all: &'a [Listed], device: PublicKey) -> Result<Vec<Hold<'a>>> {
    if !all.iter().any(|it| it.state.is_held) {
        return Ok(Vec::new());
    }
    let sources = vault.gateway.status()?.facts.sources.into_iter();
    let held = sources.filter(|it| it.device == Some(device)).flat_map(|it| it.held);
    let hold = |held: Held| {
        let listed = snapshot::by_name(all, held.snapshot).ok()?;
        let mut paths = listed.snapshot.as_ref()?.paths.iter().map(PathBuf::from);
        let path = paths.find(|path| folders::id(&vault.cipher, path) == held.upheaval.folder)?;
        Some(Hold { listed, path, upheaval: held.upheaval })
    };
    let mut holds: Vec<_> = held.filter_map(hold).collect();
    holds.sort_by_key(|it| std::cmp::Reverse(it.listed.rank));
    Ok(holds)
}

/// Ends those whose files are back in the snapshot that was just `made`.
pub fn end_undone(vault: &HomeVault, made: ObjectName) -> Result<()> {
    let all = snapshot::list(vault)?;
    let now = snapshot::by_name(&all, made)?.readable()?;
    let mut holds = now.device.map_or(Ok(Vec::new()), |device| of(vault, &all, device))?;
    holds.retain(|hold| now.parent != Some(hold.listed.id()));
    if holds.is_empty() {
        return Ok(());
    }
    let index = Index::load(vault)?;
    let mut trees = TreeReader::new(vault, &index);
    for hold in holds {
        if turnover::is_undone(
            &mut trees,
            [hold.listed.readable()?.tree, now.tree],
            &hold.path,
            hold.upheaval,
        )? {
            hold.end(vault)?;
        }
    }
    Ok(())
}
