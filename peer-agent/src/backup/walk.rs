//! Turns folders into trees, reading only the files that have changed.

use std::{
    ffi::OsStr,
    io::{self, Read, Seek},
    path::PathBuf,
};

use anyhow::{Context, Result};
use porch_core::limits;

use super::{
    Backup,
    blobs::BlobSink,
    chunker::{CHUNK_BYTES_MAX, Chunker},
    sources::{Route, Scope, Sources},
};
use crate::{
    interrupt,
    output::{Problems, progress::Meter, shown},
    platform::{self, Folder, NodeKind, Stat, Time},
    vault::{
        self, BlobId, Vault,
        index::Index,
        pack::BlobKind,
        reader::{self, TreeReader},
        snapshot::{Snapshot, Summary},
        tree::{Node, Tree, TreeBuilder},
    },
};

/// The coarsest clock of a file system (FAT's). A file changed this close to the last backup may
/// have changed again without its times showing it.
const CLOCK_GRAIN_SECONDS: i64 = 2;
/// A file that changes while it is read is read again, if it is small enough for that to help.
const READS_MAX: usize = 3;
const REREAD_BYTES_MAX: u64 = 64 << 20;

/// What a walk found.
#[derive(Default)]
pub struct Found {
    pub tree: BlobId,
    pub summary: Summary,
    pub left_out: Problems,
    pub unsteady: Problems,
}

/// Why an entry is not in the snapshot.
enum Failure {
    /// This entry cannot be read; the others may.
    Unreadable(io::Error),
    /// The backup cannot go on.
    Fatal(anyhow::Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Fatal(error)
    }
}

/// Where the walk is.
#[derive(Clone, Copy)]
struct Place<'s> {
    sources: &'s Sources,
    /// Set on the way to a source, and at one.
    route: Option<&'s Route>,
    /// Set at a source and under it.
    scope: Option<&'s Scope>,
    depth: usize,
}

pub struct Walker<'a, 'b> {
    backup: &'a Backup<'a>,
    earlier: Option<&'a Snapshot>,
    trees: TreeReader<'a>,
    blobs: &'a mut BlobSink<'b>,
    chunker: Chunker,
    /// The id of the chunk that holes are made of, once it has come up.
    zeros: Option<BlobId>,
    meter: &'a Meter,
    path: PathBuf,
    found: Found,
}

impl<'a, 'b> Walker<'a, 'b> {
    pub fn new(
        backup: &'a Backup<'a>,
        vault: &'a Vault,
        index: &'a Index,
        blobs: &'a mut BlobSink<'b>,
        meter: &'a Meter,
        earlier: Option<&'a Snapshot>,
    ) -> Self {
        let secret = vault.cipher.derive("porch 2026 chunker seed v1");
        let chunker = Chunker::new(u64::from_le_bytes(std::array::from_fn(|at| secret[at])));
        let (trees, path) = (TreeReader::new(vault, index), PathBuf::from("/"));
        Self {
            backup,
            earlier,
            trees,
            blobs,
            chunker,
            zeros: None,
            meter,
            path,
            found: Found::default(),
        }
    }

    /// Saves `sources` under their full paths.
    pub fn files(mut self, sources: &Sources) -> Result<Found> {
        let place = Place {
            sources,
            route: Some(&sources.root),
            scope: sources.root.scope.as_ref(),
            depth: 0,
        };
        let root = Folder::root().context("cannot open the root folder")?;
        let tree = self.tree(&root, place, self.earlier.map(|snapshot| snapshot.tree));
        self.finish(tree)
    }

    /// Saves `stream` as the one file of a snapshot.
    pub fn stream(mut self, name: &OsStr, stream: impl Read) -> Result<Found> {
        let (uid, gid) = platform::own_ids();
        let (modified, changed) = (Time::now(), Time::now());
        let stat =
            Stat { permissions: 0o600, uid, gid, modified, changed, links: 1, ..Stat::default() };
        let mut node = Node::new(name, &stat);
        self.path.push(name);
        let tree = self.read(stream, &mut node).and_then(|()| {
            self.count(&node, None);
            let mut tree = TreeBuilder::default();
            tree.push(&node).map_err(io::Error::from)?;
            Ok(self.blobs.add(BlobKind::Tree, &tree.finish())?)
        });
        self.finish(tree)
    }

