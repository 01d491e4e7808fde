//! Where each blob is. Only packs that the gateway lists and has not lost are in it.

use std::{
    collections::{BTreeMap, HashMap},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName, Stamp};
use porch_wire::{lan::ObjectInfo, stamps::Stamps};
use serde::{Deserialize, Serialize};

use super::{
    BlobId, Vault, digest, is_damage,
    pack::{Blob, BlobKind, PackContents},
};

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
}

impl Index {
    /// Reads the index.
    pub fn load(vault: &Vault) -> Result<Self> {
        let mut objects = vault.list(Kind::Index)?;
        loop {
            // Packs are stored before their index and removed after it, so an index that is still there
            // after this listing has all its packs in it.
            let (packs, later) = (vault.list(Kind::Pack)?, vault.list(Kind::Index)?);
            if objects.iter().all(|it| later.binary_search_by_key(&it.name, |it| it.name).is_ok()) {
                return Self::read(vault, objects, packs);
            }
            objects = later;
        }
    }

    /// The same with what prunes have removed, for a reader that began before them.
    pub fn load_with_trash(vault: &Vault) -> Result<Self> {
        let Some(tracker) = vault.store.tracker() else { return Self::load(vault) };
        let all = |kind| anyhow::Ok([vault.list(kind)?, tracker.trashed(kind)?].concat());
        Self::read(vault, all(Kind::Index)?, all(Kind::Pack)?)
    }

    fn read(vault: &Vault, objects: Vec<ObjectInfo>, packs: Vec<ObjectInfo>) -> Result<Self> {
        let other_packs = packs.into_iter().map(|pack| (pack.name, pack)).collect();
        let mut index = Self { other_packs, ..Self::default() };
        for &ObjectInfo { name, lost, stamp, .. } in &objects {
            let object = ObjectId { kind: Kind::Index, name };
            if lost {
                index.unreadable.push(format!("{object} is missing"));
                continue;
            }
            match packs_in(vault, object) {
                Ok(packs) => {
                    for pack in &packs {
                        index.has_dead_entries |= !index.insert(pack, Some(stamp));
                    }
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
        let adopted: Vec<_> = packs.filter(|pack| self.insert(pack, None)).collect();
        if !adopted.is_empty() {
            self.sort();
        }
        adopted
    }

    /// The position in [`Self::entries`] of a blob.
    pub fn position(&self, kind: BlobKind, id: BlobId) -> Option<usize> {
        let key = |entry: &Entry| (entry.blob.id, entry.blob.kind);
        let at = self.entries.partition_point(|entry| key(entry) < (id, kind));
        (key(self.entries.get(at)?) == (id, kind)).then_some(at)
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

    fn insert(&mut self, contents: &PackContents, listed_in: Option<Stamp>) -> bool {
        let Some(&info) = self.other_packs.get(&contents.id) else { return false };
        if info.lost {
            let data = contents.blobs.iter().filter(|blob| blob.kind == BlobKind::Data);
            self.lost.extend(data.filter_map(|blob| Some((blob.id, [info.stamp, listed_in?]))));
            return false;
        }
        self.uses.push((listed_in, false.into()));
        self.other_packs.remove(&contents.id);
        let pack = self.packs.len() as u32;
        self.packs.push(info);
        self.entries.extend(contents.blobs.iter().map(|&blob| Entry { blob, pack }));
        true
    }

    fn sort(&mut self) {
        // The first bytes nearly always decide, and compare in one step.
        let start = |entry: &Entry| entry.blob.id.0.first_chunk().copied().map(u64::from_be_bytes);
        let whole = |entry: &Entry| (entry.blob.id, entry.blob.kind, entry.pack);
        self.entries
            .sort_unstable_by(|a, b| start(a).cmp(&start(b)).then_with(|| whole(a).cmp(&whole(b))));
    }
}

/// What one index object lists.
fn packs_in(vault: &Vault, object: ObjectId) -> Result<Vec<PackContents>> {
    let (cache, name) = (vault.cache.as_ref(), object.name);
    let open = |mut sealed: Vec<u8>| digest::decode(name, vault.cipher.open(&mut sealed).ok()?);
    if let Some(packs) = cache.and_then(|cache| cache.digest(name)).and_then(open) {
        return Ok(packs);
    }
    let IndexObject { packs } = vault.load(object)?;
    if let Some(cache) = cache {
        cache.put_digest(name, &vault.cipher.sealed(&digest::encode(name, &packs)));
    }
    Ok(packs)
}
