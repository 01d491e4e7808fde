//! Copying one snapshot's tree. Files are cut afresh, so that Porch's own backups share their chunks.

use std::{collections::HashMap, io::Read, path::PathBuf, sync::LazyLock};

use anyhow::Result;
use porch_core::limits;

use super::source::{Blobs, Content};
use crate::{
    backup::{
        content::{ContentReader, Failure},
        found::Found,
    },
    entry::NodeKind,
    spelling,
    vault::{
        self, BlobId, Damaged,
        pack::BlobKind,
        reader::{self, TreeReader},
        tree::{Cause, Missing, Node, Tree, TreeBuilder},
    },
};

/// For trees of the source that were copied whole: the copy, and its files and bytes.
pub type Copied = HashMap<BlobId, (BlobId, u64, u64)>;

/// A folder in the snapshot that was imported before: in the source, and in the vault.
pub type Earlier = Option<(BlobId, BlobId)>;

pub struct Copier<'a, 'b, 'p> {
    pub blobs: Blobs<'a>,
    pub trees: TreeReader<'a>,
    pub content: ContentReader<'a, 'b>,
    pub copied: &'a mut Copied,
    pub found: &'a mut Found<'p>,
    /// Of the entry that is being copied.
    pub path: PathBuf,
}

impl Copier<'_, '_, '_> {
    /// Gives the folder `node` a copy of the source's tree `id`, with a record of what that lacks.
    pub fn folder(
        &mut self,
        node: &mut Node,
        id: BlobId,
        earlier: Earlier,
        depth: usize,
    ) -> Result<()> {
        if depth > limits::FOLDER_DEPTH_MAX {
            return Err(reader::too_deep().into());
        }
        if let Some(&(copy, files, bytes)) = self.copied.get(&id) {
            self.count(files, bytes);
            self.found.summary.files_unmodified += files;
            node.subtree = Some(copy);
            return Ok(());
        }
        let (entries, before) = (self.blobs.tree(id)?.nodes, self.found.summary);
        let ((theirs, ours), mut tree) = (self.earlier(earlier)?, TreeBuilder::default());
        let folder = self.path.clone();
        for mut entry in entries {
            self.path = spelling::child(&folder, &entry.name);
            let earlier = theirs.get(&entry.name).zip(ours.get(&entry.name));
            match self.entry(&mut entry, earlier, depth) {
                Ok(()) => {
                    node.is_missing_below |= entry.is_missing_below || !entry.missing.is_empty();
                    tree.push(&entry)?;
                }
                Err(error) if error.is::<Damaged>() => {
                    let why = format!("the restic repository cannot give it: {error}");
                    let gap = self.found.gap(&self.path, Cause::Unreadable, why);
                    node.missing.push(Missing { name: entry.name, ..gap });
                }
                Err(error) => return Err(error),
            }
        }
        self.path = folder;
        node.missing.sort_by(|a, b| a.name.cmp(&b.name));
        let (copy, now) = (self.store(tree)?, self.found.summary);
        if node.missing.is_empty() && !node.is_missing_below {
            let files = now.total_files_processed - before.total_files_processed;
            let bytes = now.total_bytes_processed - before.total_bytes_processed;
            self.copied.insert(id, (copy, files, bytes));
        }
        node.subtree = Some(copy);
        Ok(())
    }

    /// Stores a tree.
    pub fn store(&mut self, tree: TreeBuilder) -> Result<BlobId> {
        self.content.blobs.add(BlobKind::Tree, &tree.finish())
    }

    fn entry(
        &mut self,
        node: &mut Node,
        earlier: Option<(&Node, &Node)>,
        depth: usize,
    ) -> Result<()> {
        node.forget_access();
        let (content, subtree) = (node.content.take(), node.subtree.take());
        match node.kind {
            NodeKind::Folder => {
                let id = subtree.ok_or_else(|| Damaged("it has no list of its files".into()))?;
                let earlier = earlier.and_then(|(theirs, ours)| theirs.subtree.zip(ours.subtree));
                return self.folder(node, id, earlier, depth + 1);
            }
            NodeKind::File => self.file(node, &content.unwrap_or_default(), earlier)?,
            _ => node.size = 0,
        }
        self.count(1, node.size);
        Ok(())
    }

    fn file(
        &mut self,
        node: &mut Node,
        ids: &[BlobId],
        earlier: Option<(&Node, &Node)>,
    ) -> Result<()> {
        static HOLE: LazyLock<BlobId> =
            LazyLock::new(|| vault::name_of(&vec![0; vault::ZEROS_BYTES]));
        let same = earlier.filter(|(theirs, ours)| {
            theirs.content() == ids && self.trees.index.reuses_all(ours.content())
        });
        if let Some((_, ours)) = same {
            (node.content, node.size) = (Some(ours.content().to_vec()), ours.size);
            self.found.summary.files_unmodified += 1;
        } else {
            let mut bytes = Content::new(&mut self.blobs, ids).take(u64::MAX);
            match self.content.read(&mut bytes, None, node) {
                Ok(()) if earlier.is_some() => self.found.summary.files_changed += 1,
                Ok(()) => self.found.summary.files_new += 1,
                Err(Failure::Fatal(error)) => return Err(error),
                Err(Failure::Unreadable(error)) => {
                    return Err(bytes.into_inner().failure.unwrap_or_else(|| error.into()));
                }
            }
        }
        // restic does not say whether a file had holes, and a disk image may not fit without them.
        node.sparse |= node.size >= vault::ZEROS_BYTES as u64 && node.content().contains(&HOLE);
        Ok(())
    }

    /// Both trees, or two empty ones: they only save reading.
    fn earlier(&mut self, earlier: Earlier) -> Result<(Tree, Tree)> {
        let Some((theirs, ours)) = earlier else { return Ok(Default::default()) };
        vault::undamaged(
            self.blobs.tree(theirs).and_then(|theirs| Ok((theirs, self.trees.tree(ours)?))),
        )
    }

    fn count(&mut self, files: u64, bytes: u64) {
        let summary = &mut self.found.summary;
        summary.total_files_processed += files;
        summary.total_bytes_processed = summary.total_bytes_processed.saturating_add(bytes);
    }
}
