//! Parts of several snapshots, read as one tree.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::ids::ObjectName;

use super::{
    BlobId, is_damage,
    reader::{TreeReader, names_in},
    snapshot::{self, Listed},
    tree::{Node, Tree},
};

/// Stands for the entries of a folder whose list is lost, so that a restore names the loss.
const LOST_ENTRIES: &str = "(its other files)";

/// Which snapshot each path comes from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct View {
    pub newest: ObjectName,
    /// Later ones lie on top. With none, it is all of `newest`.
    pub layers: Vec<(ObjectName, PathBuf)>,
}

impl View {
    /// All of one snapshot.
    pub fn of(snapshot: ObjectName) -> Self {
        Self { newest: snapshot, layers: Vec::new() }
    }

    /// The snapshots that it needs.
    pub fn snapshots(&self) -> Vec<ObjectName> {
        let mut ids: Vec<_> = self.layers.iter().map(|(id, _)| *id).chain([self.newest]).collect();
        ids.sort();
        ids.dedup();
        ids
    }

    /// Its root tree, which only `trees` may know.
    pub fn root(&self, all: &[Listed], trees: &mut TreeReader<'_>) -> Result<BlobId> {
        let tree_of = |id: &ObjectName| anyhow::Ok(snapshot::by_name(all, *id)?.readable()?.tree);
        if self.layers.is_empty() {
            return tree_of(&self.newest);
        }
        let mut root = None;
        for (id, path) in &self.layers {
            root = graft(trees, root, tree_of(id)?, &names_in(path))?;
        }
        Ok(root.unwrap_or_else(|| trees.make(Tree::default())))
    }
}

/// `own` with what `donor` has under `names`. Nothing if there is neither.
fn graft(
    trees: &mut TreeReader<'_>,
    own: Option<BlobId>,
    donor: BlobId,
    names: &[OsString],
) -> Result<Option<BlobId>> {
    let Some((name, rest)) = names.split_first() else { return Ok(Some(donor)) };
    let or_lost = |read: Result<Tree>, name: &Path, id| match read {
        Err(error) if is_damage(&error) => Ok(vec![Node::folder(name.as_os_str(), id)]),
        read => read.map(|tree| tree.nodes),
    };
    let mut given = or_lost(trees.tree(donor), name.as_ref(), donor)?;
    given.retain(|node| node.name == *name || *name == *node.name.to_string_lossy());
    let mut nodes = match own {
        Some(own) => or_lost(trees.take(own), LOST_ENTRIES.as_ref(), own)?,
        None => Vec::new(),
    };
    for mut node in given {
        let place = nodes.binary_search_by(|other| other.name.cmp(&node.name));
        if !rest.is_empty() {
            let Some(below) = node.subtree else { continue };
            let mine = place.ok().map(|at| &nodes[at]).filter(|mine| mine.subtree.is_some());
            node = mine.cloned().unwrap_or(node);
            node.subtree = graft(trees, mine.and_then(|mine| mine.subtree), below, rest)?;
            if node.subtree.is_none() {
                continue;
            }
        }
        match place {
            Ok(at) => nodes[at] = node,
            Err(at) => nodes.insert(at, node),
        }
    }
    Ok((own.is_some() || !nodes.is_empty()).then(|| trees.make(Tree { nodes })))
}