    fn finish(mut self, tree: Result<BlobId, Failure>) -> Result<Found> {
        self.found.summary.data_added = self.blobs.added_bytes;
        match tree {
            Ok(tree) => Ok(Found { tree, ..self.found }),
            Err(Failure::Fatal(error)) => Err(error),
            Err(Failure::Unreadable(error)) => {
                Err(error).with_context(|| format!("cannot read {}", shown(&self.path)))
            }
        }
    }

    fn tree(
        &mut self,
        folder: &Folder,
        place: Place<'_>,
        earlier: Option<BlobId>,
    ) -> Result<BlobId, Failure> {
        let mut names = match place.scope {
            Some(scope) => scope.names(folder, place.route.is_some_and(|it| it.scope.is_some()))?,
            None => Vec::new(),
        };
        names.extend(place.route.iter().flat_map(|route| route.next.keys().cloned()));
        names.sort_unstable();
        names.dedup();
        let earlier = match earlier.map(|id| self.trees.tree(id)) {
            Some(Err(error)) if !vault::is_damage(&error) => return Err(error.into()),
            Some(Ok(tree)) => tree,
            _ => Tree::default(),
        };
        let mut tree = TreeBuilder::default();
        for name in names {
            interrupt::check().map_err(anyhow::Error::from)?;
            let route = place.route.and_then(|route| route.next.get(&name));
            let scope = route.and_then(|route| route.scope.as_ref()).or(place.scope);
            let inner = Place { route, scope, depth: place.depth + 1, ..place };
            self.path.push(&name);
            match self.entry(folder, &name, inner, earlier.get(&name)) {
                Ok(Some(node)) => tree.push(&node).map_err(io::Error::from)?,
                Ok(None) => {}
                // A file that was deleted a moment ago is as absent as one deleted yesterday.
                Err(Failure::Unreadable(error))
                    if error.kind() == io::ErrorKind::NotFound && route.is_none() => {}
                Err(Failure::Unreadable(error)) => {
                    self.found.left_out.add("left out", &self.path, error)
                }
                Err(fatal) => return Err(fatal),
            }
            self.path.pop();
        }
        Ok(self.blobs.add(BlobKind::Tree, &tree.finish())?)
    }

    fn entry(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        place: Place<'_>,
        earlier: Option<&Node>,
    ) -> Result<Option<Node>, Failure> {
        // Somebody who names a link, or a path through one, means what it leads to.
        let named = place.route.is_some();
        let stat = folder.stat(name, named)?;
        if !named
            && !place.scope.is_some_and(|scope| place.sources.admits(scope, &self.path, &stat))
        {
            return Ok(None);
        }
        let mut node = Node::new(name, &stat);
        match stat.kind {
            NodeKind::Folder if place.depth > limits::FOLDER_DEPTH_MAX => {
                return Err(io::Error::other(reader::too_deep()).into());
            }
            NodeKind::Folder => {
                let inner = match place.scope {
                    Some(_) => folder.folder(name, named)?,
                    None => folder.passage(name)?,
                };
                if place.scope.is_some() {
                    self.attach(&mut node, inner.own_attributes());
                } else if let Ok(attributes) = inner.attributes_of(".".as_ref()) {
                    node.set_attributes(attributes);
                }
                node.subtree = Some(self.tree(&inner, place, earlier.and_then(|it| it.subtree))?);
            }
            NodeKind::File => {
                match earlier.filter(|earlier| self.is_unchanged(&node, earlier)) {
                    Some(earlier) => {
                        node.content = Some(earlier.content().to_vec());
                        node.extended_attributes.clone_from(&earlier.extended_attributes);
                        self.meter.add(node.size);
                    }
                    None => node = self.file(folder, name, named)?,
                }
                self.count(&node, earlier);
            }
            _ => {
                if stat.kind == NodeKind::Link {
                    node.set_target(&folder.link_target(name)?);
                }
                self.attach(&mut node, folder.attributes_of(name));
            }
        }
        Ok(Some(node))
    }

