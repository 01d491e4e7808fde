//! Bringing another restic repository's snapshots into the vault, oldest first.
//!
//! Each is stored like a backup of its own, and names the one that it came from. So a second run
//! passes over what is there, and the journal spares the packs of the one that was cut off.

mod copy;
mod layout;
pub mod password;
pub mod source;

use std::path::{Path, PathBuf};

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName, PublicKey};
use porch_wire::{lan::Task, stamps::Stamps};

use self::{
    copy::{Copied, Copier},
    layout::Layout,
    source::Source,
};
use super::{blobs, content::ContentReader, found::Found, journal::Journal};
use crate::{
    report::{Problems, Progress},
    vault::{
        self, BlobId, Damaged, Vault, gaps,
        index::Index,
        lease::Lease,
        partial,
        reader::TreeReader,
        snapshot::{self, Listed, Snapshot, Summary},
        tree::{Node, TreeBuilder},
        writer,
    },
};

/// A snapshot in the source.
pub struct Original {
    pub id: ObjectName,
    pub snapshot: Snapshot,
    /// Unlike its id, this outlasts `restic tag` and `restic copy`.
    mark: ObjectName,
}

impl Original {
    /// The source's snapshots, oldest first. Those that cannot be read go to `damaged`.
    pub fn all(source: &Source, damaged: &mut Vec<(ObjectName, Damaged)>) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for &id in &source.snapshots {
            match source.load::<Snapshot>(ObjectId { kind: Kind::Snapshot, name: id }) {
                Ok(snapshot) => {
                    let Snapshot { time, tree, hostname, paths, imported, .. } = &snapshot;
                    let own = vault::name_of(&serde_json::to_vec(&(time, tree, hostname, paths))?);
                    all.push(Self { id, mark: imported.unwrap_or(own), snapshot });
                }
                Err(error) => damaged.push((id, error.downcast()?)),
            }
        }
        all.sort_by_key(|original| (original.snapshot.time, original.id));
        Ok(all)
    }

    /// Its copy among the vault's snapshots. In an export of the vault, it is its own.
    pub fn copy_in<'a>(&self, all: &'a [Listed]) -> Option<&'a Listed> {
        let is_copy = |it: &Snapshot| it.imported == Some(self.mark);
        all.iter()
            .find(|it| it.snapshot.as_ref().is_some_and(|own| is_copy(own) || it.id() == self.id))
    }
}

/// What came of one snapshot.
pub struct Imported {
    pub id: ObjectName,
    pub summary: Summary,
    pub left_out: Problems,
}

/// One run.
pub struct Import<'a> {
    source: &'a Source,
    vault: &'a Vault,
    copied: Copied,
    /// What the trees in `copied` need, which nobody looks into again.
    needs: Stamps,
    /// The device whose own history this is, if it is.
    pub device: Option<PublicKey>,
}

impl<'a> Import<'a> {
    /// Nothing is copied yet.
    pub fn new(source: &'a Source, vault: &'a Vault) -> Self {
        Self { source, vault, copied: Copied::new(), needs: Stamps::default(), device: None }
    }

