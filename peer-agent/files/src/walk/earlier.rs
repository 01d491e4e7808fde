//! Reading the last snapshot's folders on another core, a few ahead of the walk. That is a quarter of
//! the work of a backup that finds no change.

use std::{
    iter::Peekable,
    path::{Path, PathBuf},
    sync::mpsc::{self, IntoIter, SyncSender},
    thread::{self, Scope},
};

use anyhow::Result;
use porch_repo::vault::{BlobId, entries::Entries, reader::TreeReader};

/// Each takes at most a few megabytes.
const FOLDERS_AHEAD: usize = 4;

type Folder = (PathBuf, BlobId, Entries);

/// The folders in the order of the walk. They end at the first error, which the walk then meets itself.
pub struct EarlierFolders(Peekable<IntoIter<Folder>>);

impl EarlierFolders {
    /// The thread ends when this is dropped.
    pub fn start<'s, 'v: 's>(
        scope: &'s Scope<'s, '_>,
        trees: TreeReader<'v>,
        root: Option<BlobId>,
    ) -> Self {
        let (sender, folders) = mpsc::sync_channel(FOLDERS_AHEAD);
        let _ = thread::Builder::new().spawn_scoped(scope, move || read(trees, root, &sender));
        Self(folders.into_iter().peekable())
    }

    /// The entries of the tree `id` at `path`. All before it are given up.
    pub fn take(&mut self, path: &Path, id: BlobId) -> Option<Entries> {
        while self.0.next_if(|(at, ..)| at.as_path() < path).is_some() {}
        self.0.next_if(|(at, tree, _)| at == path && *tree == id).map(|(.., entries)| entries)
    }
}

fn read(mut trees: TreeReader<'_>, root: Option<BlobId>, to: &SyncSender<Folder>) -> Result<()> {
    let mut pending: Vec<_> = root.map(|id| (PathBuf::from("/"), id)).into_iter().collect();
    while let Some((path, id)) = pending.pop() {
        let (entries, first) = (trees.entries(id)?, pending.len());
        for page in entries.pages() {
            let page = page?;
            pending.extend(
                page.nodes.iter().filter_map(|it| it.subtree.map(|id| (path.join(&it.name), id))),
            );
        }
        pending[first..].reverse();
        if to.send((path, id, entries)).is_err() {
            break;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_is_given_only_for_its_own_path_and_tree_whatever_the_walk_skips() {
        let id = |byte| porch_core::ids::ObjectName([byte; 32]);
        let (sender, folders) = mpsc::sync_channel(5);
        for (path, tree) in [("/", 0), ("/a", 1), ("/a/z", 2), ("/a b", 3), ("/c", 4)] {
            sender.send((path.into(), id(tree), Entries::default())).unwrap();
        }
        drop(sender);
        let mut earlier = EarlierFolders(folders.into_iter().peekable());
        let asked = [("/", 0), ("/a b", 3), ("/b", 4), ("/c", 9), ("/c", 4), ("/d", 5)];
        let given = asked.map(|(path, tree)| earlier.take(path.as_ref(), id(tree)).is_some());
        assert_eq!(given, [true, true, false, false, true, false]);
    }
}
