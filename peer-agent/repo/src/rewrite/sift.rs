//! Making trees without the entries that a sieve takes.

use std::{
    collections::{BTreeMap, HashMap},
    ffi::OsString,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::limits;

use crate::{
    backup::{blobs::BlobSink, listing::Listing},
    spelling,
    vault::{
        self, BlobId, Vault, entries::Entries, index::Index, pack::BlobKind, reader::TreeReader,
        tree::Node,
    },
};

type Sieve = dyn Fn(&Path, bool) -> bool;

/// What came of one tree.
#[derive(Clone, Copy)]
pub struct Sifted {
    pub tree: BlobId,
    /// What was taken out from under it.
    pub files: u64,
    pub bytes: u64,
    /// All that stays of it can be had.
    pub is_whole: bool,
}

pub struct Sifter<'a> {
    pub trees: TreeReader<'a>,
    /// For each entry of the index, whether something that stays has it, and whether something that goes.
    pub used: Vec<bool>,
    taken: Vec<bool>,
    pub paths: BTreeMap<PathBuf, u64>,
    pub has_more_paths: bool,
    sifted: HashMap<(BlobId, PathBuf), Sifted>,
    /// The files and bytes under the trees that go whole.
    weighed: HashMap<BlobId, (u64, u64)>,
}

impl<'a> Sifter<'a> {
    pub fn new(vault: &'a Vault, index: &'a Index) -> Self {
        let (paths, sifted, weighed) = Default::default();
        let (trees, used) = (TreeReader::new(vault, index), vec![false; index.entries.len()]);
        Self { trees, taken: used.clone(), used, paths, has_more_paths: false, sifted, weighed }
    }

    /// Gets ready for another sieve, and another need set.
    pub fn start_over(&mut self) {
        self.sifted.clear();
        self.trees.index.rely_on_nothing();
    }

    /// Sifts a snapshot's tree. The index notes what that relies on.
    pub fn root(&mut self, id: BlobId, sieve: &Sieve, sink: &mut BlobSink<'_>) -> Result<Sifted> {
        self.folder(id, "/".as_ref(), sieve, sink)
    }

    /// Stored bytes that both go and stay.
    pub fn shared_bytes(&self) -> u64 {
        let entries = self.trees.index.entries.iter().zip(&self.used).zip(&self.taken);
        entries
            .filter(|((_, used), taken)| **used && **taken)
            .map(|((it, _), _)| u64::from(it.blob.length))
            .sum()
    }

    fn folder(
        &mut self,
        id: BlobId,
        path: &Path,
        sieve: &Sieve,
        sink: &mut BlobSink<'_>,
    ) -> Result<Sifted> {
        let key = (id, path.to_owned());
        if let Some(&sifted) = self.sifted.get(&key) {
            return Ok(sifted);
        }
        let mut sifted = Sifted { tree: id, files: 0, bytes: 0, is_whole: false };
        let Some(entries) = self.entries(id, path.components().count())? else { return Ok(sifted) };
        sifted.is_whole = true;
        let mut changes = BTreeMap::<OsString, Option<Node>>::new();
        for page in entries.pages() {
            for node in &page?.nodes {
                let path = spelling::child(path, &node.name);
                if sieve(&path, node.subtree.is_some()) {
                    let (files, bytes) = self.take(node, path.components().count())?;
                    self.note(path, bytes);
                    (sifted.files, sifted.bytes) =
                        (sifted.files + files, sifted.bytes.saturating_add(bytes));
                    changes.insert(node.name.clone(), None);
                    continue;
                }
                for &blob in node.content() {
                    sifted.is_whole &= self.keep(BlobKind::Data, blob);
                }
                let Some(subtree) = node.subtree else { continue };
                let inner = self.folder(subtree, &path, sieve, sink)?;
                (sifted.files, sifted.bytes) =
                    (sifted.files + inner.files, sifted.bytes.saturating_add(inner.bytes));
                sifted.is_whole &= inner.is_whole;
                let mut changed = node.clone();
                changed.subtree = Some(inner.tree);
                // The record of a gap has the name, and would send `latest` looking for it.
                changed.missing.retain(|gap| !sieve(&spelling::child(&path, &gap.name), false));
                changes.extend((changed != *node).then(|| (node.name.clone(), Some(changed))));
            }
        }
        if !changes.is_empty() {
            sifted.tree = write(&entries, changes, sink)?;
        }
        self.keep(BlobKind::Tree, sifted.tree);
        self.sifted.insert(key, sifted);
        Ok(sifted)
    }

    /// Notes a blob that stays, and tells whether it is in the index.
    fn keep(&mut self, kind: BlobKind, id: BlobId) -> bool {
        let Some(at) = self.trees.index.position(kind, id) else { return false };
        self.trees.index.rely_on(at);
        self.used[at] = true;
        true
    }

    /// Notes an entry that goes, and gives its files and bytes. What is lost of it is no obstacle.
    fn take(&mut self, node: &Node, depth: usize) -> Result<(u64, u64)> {
        for at in
            node.content().iter().filter_map(|&id| self.trees.index.position(BlobKind::Data, id))
        {
            self.taken[at] = true;
        }
        let Some(id) = node.subtree else { return Ok((node.content.is_some().into(), node.size)) };
        if let Some(&known) = self.weighed.get(&id) {
            return Ok(known);
        }
        let mut sum = (0u64, 0u64);
        for page in self.entries(id, depth)?.unwrap_or_default().pages() {
            for node in &page?.nodes {
                let (files, bytes) = self.take(node, depth + 1)?;
                sum = (sum.0.saturating_add(files), sum.1.saturating_add(bytes));
            }
        }
        self.weighed.insert(id, sum);
        Ok(sum)
    }

    /// Nothing if the list is lost, or lies deeper than any backup goes.
    fn entries(&mut self, id: BlobId, depth: usize) -> Result<Option<Entries>> {
        let read = (depth <= limits::FOLDER_DEPTH_MAX + 1).then(|| self.trees.entries(id));
        vault::undamaged(read.transpose())
    }

    fn note(&mut self, path: PathBuf, bytes: u64) {
        if self.paths.len() < limits::PROBLEMS_LISTED_MAX || self.paths.contains_key(&path) {
            let most = self.paths.entry(path).or_default();
            *most = bytes.max(*most);
        } else {
            self.has_more_paths = true;
        }
    }
}

/// Stores `entries` with some changed, and those that are changed to nothing left out.
fn write(
    entries: &Entries,
    mut changes: BTreeMap<OsString, Option<Node>>,
    sink: &mut BlobSink<'_>,
) -> Result<BlobId> {
    let mut listing = Listing::default();
    for page in entries.pages() {
        for node in page?.into_owned().nodes {
            if let Some(mut node) = changes.remove(&node.name).unwrap_or(Some(node)) {
                node.forget_access();
                listing.push(&node)?;
            }
        }
    }
    listing.store(sink)
}
