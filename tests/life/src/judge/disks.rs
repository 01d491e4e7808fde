//! What is really on the holders' disks, and what would survive of it.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use anyhow::Result;
use porch_core::ids::{BlockId, Hash, Kind, ObjectId, ObjectName};
use porch_repo::vault::BlobId;
use porch_store::blocks::BlockStore;

use crate::{home::Home, records::Records, side_vault};

/// A stripe, known by its manifest and not by its id.
pub struct Stripe {
    pub manifest: Hash,
    pub owner: usize,
    pub k: u16,
    pub n: u16,
    pub block_len: u64,
    /// Those of the home's own vault.
    pub objects: Vec<(ObjectId, u64)>,
    pub is_of_side_vault: bool,
}

#[derive(Clone)]
pub struct Block {
    pub holder: usize,
    pub index: u16,
    pub bytes: u64,
    pub stripe: Rc<Stripe>,
}

/// Every block, by its holder, which of that's stores has it, and its id.
#[derive(Default)]
pub struct Disks {
    blocks: BTreeMap<(usize, usize, BlockId), Block>,
    stripes: BTreeMap<Hash, Rc<Stripe>>,
}

impl Disks {
    /// Reads the stores again, checks each new block's bytes, and gives those blocks. With each comes
    /// whether its stripe is seen for the first time.
    pub fn read(&mut self, homes: &[Home]) -> Result<Vec<(Block, bool)>> {
        let (mut before, mut new) = (std::mem::take(&mut self.blocks), Vec::new());
        // A block that moves within a home has not arrived again.
        let mut had: BTreeSet<_> = before.keys().map(|(holder, _, id)| (*holder, *id)).collect();
        for (holder, home) in homes.iter().enumerate() {
            for (which, folder) in
                home.block_stores().iter().enumerate().filter(|(_, it)| it.exists())
            {
                let (store, mut files) = (BlockStore::at(folder), BTreeMap::new());
                store.for_each(|id, bytes| {
                    files.insert(id, bytes);
                    Ok(())
                })?;
                for (id, bytes) in files {
                    let block = match before.remove(&(holder, which, id)) {
                        Some(known) => known,
                        None => {
                            let (stripe, is_first) = self.stripe_of(&store, id, homes)?;
                            let block = Block { holder, index: id.index, bytes, stripe };
                            new.extend(had.insert((holder, id)).then(|| (block.clone(), is_first)));
                            block
                        }
                    };
                    self.blocks.insert((holder, which, id), block);
                }
            }
        }
        Ok(new)
    }

    /// Has all that a holder has read afresh, because its folder was exchanged.
    pub fn forget(&mut self, holder: usize) {
        self.blocks.retain(|(other, ..), _| *other != holder);
    }

    pub fn of(&self, owner: usize) -> impl Iterator<Item = &Block> + Clone {
        self.blocks.values().filter(move |block| block.stripe.owner == owner)
    }

    fn stripe_of(
        &mut self,
        store: &BlockStore,
        id: BlockId,
        homes: &[Home],
    ) -> Result<(Rc<Stripe>, bool)> {
        let checked = store.read(id)?.manifest;
        let manifest = Hash::of(checked.as_bytes());
        if let Some(known) = self.stripes.get(&manifest) {
            return Ok((known.clone(), false));
        }
        let owner = homes.iter().position(|home| home.id == id.owner).unwrap();
        let contents = checked.contents(&homes[owner].phrase.stripe_key())?;
        let is_of_side_vault = contents.vault == side_vault::NAME && !contents.pieces.is_empty();
        let pieces = contents.pieces.iter().filter(|_| !is_of_side_vault);
        let objects = pieces.map(|piece| (piece.object, piece.object_len)).collect();
        let (k, n, block_len) = (checked.k, checked.n, checked.block_len.into());
        let stripe =
            Rc::new(Stripe { manifest, owner, k, n, block_len, objects, is_of_side_vault });
        self.stripes.insert(manifest, stripe.clone());
        Ok((stripe, true))
    }
}