    /// Imports a snapshot that comes after `earlier`, and returns once the gateway has it. The error
    /// is [`Damaged`] if the source has nothing of it.
    pub fn one(
        &mut self,
        original: &Original,
        earlier: &[Original],
        progress: &dyn Progress,
    ) -> Result<Imported> {
        let (vault, theirs) = (self.vault, &original.snapshot);
        let Layout { around, paths } = self.layout(theirs)?;
        let lease = Lease::take(vault, Task::Backup)?;
        let mut index = Index::load(vault)?;
        // Until the snapshot is stored, nothing holds on to the trees that this adds.
        let (mut copied, mut needs) =
            (std::mem::take(&mut self.copied), std::mem::take(&mut self.needs));
        let there = index.packs.iter().chain(&index.objects).filter(|it| !it.lost);
        if !needs.without(&there.map(|it| it.stamp).collect()).is_empty() {
            (copied, needs) = Default::default();
        }
        let journal = Journal::open(vault);
        let adopted = index.adopt(journal.left_by_others());
        let all = snapshot::list(vault)?;
        let is_alike = |it: &&Original| {
            (&it.snapshot.hostname, &it.snapshot.paths) == (&theirs.hostname, &theirs.paths)
        };
        let parent =
            earlier.iter().rev().filter(is_alike).find_map(|it| Some((it, it.copy_in(&all)?)));
        let place: PathBuf = ["/"].into_iter().chain(around.iter().map(String::as_str)).collect();
        let earlier = match parent {
            Some((before, copy)) => {
                let ours = folder_at(&mut TreeReader::new(vault, &index), copy, &place)?;
                ours.map(|ours| (before.snapshot.tree, ours))
            }
            None => None,
        };

        let (mut found, mut root) = (Found::after(0, progress), Node::default());
        let sent =
            writer::write_packs(vault, (&lease, &index), &|pack| journal.record(pack), |packs| {
                adopted.into_iter().try_for_each(|pack| packs.keep(pack))?;
                blobs::with_sealers(vault, &index, packs, |sink| {
                    let mut copier = Copier {
                        blobs: self.source.blobs(),
                        trees: TreeReader::new(vault, &index),
                        content: ContentReader::new(vault, sink, progress),
                        copied: &mut copied,
                        found: &mut found,
                        path: place,
                    };
                    copier.folder(&mut root, theirs.tree, earlier, around.len())?;
                    // restic gives these permissions to what it restores from an export.
                    let permissions = [0o700].into_iter().chain(std::iter::repeat(0o755));
                    for (name, permissions) in around.iter().rev().zip(permissions) {
                        root = enclose(&mut copier, name, permissions, std::mem::take(&mut root))?;
                    }
                    copier.found.summary.data_added = copier.content.blobs.added_bytes;
                    Ok(())
                })
            })?;
        let Found { mut summary, left_out, gaps, .. } = found;
        summary.data_added_packed = sent;
        summary.left_out = left_out.count + theirs.summary.left_out;
        let snapshot = Snapshot {
            parent: parent.map(|(_, copy)| copy.id()),
            tree: root.subtree.unwrap_or_default(),
            paths,
            summary,
            device: self.device,
            sequence: 0,
            missing: [&theirs.missing[..], &root.missing].concat(),
            gaps_mark: (!gaps.is_empty()).then(|| gaps::mark(&gaps)).or(theirs.gaps_mark),
            imported: Some(original.mark),
            ..theirs.clone()
        };
        let needs = needs.with(&index.relied_on());
        let id = partial::save(vault, &lease, &snapshot, &needs)?;
        vault.confirm(id, snapshot.time)?;
        journal.clear();
        (self.copied, self.needs) = (copied, needs.with(&lease.stored()));
        Ok(Imported { id, summary, left_out })
    }

    fn layout(&self, snapshot: &Snapshot) -> Result<Layout> {
        let mut blobs = self.source.blobs();
        let top = blobs.tree(snapshot.tree)?.nodes;
        let top: Vec<_> = top.iter().map(|node| node.name.to_string_lossy().into_owned()).collect();
        let mut has = |names: &[&str]| {
            let mut folder = Some(snapshot.tree);
            for name in names {
                let nodes = match folder.map(|id| blobs.tree(id)) {
                    None => return Ok(false),
                    // The copy will tell of it.
                    Some(Err(error)) if error.is::<Damaged>() => return Ok(true),
                    Some(tree) => tree?.nodes,
                };
                match nodes.iter().find(|node| node.name.to_string_lossy() == *name) {
                    Some(node) => folder = node.subtree,
                    None => return Ok(false),
                }
            }
            Ok(true)
        };
        layout::find(&snapshot.paths, &top, &mut has)
    }
}

/// The tree at `path` in a snapshot of the vault, if that can be had.
fn folder_at(trees: &mut TreeReader<'_>, listed: &Listed, path: &Path) -> Result<Option<BlobId>> {
    let node = vault::undamaged(trees.find(listed.readable()?.tree, path))?;
    Ok(node.and_then(|node| node.subtree))
}

/// A root whose only entry is the folder `name`, which holds what the root `inner` did.
fn enclose(
    copier: &mut Copier<'_, '_, '_>,
    name: &str,
    permissions: u32,
    inner: Node,
) -> Result<Node> {
    let mut folder = Node::stand_in(name.as_ref(), inner.subtree.unwrap_or_default(), permissions);
    (folder.missing, folder.is_missing_below) = (inner.missing, inner.is_missing_below);
    let mut tree = TreeBuilder::default();
    tree.push(&folder)?;
    let mut root = Node::folder("".as_ref(), copier.store(tree)?);
    root.is_missing_below = folder.is_missing_below || !folder.missing.is_empty();
    Ok(root)
}
