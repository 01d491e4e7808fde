//! What takes the space of a vault, and what would go with a snapshot, a device or a path.
//!
//! All snapshots are walked as one tree, so each version of a folder is read once. A blob counts for
//! every path that has it, and is freed only with the last.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::limits;

use crate::{
    spelling,
    time::Time,
    vault::{
        self, BlobId, Vault, index::Index, pack::BlobKind, reader::TreeReader, snapshot::Listed,
    },
};

/// So many of the largest files are named.
const LARGEST_MAX: usize = 10;

/// What one path takes over all history. Bytes are as they are stored: compressed, and each once.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Share {
    pub path: PathBuf,
    pub is_folder: bool,
    /// The newest snapshot of its device and folders has it.
    pub is_current: bool,
    pub bytes: u64,
    /// Of those, what no snapshot from before the recent ones has.
    pub grown_bytes: u64,
    /// Of those, what no other path has.
    pub own_bytes: u64,
}

/// The answer.
#[derive(Debug, Default)]
pub struct Usage {
    /// What was asked for; with no path, the whole vault.
    pub whole: Share,
    /// Its entries, or else the folders that were backed up. The largest come first.
    pub parts: Vec<Share>,
    pub largest_files: Vec<Share>,
    /// For each snapshot, what no other has.
    pub snapshots: Vec<u64>,
    /// For each device, the position of its last snapshot, and what no other device has.
    pub devices: Vec<(usize, u64)>,
    /// What no snapshot has, and a prune could free.
    pub unused_bytes: u64,
    /// Folders whose lists are lost, so that nothing under them is counted.
    pub unread_folders: u64,
}

/// How many of some kind have a thing.
#[derive(Clone, Copy, Default, PartialEq)]
struct Sole(u32);

impl Sole {
    const NONE: Self = Self(0);
    const MANY: Self = Self(u32::MAX);

    fn one(position: usize) -> Self {
        Self(position as u32 + 1)
    }

    fn join(self, other: Self) -> Self {
        if self == Self::NONE || self == other { other } else { Self::MANY }
    }

    fn position(self) -> Option<usize> {
        (self != Self::NONE && self != Self::MANY).then(|| self.0 as usize - 1)
    }
}

/// The snapshots that have a tree or a blob.
#[derive(Clone, Copy, Default)]
struct Holders {
    snapshot: Sole,
    device: Sole,
    is_old: bool,
    is_current: bool,
}

impl Holders {
    fn join(&mut self, other: Self) {
        (self.snapshot, self.device) =
            (self.snapshot.join(other.snapshot), self.device.join(other.device));
        self.is_old |= other.is_old;
        self.is_current |= other.is_current;
    }
}

/// What is known of one entry of the index.
#[derive(Clone, Copy, Default)]
struct Use {
    holders: Holders,
    /// The last of the parts that has it.
    part: Sole,
    is_in_other_parts: bool,
    is_inside: bool,
    is_outside: bool,
    paths: u8,
}

/// One name in a folder, over all history.
#[derive(Default)]
struct Versions {
    is_current: bool,
    /// Positions in the index.
    blobs: Vec<u32>,
    trees: BTreeMap<BlobId, Holders>,
}

struct Survey<'a> {
    trees: TreeReader<'a>,
    focus: PathBuf,
    /// The paths of the parts, unless those are the entries of `focus`.
    tops: BTreeSet<PathBuf>,
    uses: Vec<Use>,
    largest: Vec<(Share, Vec<u32>)>,
    usage: Usage,
}

/// Looks at `path`, or at everything. Snapshots from `recent` on count as growth.
pub fn of(
    vault: &Vault,
    index: &Index,
    all: &[Listed],
    path: Option<&Path>,
    recent: Time,
) -> Result<Usage> {
    let mut tops = if path.is_none() { outermost_sources(all) } else { BTreeSet::new() };
    let only = (tops.len() == 1).then(|| tops.pop_first()).flatten();
    let focus = path.map(Path::to_owned).or(only).unwrap_or("/".into());
    let usage = Usage { snapshots: vec![0; all.len()], ..Usage::default() };
    let (trees, uses) = (TreeReader::new(vault, index), vec![Use::default(); index.entries.len()]);
    let mut survey = Survey { trees, focus, tops, uses, largest: Vec::new(), usage };
    let roots = survey.roots(all, recent);
    survey.visit("/".as_ref(), roots, None, 0)?;
    Ok(survey.finish())
}

fn outermost_sources(all: &[Listed]) -> BTreeSet<PathBuf> {
    let sources: BTreeSet<_> =
        all.iter().flat_map(|it| &it.snapshot).flat_map(|it| it.sources()).collect();
    let is_inner = |path: &&PathBuf| path.ancestors().skip(1).any(|outer| sources.contains(outer));
    sources.iter().filter(|path| !is_inner(path)).cloned().collect()
}