/// Each stripe among some blocks, with how many of their holders it can lose; below 0 if it is lost.
pub fn stripe_margins<'a>(blocks: impl Iterator<Item = &'a Block>) -> Vec<(&'a Stripe, i32)> {
    let mut found: BTreeMap<Hash, (&Stripe, BTreeSet<usize>, BTreeSet<u16>)> = BTreeMap::new();
    for block in blocks {
        let empty = || (&*block.stripe, BTreeSet::new(), BTreeSet::new());
        let (_, holders, indices) = found.entry(block.stripe.manifest).or_insert_with(empty);
        holders.insert(block.holder);
        indices.insert(block.index);
    }
    let margin = |(stripe, holders, indices): (&'a Stripe, BTreeSet<usize>, BTreeSet<u16>)| {
        // Holders of the same index stand in for each other.
        let is_readable = indices.len() >= stripe.k.into();
        (stripe, if is_readable { holders.len() as i32 - i32::from(stripe.k) } else { -1 })
    };
    found.into_values().map(margin).collect()
}

/// How many holders each object and blob of one owner can lose after a fire.
pub struct Margins {
    objects: BTreeMap<ObjectId, i32>,
    blobs: BTreeMap<BlobId, i32>,
}

impl Margins {
    pub fn of<'a>(blocks: impl Iterator<Item = &'a Block>, records: &Records) -> Self {
        Self::with(blocks, &[], records)
    }

    /// Each time that an object is among those `in_buckets`, it can lose one more place.
    pub fn with<'a>(
        blocks: impl Iterator<Item = &'a Block>,
        in_buckets: &[ObjectId],
        records: &Records,
    ) -> Self {
        let mut margins = Self { objects: BTreeMap::new(), blobs: BTreeMap::new() };
        for (stripe, margin) in stripe_margins(blocks) {
            stripe
                .objects
                .iter()
                .for_each(|(object, _)| raise(&mut margins.objects, *object, margin));
        }
        for object in in_buckets {
            let margin = margins.objects.entry(*object).or_insert(-1);
            *margin = (*margin).max(-1) + 1;
        }
        // A blob is of use only in a pack that an index lists.
        let mut packs = BTreeMap::new();
        for (index, listed) in
            margins.objects.iter().filter(|(object, _)| object.kind == Kind::Index)
        {
            for pack in &records.indexes[&index.name] {
                raise(&mut packs, *pack, margins.object(Kind::Pack, *pack).min(*listed));
            }
        }
        for (pack, margin) in packs {
            records.packs[&pack].iter().for_each(|blob| raise(&mut margins.blobs, *blob, margin));
        }
        margins
    }

    pub fn object(&self, kind: Kind, name: ObjectName) -> i32 {
        self.objects.get(&ObjectId { kind, name }).copied().unwrap_or(-1)
    }

    pub fn blob(&self, blob: BlobId) -> i32 {
        self.blobs.get(&blob).copied().unwrap_or(-1)
    }

    /// The objects that would outlast a fire.
    pub fn survivors(&self) -> impl Iterator<Item = ObjectId> {
        self.objects.iter().filter(|(_, margin)| **margin >= 0).map(|(object, _)| *object)
    }

    pub fn snapshot(&self, name: ObjectName, records: &Records) -> i32 {
        let blobs = records.snapshots[&name].needs().map(|blob| self.blob(blob));
        let own =
            [self.object(Kind::Snapshot, name), self.object(Kind::Config, ObjectId::CONFIG.name)];
        blobs.chain(own).min().unwrap()
    }
}

fn raise<K: Ord>(margins: &mut BTreeMap<K, i32>, key: K, margin: i32) {
    margins.entry(key).and_modify(|best| *best = margin.max(*best)).or_insert(margin);
}