    fn is_unchanged(&self, now: &Node, earlier: &Node) -> bool {
        let look = |node: &Node| (node.kind, node.size, node.modified(), node.ctime, node.inode);
        let settled = |snapshot: &Snapshot| {
            now.ctime < Time(snapshot.time.0.saturating_sub(CLOCK_GRAIN_SECONDS), snapshot.time.1)
        };
        !self.backup.reread
            && look(now) == look(earlier)
            && self.earlier.is_some_and(settled)
            && self.trees.index.has_all(earlier.content())
    }

    fn file(&mut self, folder: &Folder, name: &OsStr, follow: bool) -> Result<Node, Failure> {
        let mut file = folder.read(name, follow)?;
        let mut before = platform::stat(&file)?;
        if before.kind != NodeKind::File {
            return Err(io::Error::other("it stopped being a file while it was opened").into());
        }
        let mut reads = 1;
        loop {
            let mut node = Node::new(name, &before);
            // The bound ends the reading of a file that grows as fast as we read.
            self.read((&file).take(before.size.saturating_add(CHUNK_BYTES_MAX as u64)), &mut node)?;
            let after = platform::stat(&file)?;
            let steady = (after.size, after.modified) == (before.size, before.modified);
            if steady || reads == READS_MAX || after.size > REREAD_BYTES_MAX {
                if !steady {
                    let why = "it changed while it was read, and is saved as it was read";
                    self.found.unsteady.add("warning", &self.path, why);
                }
                self.attach(&mut node, platform::attributes(&file));
                return Ok(node);
            }
            file.rewind()?;
            (before, reads) = (after, reads + 1);
        }
    }

    /// Gives `node` the content of `stream`, and the size of exactly that.
    fn read(&mut self, mut stream: impl Read, node: &mut Node) -> Result<(), Failure> {
        let (mut content, mut size) = (Vec::new(), 0);
        self.chunker.reset();
        while let Some(chunk) = self.chunker.next(&mut stream)? {
            interrupt::check().map_err(anyhow::Error::from)?;
            let is_hole = chunk.len() == CHUNK_BYTES_MAX && vault::is_zeros(chunk);
            let id = match self.zeros.filter(|_| is_hole) {
                Some(id) => id,
                None => self.blobs.add(BlobKind::Data, chunk)?,
            };
            self.zeros = self.zeros.or(is_hole.then_some(id));
            content.push(id);
            size += chunk.len() as u64;
            self.meter.add(chunk.len() as u64);
        }
        (node.content, node.size) = (Some(content), size);
        Ok(())
    }

    /// Attributes that cannot be read are no reason to leave the content out.
    fn attach(&mut self, node: &mut Node, attributes: io::Result<platform::Attributes>) {
        match attributes {
            Ok(attributes) => node.set_attributes(attributes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => {
                // The next backup must look again.
                node.ctime = Time::default();
                let why = format!("its extended attributes cannot be read: {error}");
                self.found.left_out.add("partly left out", &self.path, why);
            }
        }
    }

    fn count(&mut self, node: &Node, earlier: Option<&Node>) {
        let summary = &mut self.found.summary;
        summary.total_files_processed += 1;
        summary.total_bytes_processed = summary.total_bytes_processed.saturating_add(node.size);
        match earlier {
            Some(earlier) if earlier.content == node.content => {
                return summary.files_unmodified += 1;
            }
            Some(_) => summary.files_changed += 1,
            None => summary.files_new += 1,
        }
        if let Some(tell) = self.backup.dry_run {
            tell(&self.path);
        }
    }
}