impl Survey<'_> {
    fn roots(&mut self, all: &[Listed], recent: Time) -> Versions {
        let (mut roots, mut seen) = (Versions::default(), BTreeSet::new());
        let mut newest_first: Vec<_> = all.iter().enumerate().collect();
        newest_first.sort_by_key(|(_, listed)| (listed.is_partial(), Reverse(listed.rank)));
        for (at, listed) in newest_first {
            let Some(snapshot) = &listed.snapshot else { continue };
            let devices = &mut self.usage.devices;
            let known = devices.iter().position(|(last, _)| listed.is_by(all[*last].maker()));
            let device = known.unwrap_or_else(|| {
                devices.push((at, 0));
                devices.len() - 1
            });
            let new_sources =
                snapshot.sources().filter(|source| seen.insert((device, source.clone())));
            roots.trees.entry(snapshot.tree).or_default().join(Holders {
                snapshot: Sole::one(at),
                device: Sole::one(device),
                is_old: listed.believed < recent,
                is_current: new_sources.count() > 0,
            });
        }
        roots.is_current = true;
        roots
    }

    /// Counts all that ever was at `path`, which lies in `part` if that is known already.
    fn visit(
        &mut self,
        path: &Path,
        mut versions: Versions,
        mut part: Option<usize>,
        depth: usize,
    ) -> Result<()> {
        let (is_folder, is_current) = (!versions.trees.is_empty(), versions.is_current);
        let share = || Share { path: path.to_owned(), is_folder, is_current, ..Share::default() };
        let is_inside = part.is_some() || path.starts_with(&self.focus);
        if is_inside && part.is_none() {
            let is_part = match self.tops.is_empty() {
                true => path != self.focus,
                false => self.tops.contains(path),
            };
            if is_part {
                part = Some(self.usage.parts.len());
                self.usage.parts.push(share());
            } else if path == self.focus {
                self.usage.whole = share();
            }
        }
        let entries = self.entries(&mut versions, depth)?;
        versions.blobs.sort_unstable();
        versions.blobs.dedup();
        let bytes = versions.blobs.iter().map(|&at| self.count(at, is_inside, part)).sum();
        let is_large = self.largest.get(LARGEST_MAX - 1).map_or(0, |(last, _)| last.bytes) < bytes;
        if is_inside && !is_folder && is_large {
            let place = self.largest.partition_point(|(other, _)| other.bytes >= bytes);
            self.largest.insert(place, (Share { bytes, ..share() }, versions.blobs));
            self.largest.truncate(LARGEST_MAX);
        }
        entries.into_iter().try_for_each(|(name, inner)| {
            self.visit(&spelling::child(path, &name), inner, part, depth + 1)
        })
    }

    /// The entries of all versions of a folder. Their lists become its own blobs.
    fn entries(
        &mut self,
        folder: &mut Versions,
        depth: usize,
    ) -> Result<BTreeMap<OsString, Versions>> {
        let (index, mut entries) = (self.trees.index, BTreeMap::<_, Versions>::new());
        for (&id, &holders) in &folder.trees {
            let outline = match depth > limits::FOLDER_DEPTH_MAX {
                true => None,
                false => vault::undamaged(self.trees.outline(id).map(Some))?,
            };
            self.usage.unread_folders += u64::from(outline.is_none());
            let mut hold = |kind, id| {
                let at = index.position(kind, id)?;
                self.uses[at].holders.join(holders);
                Some(at as u32)
            };
            folder.blobs.extend(hold(BlobKind::Tree, id));
            for node in outline.into_iter().flat_map(|it| it.nodes) {
                let entry = entries.entry(node.name).or_default();
                entry.is_current |= holders.is_current;
                let blobs: Vec<_> =
                    node.content.iter().filter_map(|&id| hold(BlobKind::Data, id)).collect();
                if !entry.blobs.windows(blobs.len().max(1)).any(|known| known == blobs) {
                    entry.blobs.extend(blobs);
                }
                if let Some(subtree) = node.subtree {
                    entry.trees.entry(subtree).or_default().join(holders);
                }
            }
        }
        Ok(entries)
    }

    /// Notes that one more path has a blob, and gives its length.
    fn count(&mut self, at: u32, is_inside: bool, part: Option<usize>) -> u64 {
        let (len, used) = (self.len(at as usize), &mut self.uses[at as usize]);
        used.paths = used.paths.saturating_add(1);
        used.is_inside |= is_inside;
        used.is_outside |= !is_inside;
        if let Some(part) = part.filter(|part| used.part != Sole::one(*part)) {
            // A part is walked to its end before the next begins.
            used.is_in_other_parts = used.part != Sole::NONE;
            used.part = Sole::one(part);
            self.usage.parts[part].bytes += len;
        }
        len
    }

    fn len(&self, at: usize) -> u64 {
        self.trees.index.entries[at].blob.length.into()
    }

    fn finish(mut self) -> Usage {
        let mut usage = std::mem::take(&mut self.usage);
        for (at, used) in self.uses.iter().enumerate() {
            let len = self.len(at);
            let only = |is_so: bool| if is_so { len } else { 0 };
            usage.unused_bytes += only(used.paths == 0);
            used.holders.snapshot.position().into_iter().for_each(|at| usage.snapshots[at] += len);
            used.holders.device.position().into_iter().for_each(|at| usage.devices[at].1 += len);
            usage.whole.bytes += only(used.is_inside);
            usage.whole.grown_bytes += only(used.is_inside && !used.holders.is_old);
            usage.whole.own_bytes += only(used.is_inside && !used.is_outside);
            if let Some(part) = used.part.position().map(|at| &mut usage.parts[at]) {
                part.grown_bytes += only(!used.holders.is_old);
                part.own_bytes += only(!used.is_outside && !used.is_in_other_parts);
            }
        }
        usage.unused_bytes += self
            .trees
            .index
            .other_packs
            .values()
            .filter(|it| !it.leased)
            .map(|it| it.len)
            .sum::<u64>();
        for (file, blobs) in &self.largest {
            let sum = |counts: fn(&Use) -> bool| {
                let counted =
                    blobs.iter().map(|&at| at as usize).filter(|&at| counts(&self.uses[at]));
                counted.map(|at| self.len(at)).sum()
            };
            let (grown_bytes, own_bytes) = (sum(|it| !it.holders.is_old), sum(|it| it.paths == 1));
            usage.largest_files.push(Share { grown_bytes, own_bytes, ..file.clone() });
        }
        usage.parts.sort_by_key(|part| Reverse(part.bytes));
        usage.devices.sort_by_key(|(_, bytes)| Reverse(*bytes));
        usage
    }
}
