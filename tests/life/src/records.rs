//! What a home's devices have sent, as somebody with the key would note it on the way. The judge
//! goes by this, and not by what the gateway or the devices believe.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName, PublicKey, Stamp};
use porch_owner::{
    Owner,
    vault::{OWN_VAULT, list},
};
use porch_repo::{
    backup::blobs::BlobSink,
    cipher::Cipher,
    vault::{
        self, BlobId,
        index::{Index, IndexObject},
        snapshot::Snapshot,
    },
};
use porch_wire::lan::{ObjectInfo, Reply, Request};
use tokio::time::Instant;

use crate::{device::FOLDERS, files::Folder};

/// What a root tree stands for.
pub struct Contents {
    pub folders: BTreeMap<String, Folder>,
    pub trees: Vec<BlobId>,
}

/// A snapshot that was sent.
pub struct Saved {
    /// Its place among them.
    pub number: usize,
    pub device: PublicKey,
    pub is_partial: bool,
    pub contents: Arc<Contents>,
}

impl Saved {
    /// All blobs that it needs.
    pub fn needs(&self) -> impl Iterator<Item = BlobId> {
        let files = self.contents.folders.values().flat_map(|folder| folder.0.values());
        files.map(|file| file.blob).chain(self.contents.trees.iter().copied())
    }
}

/// What a prune said of a pack.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Removal {
    Replaced,
    Dead,
}

#[derive(Default)]
pub struct Records {
    pub objects: BTreeMap<ObjectId, Arc<[u8]>>,
    /// The blobs of each pack that some index lists.
    pub packs: BTreeMap<ObjectName, Vec<BlobId>>,
    pub indexes: BTreeMap<ObjectName, Vec<ObjectName>>,
    pub snapshots: BTreeMap<ObjectName, Saved>,
    pub contents: BTreeMap<BlobId, Arc<Contents>>,
    pub forgotten: BTreeSet<ObjectName>,
    /// For each snapshot, the latest moment for which the gateway may take it to stand.
    pub fresh: BTreeMap<ObjectName, Instant>,
    /// Those that were forgotten by a person's command, and those that the keep rules must not take.
    pub forgotten_by_hand: BTreeSet<ObjectName>,
    pub held: BTreeSet<ObjectName>,
    /// The packs that a prune removed, and whether it called them dead.
    pub removed: BTreeMap<ObjectName, Removal>,
    /// The packs of backups that were stopped.
    pub mistakes: BTreeSet<ObjectName>,
    /// Of which number the running rewrite takes out multiples, and what each rewritten snapshot was.
    pub rewriting: u64,
    formers: BTreeMap<ObjectName, ObjectName>,
    /// The packs that had been removed when an erasure began.
    pub erased: BTreeSet<ObjectName>,
    /// The packs that were listed, by their stamps.
    stamped: BTreeMap<Stamp, ObjectName>,
}

impl Records {
    /// Notes an object that is about to be sent.
    pub fn sending(&mut self, object: ObjectId, bytes: &[u8], cipher: &Cipher) -> Result<()> {
        self.objects.insert(object, bytes.into());
        if object.kind == Kind::Index {
            let IndexObject { packs } = vault::decode(cipher, object, bytes.to_vec())?;
            self.indexes.insert(object.name, packs.iter().map(|pack| pack.id).collect());
            for pack in packs {
                self.packs.insert(pack.id, pack.blobs.iter().map(|blob| blob.id).collect());
            }
        } else if object.kind == Kind::Snapshot {
            let snapshot: Snapshot = vault::decode(cipher, object, bytes.to_vec())?;
            let saved = Saved {
                number: self
                    .formers
                    .get(&object.name)
                    .map_or(self.snapshots.len(), |it| self.snapshots[it].number),
                device: snapshot.device.unwrap(),
                is_partial: snapshot.is_partial,
                contents: self.contents[&snapshot.tree].clone(),
            };
            self.snapshots.insert(object.name, saved);
        }
        Ok(())
    }

    /// Notes the pages of a listing.
    pub fn listed(&mut self, request: &Request, pages: &[Reply]) {
        for page in pages {
            if let (Request::List { kind: Kind::Pack }, Reply::Objects(packs)) = (request, page) {
                self.stamped.extend(packs.iter().map(|pack| (pack.stamp, pack.name)));
            }
        }
    }

    /// Notes a request that the gateway may just have carried out.
    pub fn tried(&mut self, request: &Request) {
        let name = match *request {
            Request::Put { object: ObjectId { kind: Kind::Snapshot, name }, .. } => name,
            Request::Seen { snapshot, .. } => snapshot,
            _ => return,
        };
        let former = self.formers.get(&name).filter(|_| matches!(request, Request::Put { .. }));
        self.fresh.insert(name, former.map_or(Instant::now(), |former| self.fresh[former]));
    }

    /// Notes a request that the gateway has carried out.
    pub fn done(&mut self, request: &Request) {
        match request {
            Request::Expire { snapshots } => self.forgotten.extend(snapshots),
            Request::Hold { snapshot, .. } => drop(self.held.insert(*snapshot)),
            &Request::Succeed { former, snapshot, .. } => {
                let mut folders = self.snapshots[&former].contents.folders.clone();
                folders
                    .entry(FOLDERS[0].into())
                    .and_modify(|it| it.take_out_albums(self.rewriting));
                let saved = Contents::save(&folders, &mut BlobSink::discarding(&Index::default()));
                self.contents.extend(saved.map(|(root, contents)| (root, Arc::new(contents))));
                self.formers.insert(snapshot, former);
                self.held.extend(self.held.contains(&former).then_some(snapshot));
            }
            Request::Erase { begins: true } => self.erased.extend(self.removed.keys()),
            Request::Remove { objects } => {
                let named =
                    |kind| objects.iter().filter(move |it| it.kind == kind).map(|it| it.name);
                self.forgotten.extend(named(Kind::Snapshot));
                self.forgotten_by_hand.extend(named(Kind::Snapshot));
                self.removed.extend(named(Kind::Pack).map(|pack| (pack, Removal::Replaced)));
            }
            Request::Replace(step) => {
                for (stamps, removal) in
                    [(&step.replaced, Removal::Replaced), (&step.dead, Removal::Dead)]
                {
                    self.removed.extend(
                        stamps.iter().filter_map(|it| Some((*self.stamped.get(it)?, removal))),
                    );
                }
            }
            _ => {}
        }
    }

    /// The blobs in the packs that the gateway can give, and that one of its indexes lists.
    pub fn listed_blobs(&self, owner: &Owner) -> Result<BTreeSet<BlobId>> {
        let readable = |kind| -> Result<BTreeSet<ObjectName>> {
            Ok(all(owner, kind)?.into_iter().filter(|it| !it.lost).map(|it| it.name).collect())
        };
        let (indexes, packs) = (readable(Kind::Index)?, readable(Kind::Pack)?);
        let listed = indexes.iter().flat_map(|index| &self.indexes[index]);
        Ok(listed
            .filter(|it| packs.contains(it))
            .flat_map(|pack| &self.packs[pack])
            .copied()
            .collect())
    }
}

/// All objects of a kind that a gateway lists.
pub fn all(owner: &Owner, kind: Kind) -> Result<Vec<ObjectInfo>> {
    let mut all: Vec<ObjectInfo> = Vec::new();
    while let page @ [_, ..] =
        &list::page(owner, OWN_VAULT, kind, all.last().map(|it| it.name))?[..]
    {
        all.extend(page);
    }
    Ok(all)
}
