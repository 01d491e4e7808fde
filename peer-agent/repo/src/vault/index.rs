//! Where each blob is. Only packs that the gateway lists and has not lost are in it.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    io::Cursor,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use anyhow::{Context, Result};
use porch_core::ids::{Kind, ObjectId, ObjectName, Stamp};
use porch_wire::{lan::ObjectInfo, stamps::Stamps};
use serde::{Deserialize, Serialize};

use super::{
    BlobId, Vault,
    digest::{self, Excerpt, Wanted},
    is_damage,
    pack::{Blob, BlobKind, PackContents},
};

/// So many entries share a place in [`Index::starts`], and about a line of the processor's cache.
const ENTRIES_A_RANGE: usize = 2;

/// One index object.
#[derive(Default, Serialize, Deserialize)]
pub struct IndexObject {
    pub packs: Vec<PackContents>,
}

/// A blob, and the position of its pack in [`Index::packs`].
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    pub blob: Blob,
    pub pack: u32,
}

/// All index objects together.
#[derive(Default)]
pub struct Index {
    /// Sorted by id and kind. A blob that is in several packs has an entry for each.
    pub entries: Vec<Entry>,
    pub packs: Vec<ObjectInfo>,
    /// Packs on the gateway that are lost, or that no index object lists.
    pub other_packs: BTreeMap<ObjectName, ObjectInfo>,
    /// Every index object, readable or not.
    pub objects: Vec<ObjectInfo>,
    /// Why some index objects could not be read.
    pub unreadable: Vec<String>,
    /// Some index object lists a pack that is gone, lost or listed twice.
    pub has_dead_entries: bool,
    /// For each of `packs`, the index object that lists it, and whether it is relied on.
    uses: Vec<(Option<Stamp>, AtomicBool)>,
    /// For each blob of a lost pack, that pack and its index object.
    lost: HashMap<BlobId, [Stamp; 2]>,
    /// For each of equal ranges of ids, where its entries start; then their end.
    starts: Vec<u32>,
    /// The index objects whose data blobs have yet to be read, each with what became of its packs.
    unfinished: Vec<(ObjectName, Vec<Place>)>,
}

/// What became of a pack that an index object lists.
#[derive(Clone, Copy)]
enum Place {
    At(u32),
    /// With its stamp and that of the index object.
    Lost([Stamp; 2]),
    /// It is gone, or listed twice.
    Nowhere,
}

impl Index {
    /// Reads the index.
    pub fn load(vault: &Vault) -> Result<Self> {
        Self::load_live(vault, Wanted::All)
    }

    /// Reads only where the trees are. [`Self::add_data`] reads on.
    pub fn of_trees(vault: &Vault) -> Result<Self> {
        Self::load_live(vault, Wanted::Trees)
    }

    /// Reads where these data blobs are, or all of them. No others can be added afterwards.
    pub fn add_data(&mut self, vault: &Vault, ids: Option<&BTreeSet<BlobId>>) -> Result<()> {
        for (name, places) in std::mem::take(&mut self.unfinished) {
            match excerpt(vault, name, ids.map_or(Wanted::AllData, Wanted::Data)) {
                Ok(excerpt) => self.extend(excerpt.blobs, &places),
                Err(error) if is_damage(&error) => self.unreadable.push(error.to_string()),
                Err(error) => return Err(error),
            }
        }
        self.sort();
        Ok(())
    }

    fn load_live(vault: &Vault, wanted: Wanted<'_>) -> Result<Self> {
        let mut objects = vault.list(Kind::Index)?;
        loop {
            // Packs are stored before their index and removed after it, so an index that is still there
            // after this listing has all its packs in it.
            let (packs, later) = (vault.list(Kind::Pack)?, vault.list(Kind::Index)?);
            if objects.iter().all(|it| later.binary_search_by_key(&it.name, |it| it.name).is_ok()) {
                return Self::read(vault, objects, packs, wanted);
            }
            objects = later;
        }
    }

