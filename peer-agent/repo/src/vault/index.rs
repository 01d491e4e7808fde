//! Where each blob is. Only packs that the gateway lists and has not lost are in it.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName};
use porch_wire::lan::ObjectInfo;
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
    pub objects: Vec<ObjectName>,
    /// Why some index objects could not be read.
    pub unreadable: Vec<String>,
    /// Some index object lists a pack that is gone, lost or listed twice.
    pub has_dead_entries: bool,
}

impl Index {
    /// Reads the index.
    pub fn load(vault: &Vault) -> Result<Self> {
        // Packs are stored before their index, so this order never finds an index ahead of them.
        let objects = vault.list(Kind::Index)?;
        let packs = vault.list(Kind::Pack)?;
        let other_packs = packs.into_iter().map(|pack| (pack.name, pack)).collect();
        let mut index = Self { other_packs, ..Self::default() };
        for ObjectInfo { name, lost, .. } in objects {
            let object = ObjectId { kind: Kind::Index, name };
            index.objects.push(name);
            if lost {
                index.unreadable.push(format!("{object} is missing"));
                continue;
            }
            match packs_in(vault, object) {
                Ok(packs) => {
                    for pack in &packs {
                        index.has_dead_entries |= !index.insert(pack);
                    }
                }
                Err(error) if is_damage(&error) => index.unreadable.push(error.to_string()),
                Err(error) => return Err(error),
            }
        }
        index.sort();
        Ok(index)
    }

    /// Adds those of `packs` that are on the gateway and in no index object, and returns them.
    pub fn adopt(&mut self, packs: impl Iterator<Item = PackContents>) -> Vec<PackContents> {
        let adopted: Vec<_> = packs.filter(|pack| self.insert(pack)).collect();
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

    /// Every entry of a blob.
    pub fn copies(&self, kind: BlobKind, id: BlobId) -> impl Iterator<Item = &Entry> {
        let from = self.position(kind, id).unwrap_or(self.entries.len());
        self.entries[from..].iter().take_while(move |it| (it.blob.id, it.blob.kind) == (id, kind))
    }

    /// The entry of a blob.
    pub fn find(&self, kind: BlobKind, id: BlobId) -> Option<&Entry> {
        self.position(kind, id).map(|at| &self.entries[at])
    }

    /// Whether every one of these data blobs can be had.
    pub fn has_all(&self, content: &[BlobId]) -> bool {
        content.iter().all(|&id| self.position(BlobKind::Data, id).is_some())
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

    fn insert(&mut self, contents: &PackContents) -> bool {
        let Some(&info) = self.other_packs.get(&contents.id).filter(|info| !info.lost) else {
            return false;
        };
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
