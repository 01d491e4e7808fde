//! Finding paths in any number of snapshots. A folder that they share, and that has no match, is read once.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::limits;

use crate::{
    spelling,
    vault::{
        BlobId,
        reader::{self, TreeReader},
        tree::Node,
    },
};

/// Folders that are read side by side before the first is entered.
const FOLDERS_AT_ONCE: usize = 64;

/// Whether a path is wanted, given whether it is a folder.
pub type Matcher<'a> = dyn Fn(&Path, bool) -> bool + Sync + 'a;

/// One search.
pub struct Finder<'a> {
    /// The first may have trees that it has made.
    readers: Vec<TreeReader<'a>>,
    matches: &'a Matcher<'a>,
    barren: HashSet<(BlobId, PathBuf)>,
}

/// An entry that matches, or that is a folder.
struct Step {
    path: PathBuf,
    hit: Option<Box<Node>>,
    subtree: Option<BlobId>,
}

impl<'a> Finder<'a> {
    /// It reads with `trees`, and with more readers like it.
    pub fn new(trees: TreeReader<'a>, matches: &'a Matcher<'a>) -> Self {
        let mut readers = TreeReader::several(trees.vault, trees.index);
        readers[0] = trees;
        Self { readers, matches, barren: HashSet::new() }
    }

    /// Calls `visit` with each match under `root`, parents first.
    pub fn search(&mut self, root: BlobId, visit: &mut dyn FnMut(&Path, &Node)) -> Result<()> {
        self.follow(&[Step { path: "/".into(), hit: None, subtree: Some(root) }], 0, visit)
            .map(drop)
    }

    /// Tells whether anything matched.
    fn follow(
        &mut self,
        steps: &[Step],
        depth: usize,
        visit: &mut dyn FnMut(&Path, &Node),
    ) -> Result<bool> {
        if depth > limits::FOLDER_DEPTH_MAX + 1 {
            return Err(reader::too_deep().into());
        }
        let mut has_hits = false;
        for steps in steps.chunks(FOLDERS_AT_ONCE) {
            let key = |step: &Step| Some((step.subtree?, step.path.clone()));
            let folders: Vec<_> =
                steps.iter().map(|it| key(it).filter(|it| !self.barren.contains(it))).collect();
            let is_made = folders.iter().flatten().any(|(id, _)| self.readers[0].has_made(*id));
            let unread: Vec<_> = folders.iter().flatten().collect();
            let (matches, readers) = (self.matches, if is_made { 1 } else { self.readers.len() });
            // An error waits for its turn, so that all before it is told.
            let mut lists = reader::side_by_side(
                &mut self.readers[..readers],
                &unread,
                |trees, (id, path)| Ok(look(trees, *id, path, matches)),
            )?
            .into_iter();
            for (step, folder) in steps.iter().zip(folders) {
                step.hit.iter().for_each(|node| visit(&step.path, node));
                has_hits |= step.hit.is_some();
                let Some((folder, inner)) = folder.and_then(|it| Some((it, lists.next()?))) else {
                    continue;
                };
                if self.follow(&inner?, depth + 1, visit)? {
                    has_hits = true;
                } else {
                    self.barren.insert(folder);
                }
            }
        }
        Ok(has_hits)
    }
}

/// The steps in the folder at `path`, in order.
fn look(
    trees: &mut TreeReader<'_>,
    id: BlobId,
    path: &Path,
    matches: &Matcher<'_>,
) -> Result<Vec<Step>> {
    if !trees.has_made(id) {
        let mut steps = Vec::new();
        let has_no_hit = trees.outline(id)?.nodes.into_iter().all(|node| {
            let (path, subtree) = (spelling::child(path, &node.name), node.subtree);
            let is_hit = matches(&path, subtree.is_some());
            steps.extend(subtree.map(|_| Step { path, hit: None, subtree }));
            !is_hit
        });
        if has_no_hit {
            steps.sort_by(|a, b| a.path.file_name().cmp(&b.path.file_name()));
            return Ok(steps);
        }
    }
    let step = |node: Node| {
        let (path, subtree) = (spelling::child(path, &node.name), node.subtree);
        let hit = matches(&path, subtree.is_some()).then(|| Box::new(node));
        (hit.is_some() || subtree.is_some()).then_some(Step { path, hit, subtree })
    };
    Ok(trees.tree(id)?.nodes.into_iter().filter_map(step).collect())
}