    /// The same with what prunes have removed, for a reader that began before them.
    pub fn load_with_trash(vault: &Vault) -> Result<Self> {
        let Some(tracker) = vault.store.tracker() else { return Self::load(vault) };
        let all = |kind| anyhow::Ok([vault.list(kind)?, tracker.trashed(kind)?].concat());
        Self::read(vault, all(Kind::Index)?, all(Kind::Pack)?, Wanted::All)
    }

    fn read(
        vault: &Vault,
        objects: Vec<ObjectInfo>,
        packs: Vec<ObjectInfo>,
        wanted: Wanted<'_>,
    ) -> Result<Self> {
        let other_packs = packs.into_iter().map(|pack| (pack.name, pack)).collect();
        let mut index = Self { other_packs, ..Self::default() };
        for &ObjectInfo { name, lost, stamp, .. } in &objects {
            let object = ObjectId { kind: Kind::Index, name };
            if lost {
                index.unreadable.push(format!("{object} is missing"));
                continue;
            }
            match excerpt(vault, name, wanted) {
                Ok(Excerpt { packs, blobs }) => {
                    let places: Vec<_> =
                        packs.iter().map(|it| index.place(*it, Some(stamp))).collect();
                    index.has_dead_entries |= places.iter().any(|it| !matches!(it, Place::At(_)));
                    index.extend(blobs, &places);
                    index
                        .unfinished
                        .extend(matches!(wanted, Wanted::Trees).then_some((name, places)));
                }
                Err(error) if is_damage(&error) => index.unreadable.push(error.to_string()),
                Err(error) => return Err(error),
            }
        }
        index.sort();
        Ok(Self { objects, ..index })
    }

    /// Adds those of `packs` that are on the gateway and in no index object, and returns them.
    pub fn adopt(&mut self, packs: impl Iterator<Item = PackContents>) -> Vec<PackContents> {
        let mut adopted = Vec::new();
        for pack in packs {
            if let place @ Place::At(_) = self.place(pack.id, None) {
                self.extend(pack.blobs.iter().map(|blob| (*blob, 0)), &[place]);
                adopted.push(pack);
            }
        }
        if !adopted.is_empty() {
            self.sort();
        }
        adopted
    }

    /// The position in [`Self::entries`] of a blob.
    pub fn position(&self, kind: BlobKind, id: BlobId) -> Option<usize> {
        let key = |entry: &Entry| (entry.blob.id, entry.blob.kind);
        let range = digest::page_of(id, self.starts.len().checked_sub(1)?);
        let (start, end) = (self.starts[range] as usize, self.starts[range + 1] as usize);
        let at = start + self.entries[start..end].partition_point(|entry| key(entry) < (id, kind));
        (at < end && key(&self.entries[at]) == (id, kind)).then_some(at)
    }

    /// Takes out the entries at these positions.
    pub fn remove(&mut self, is_removed: impl Fn(usize) -> bool) {
        let mut positions = 0..;
        self.entries.retain(|_| positions.next().is_some_and(|at| !is_removed(at)));
        self.sort();
    }

    /// The entry of a blob.
    pub fn find(&self, kind: BlobKind, id: BlobId) -> Option<&Entry> {
        self.position(kind, id).map(|at| &self.entries[at])
    }

    /// Whether every one of these data blobs can be had.
    pub fn has_all(&self, content: &[BlobId]) -> bool {
        content.iter().all(|&id| self.position(BlobKind::Data, id).is_some())
    }

    /// Whether a blob can be had. If so, it is relied on from now on.
    pub fn reuses(&self, kind: BlobKind, id: BlobId) -> bool {
        self.position(kind, id).map(|at| self.rely_on(at)).is_some()
    }

    /// The same for every one of these data blobs.
    pub fn reuses_all(&self, content: &[BlobId]) -> bool {
        content.iter().all(|&id| self.reuses(BlobKind::Data, id))
    }

    /// Notes that a snapshot needs the entry at this position.
    pub fn rely_on(&self, at: usize) {
        self.uses[self.entries[at].pack as usize].1.store(true, Relaxed);
    }

