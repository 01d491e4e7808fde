//! Bringing a snapshot's files back.
//!
//! A [`plan`] walks the trees, makes the folders and notes where each blob goes. Then packs are
//! read in whatever order the gateway gets them. A file has a draft's name until all of it is
//! written and checked. Folders get their own metadata last.

mod fill;
mod finish;
mod names;
mod plan;
mod present;
mod target;

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::ids::{ObjectName, RestoreId};
use porch_repo::{
    choice::Choice,
    entry::NodeKind,
    report::{Problems, Progress, shown},
    vault::{
        Vault,
        index::Index,
        pack::BlobKind,
        reader::TreeReader,
        short,
        snapshot::{Listed, Snapshot},
        tree::Node,
        view::View,
    },
};
use porch_state::folder::State;
use porch_store::place;
use serde::Serialize;

use self::{plan::Planner, target::Target};

/// What to restore, and where.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Restore {
    pub view: View,
    /// Full paths in the snapshot; none for all of it.
    pub paths: Vec<PathBuf>,
    pub to: PathBuf,
    pub overwrite: bool,
    /// What differs from the file in its place is restored beside that.
    pub keep_both: bool,
}

/// What came of a restore.
#[derive(Debug, Default, Serialize)]
pub struct Outcome {
    /// Files, links and FIFOs written.
    pub files: u64,
    pub bytes: u64,
    /// Those that were there already, with the same content.
    pub unchanged: u64,
    /// Not restored, because their data is lost or damaged.
    pub lost: Problems,
    /// Not restored, or not exactly, because of what is at the target.
    pub left_out: Problems,
    /// Restored under another name, or as another kind of file, since the target can do no better.
    pub renamed: Problems,
    /// Restored under another name, beside something different that has theirs.
    pub beside: Problems,
    /// Hard links that the target cannot make, and that are copies there.
    pub copies: u64,
    /// Entries whose owner, permissions or attributes a target that has no such things did not take.
    pub without_metadata: u64,
}

impl Outcome {
    /// For a run that found in place what an `earlier` one had just written.
    pub fn after(self, earlier: &Self) -> Self {
        Self {
            files: self.files + earlier.files,
            bytes: self.bytes + earlier.bytes,
            unchanged: self.unchanged.saturating_sub(earlier.files),
            ..self
        }
    }
}

/// Refuses a folder to restore into that is plainly not what was meant.
pub fn check_target(to: &Path, state: &State) -> Result<()> {
    place::check_for_files(to, state.folder())
        .with_context(|| format!("cannot restore into {}", shown(to)))
}

impl Restore {
    /// Checks that the chosen paths can lie side by side.
    pub fn new(chosen: &Choice, to: PathBuf, overwrite: bool) -> Result<Self> {
        let paths: BTreeSet<PathBuf> = chosen.paths.iter().cloned().collect();
        let mut names = BTreeSet::new();
        for name in paths.iter().filter_map(|path| path.file_name()) {
            let name_shown = shown(name);
            ensure!(
                names.insert(name),
                "two of the paths are named {name_shown}; restore them one at a time"
            );
        }
        if to.symlink_metadata().is_ok() && !to.is_dir() {
            bail!("{} is not a folder; name a folder with --to", shown(&to));
        }
        Ok(Self {
            view: chosen.view.clone(),
            paths: paths.into_iter().collect(),
            to,
            overwrite,
            keep_both: false,
        })
    }

    /// Reads as much more of an index of trees as it needs: all of it for a folder.
    pub fn look_up(&self, vault: &Vault, index: &mut Index, all: &[Listed]) -> Result<()> {
        let nodes = self.nodes(all, &mut TreeReader::new(vault, index))?;
        let ids = nodes.iter().flat_map(|(_, node)| node.content()).copied().collect();
        let has_folders = nodes.iter().any(|(_, node)| node.subtree.is_some());
        index.add_data(vault, (!has_folders).then_some(&ids))
    }

    /// The packs that hold its data, and whether they hold all of it.
    pub fn packs(
        &self,
        vault: &Vault,
        index: &Index,
        all: &[Listed],
    ) -> Result<(Vec<ObjectName>, bool)> {
        let (mut packs, mut whole) = (BTreeSet::new(), true);
        // A reader of its own, as one that has seen a tree does not tell its blobs again.
        let mut trees = TreeReader::new(vault, index);
        let mut need = |at: usize| {
            let entry = &index.entries[at];
            if entry.blob.kind == BlobKind::Data {
                packs.insert(entry.pack);
            }
        };
        for (_, node) in self.nodes(all, &mut trees)? {
            whole &= node.subtree.map_or(Ok(true), |tree| trees.is_whole(tree, &mut need))?;
            for &id in node.content() {
                whole &= index.position(BlobKind::Data, id).map(&mut need).is_some();
            }
        }
        Ok((packs.into_iter().map(|at| index.packs[at as usize].name).collect(), whole))
    }

    /// Writes all that can be had. The gateway knows the restore as `id`; the caller ends it.
    pub fn run(
        &self,
        vault: &Vault,
        index: &Index,
        all: &[Listed],
        id: RestoreId,
        progress: &dyn Progress,
    ) -> Result<Outcome> {
        let _awake = crate::platform::Awake::begin("Restoring files");
        let mut trees = TreeReader::new(vault, index);
        let nodes = self.nodes(all, &mut trees)?;
        let used = self.view.snapshots();
        let used =
            all.iter().filter(|it| used.contains(&it.id())).filter_map(|it| it.snapshot.as_ref());
        let sources = used.flat_map(Snapshot::sources).collect();
        let cannot = || format!("cannot restore into {}", shown(&self.to));
        fs::create_dir_all(&self.to).with_context(cannot)?;
        let mut planner = Planner::new(
            Target::open(&self.to, self.overwrite, progress).with_context(cannot)?,
            trees,
            sources,
        );
        planner.keeps_both = self.keep_both;
        let planned = planner.add(nodes);
        let mut plan = planner.finish();
        let filled = planned.and_then(|()| fill::fill(vault, index, &mut plan, id));
        plan.conclude(filled)
    }

    /// The entries that land directly in the target, each with its path in the snapshot.
    fn nodes(&self, all: &[Listed], trees: &mut TreeReader<'_>) -> Result<Vec<(PathBuf, Node)>> {
        let incomplete = || format!("snapshot {} is incomplete", short(self.view.newest));
        let root = self.view.root(all, trees)?;
        let mut nodes = Vec::new();
        let whole = [PathBuf::from("/")];
        for path in if self.paths.is_empty() { &whole[..] } else { &self.paths } {
            let node = trees.find(root, path).with_context(incomplete)?;
            let node = node.with_context(|| format!("the snapshot has no {}", shown(path)))?;
            if node.kind == NodeKind::Folder && node.name.is_empty() {
                let tree = trees.tree(root).with_context(incomplete)?;
                nodes.extend(tree.nodes.into_iter().map(|node| (path.join(&node.name), node)));
            } else {
                nodes.push((path.clone(), node));
            }
        }
        Ok(nodes)
    }
}
