//! Putting back, where they were, the files that a held snapshot has. Nothing is overwritten.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use porch_core::text::count;
use porch_files::{
    platform,
    restore::{Restore, check_target},
};
use porch_link::gateway::fetch::Fetch;
use porch_repo::{
    backup::texture,
    choice::{self, Query},
    report::{Progress, shown},
    vault::{index::Index, reader::TreeReader, snapshot, tree::Node},
};
use porch_state::settings::Settings;
use serde::Serialize;

use crate::{
    backup::{Caller, Order},
    device::Device,
    holds::{self, Hold},
};

/// Added to the name of a scrambled file that is in its original's way.
const ASIDE: &str = "scrambled";

/// What came of it.
#[derive(Debug, Default, Serialize)]
pub struct Outcome {
    pub folders: Vec<String>,
    pub files: u64,
    pub set_aside: u64,
    /// Files that are still not there, so that their snapshot stays held.
    pub missing: u64,
}

impl Outcome {
    /// For people.
    pub fn words(&self) -> String {
        let mut words =
            format!("Put {} back into {}.", count(self.files, "file"), self.folders.join(" and "));
        if self.set_aside > 0 {
            words += &format!(" What was in their place now ends in .{ASIDE}.");
        }
        if self.missing > 0 {
            words += &format!(
                " {} did not come back, so the snapshot stays held.",
                count(self.missing, "file")
            );
        }
        words
    }
}

/// Restores what each held snapshot has and the disk lacks, and then backs those folders up.
pub fn run(device: &Device, meter: fn() -> Box<dyn Progress>) -> Result<Outcome> {
    let vault = device.vault()?;
    let all = snapshot::list(&vault)?;
    let holds = holds::of(&vault, &all, device.state.pairing()?.key().public())?;
    ensure!(
        !holds.is_empty(),
        "no snapshot of this device is held; `porch restore` gets files from any other"
    );
    let (index, mut outcome, mut whole) = (Index::load(&vault)?, Outcome::default(), Vec::new());
    let mut trees = TreeReader::new(&vault, &index);
    for hold in &holds {
        let id = hold.listed.id().to_string();
        let to = hold.path.parent().with_context(|| {
            format!(
                "a whole disk is not put back in place; run `porch restore {id:.8} --to FOLDER`"
            )
        })?;
        check_target(to, &device.state)?;
        each_file(&mut trees, hold, |path, node| {
            if texture::was_clear(node, &index) && make_way(path, node).unwrap_or(false) {
                outcome.set_aside += 1;
            }
        })?;
        let query =
            Query { snapshot: &id, paths: std::slice::from_ref(&hold.path), ..Query::default() };
        let restore = Restore::new(&choice::choose(&all, query, &mut trees)?, to.into(), false)?;
        outcome.files += Fetch::during(&device.state, &vault.gateway, |id| {
            restore.run(&vault, &index, &all, id, &*meter())
        })?
        .files;
        let missing = outcome.missing;
        each_file(&mut trees, hold, |path, _| {
            outcome.missing += u64::from(path.symlink_metadata().is_err())
        })?;
        whole.extend((outcome.missing == missing).then_some(hold));
    }
    let mut paths: Vec<PathBuf> = holds.iter().map(|hold| hold.path.clone()).collect();
    paths.sort();
    paths.dedup();
    outcome.folders = paths.iter().map(shown).collect();
    // Until then, the held snapshot is the only one with those files.
    let order = Order { paths: &paths, ..Order::new(Caller::Command(|| Box::new(()))) };
    order.run(device, &Settings::load(&device.state)?, |_| Ok(()))?;
    whole.into_iter().try_for_each(|hold| hold.end(&vault)).map(|()| outcome)
}

/// Calls `visit` with each file of the folder that has content, and its path on the disk.
fn each_file(
    trees: &mut TreeReader<'_>,
    hold: &Hold<'_>,
    mut visit: impl FnMut(&Path, &Node),
) -> Result<()> {
    let folder = trees.find(hold.listed.readable()?.tree, &hold.path)?.unwrap_or_default();
    trees.walk(&folder, &hold.path, &mut |path, node| {
        if !node.content().is_empty() {
            visit(path, node);
        }
    })
}

/// Renames the file at `path` if it has become empty or opaque since it was `node`, and tells that.
fn make_way(path: &Path, node: &Node) -> io::Result<bool> {
    if !path.symlink_metadata()?.is_file() {
        return Ok(false);
    }
    let (file, mut head) = (File::open(path)?, Vec::new());
    let has_changed = platform::stat(&file)?.changed != node.ctime;
    file.take(texture::HEAD_BYTES as u64).read_to_end(&mut head)?;
    let aside = path.with_added_extension(ASIDE);
    let is_in_the_way = has_changed && (head.is_empty() || texture::is_opaque(&head));
    if !is_in_the_way || aside.symlink_metadata().is_ok() {
        return Ok(false);
    }
    fs::rename(path, aside).map(|()| true)
}