    /// Takes all that back.
    pub fn rely_on_nothing(&self) {
        self.uses.iter().for_each(|(_, is_relied_on)| is_relied_on.store(false, Relaxed));
    }

    /// The packs of those entries, and the index objects that list them.
    pub fn relied_on(&self) -> Stamps {
        let used = self
            .packs
            .iter()
            .zip(&self.uses)
            .filter(|(_, (_, is_relied_on))| is_relied_on.load(Relaxed));
        used.flat_map(|(pack, (listed_in, _))| [pack.stamp].into_iter().chain(*listed_in)).collect()
    }

    /// The lost pack that has a blob, and its index object.
    pub fn lost_original(&self, id: BlobId) -> Option<[Stamp; 2]> {
        self.lost.get(&id).copied()
    }

    /// The pack that holds `entry`.
    pub fn pack_of(&self, entry: &Entry) -> ObjectInfo {
        self.packs[entry.pack as usize]
    }

    /// For each of [`Self::packs`], the positions of its entries in the order of the pack.
    pub fn by_pack(&self) -> Vec<Vec<usize>> {
        let mut packs = vec![Vec::new(); self.packs.len()];
        for (at, entry) in self.entries.iter().enumerate() {
            packs[entry.pack as usize].push(at);
        }
        for pack in &mut packs {
            pack.sort_unstable_by_key(|&at| self.entries[at].blob.offset);
        }
        packs
    }

    fn place(&mut self, pack: ObjectName, listed_in: Option<Stamp>) -> Place {
        let Some(&info) = self.other_packs.get(&pack) else { return Place::Nowhere };
        if info.lost {
            return listed_in.map_or(Place::Nowhere, |index| Place::Lost([info.stamp, index]));
        }
        self.uses.push((listed_in, false.into()));
        self.other_packs.remove(&pack);
        self.packs.push(info);
        Place::At(self.packs.len() as u32 - 1)
    }

    /// Adds blobs, each of which comes with its position among `places`.
    fn extend(&mut self, blobs: impl IntoIterator<Item = (Blob, u32)>, places: &[Place]) {
        for (blob, at) in blobs {
            match places.get(at as usize) {
                Some(&Place::At(pack)) => self.entries.push(Entry { blob, pack }),
                Some(&Place::Lost(stamps)) if blob.kind == BlobKind::Data => {
                    self.lost.insert(blob.id, stamps);
                }
                _ => {}
            }
        }
    }

    fn sort(&mut self) {
        // The first bytes nearly always decide, and compare in one step.
        let start = |entry: &Entry| entry.blob.id.0.first_chunk().copied().map(u64::from_be_bytes);
        let whole = |entry: &Entry| (entry.blob.id, entry.blob.kind, entry.pack);
        self.entries
            .sort_unstable_by(|a, b| start(a).cmp(&start(b)).then_with(|| whole(a).cmp(&whole(b))));
        let ranges = self.entries.len() / ENTRIES_A_RANGE + 1;
        self.starts.clear();
        for (entry, at) in self.entries.iter().zip(0..) {
            self.starts.resize(digest::page_of(entry.blob.id, ranges) + 1, at);
        }
        self.starts.resize(ranges + 1, self.entries.len() as u32);
    }
}

/// What one index object lists of the `wanted` blobs.
fn excerpt(vault: &Vault, name: ObjectName, wanted: Wanted<'_>) -> Result<Excerpt> {
    let (cache, cipher) = (vault.cache.as_ref(), &vault.cipher);
    let cached = cache.and_then(|cache| cache.digest(name));
    if let Some(excerpt) = cached.and_then(|file| digest::read(cipher, name, file, wanted)) {
        return Ok(excerpt);
    }
    let IndexObject { packs } = vault.load(ObjectId { kind: Kind::Index, name })?;
    let bytes = digest::encode(cipher, name, &packs);
    cache.inspect(|cache| cache.put_digest(name, &bytes));
    digest::read(cipher, name, Cursor::new(bytes), wanted).context("an index is too large")
}
