//! Reading another restic repository. Nothing there is changed, not even by a lock.

use std::{
    collections::BTreeSet,
    io::{self, Read},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    limits,
};
use porch_wire::lan::ObjectInfo;
use serde::{Deserialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use crate::{
    cipher::{Cipher, MasterKey, base64},
    store::{self, Store},
    vault::{
        self, BlobId, Damaged,
        index::{Entry, IndexObject},
        pack::{BlobKind, Opener},
        short,
        tree::Tree,
    },
};

/// A repository, opened with its password.
pub struct Source {
    store: Box<dyn Store>,
    cipher: Cipher,
    indexes: BTreeSet<ObjectName>,
    /// Sorted by id and kind.
    entries: Vec<Entry>,
    packs: Vec<ObjectName>,
    /// The snapshots that were there before the index was read, and so are all in it.
    pub snapshots: BTreeSet<ObjectName>,
}

#[derive(Deserialize)]
struct KeyFile {
    #[serde(rename = "N")]
    n: u64,
    r: u32,
    p: u32,
    #[serde(with = "base64")]
    salt: Vec<u8>,
    #[serde(with = "base64")]
    data: Vec<u8>,
}

#[derive(Deserialize)]
struct Config {
    version: u64,
}

impl Source {
    /// Opens it with restic's password, and reads its index.
    pub fn open(store: Box<dyn Store>, password: &[u8]) -> Result<Self> {
        let key = master_key(&*store, password)?;
        Self::with_key(store, &key)
    }

    /// The same with the key that the password opens.
    pub fn with_key(store: Box<dyn Store>, key: &MasterKey) -> Result<Self> {
        let (snapshots, indexes) = (names(&*store, Kind::Snapshot)?, names(&*store, Kind::Index)?);
        let (cipher, entries, packs) = (Cipher::new(key), Vec::new(), Vec::new());
        let mut source = Self { store, cipher, indexes, entries, packs, snapshots };
        let Config { version } = source.load(ObjectId::CONFIG)?;
        ensure!(
            matches!(version, 1 | 2),
            "the repository has format version {version}, which this Porch cannot read; upgrade Porch here"
        );
        for &name in &source.indexes {
            let index: IndexObject = source
                .load(ObjectId { kind: Kind::Index, name })
                .context("cannot read the repository's index; run `restic repair index` first")?;
            for contents in index.packs {
                let pack = source.packs.len() as u32;
                source.packs.push(contents.id);
                source.entries.extend(contents.blobs.iter().map(|&blob| Entry { blob, pack }));
            }
        }
        source.entries.sort_unstable_by_key(|entry| (entry.blob.id, entry.blob.kind));
        Ok(source)
    }

    /// Reads its config, an index or a snapshot.
    pub fn load<T: DeserializeOwned>(&self, object: ObjectId) -> Result<T> {
        let mut sealed = Vec::new();
        self.store.get(object, 0, None, &mut sealed)?;
        vault::decode(&self.cipher, object, sealed)
    }

    /// A reader of its blobs, for one thread.
    pub fn blobs(&self) -> Blobs<'_> {
        Blobs { source: self, opener: Opener::new(&self.cipher) }
    }

    /// Fails if a prune or an unplugged disk may be why something is missing.
    fn check_unchanged(&self) -> Result<()> {
        ensure!(
            names(&*self.store, Kind::Index).is_ok_and(|now| now.is_superset(&self.indexes)),
            "the repository was pruned or unplugged during the import"
        );
        Ok(())
    }
}

/// Reads blobs, and checks each against its name.
pub struct Blobs<'a> {
    source: &'a Source,
    opener: Opener<'a>,
}

impl Blobs<'_> {
    /// A blob's plain bytes, from the first of its copies that is sound.
    pub fn read(&mut self, kind: BlobKind, id: BlobId) -> Result<Vec<u8>> {
        let (entries, key) = (&self.source.entries, |it: &Entry| (it.blob.id, it.blob.kind));
        let from = entries.partition_point(|entry| key(entry) < (id, kind));
        let mut damage = Damaged(format!("blob {} is in no index", short(id)));
        for entry in entries[from..].iter().take_while(|entry| key(entry) == (id, kind)) {
            match self.read_copy(entry) {
                Ok(plain) => return Ok(plain),
                Err(error) => damage = error.downcast()?,
            }
        }
        self.source.check_unchanged()?;
        Err(damage.into())
    }

    /// A folder's entries.
    pub fn tree(&mut self, id: BlobId) -> Result<Tree> {
        Ok(Tree::parse(id, &self.read(BlobKind::Tree, id)?)?)
    }

    fn read_copy(&mut self, Entry { blob, pack }: &Entry) -> Result<Vec<u8>> {
        let object = ObjectId { kind: Kind::Pack, name: self.source.packs[*pack as usize] };
        let (start, len) = (blob.offset.into(), u64::from(blob.length).min(limits::BLOB_BYTES_MAX));
        let mut sealed = Vec::new();
        match self.source.store.get(object, start, Some(len), &mut sealed) {
            Err(error) if store::is_gone(&error) => bail!(Damaged(error.to_string())),
            read => read?,
        }
        Ok(self.opener.open(blob, &mut sealed, start)?.to_vec())
    }
}

/// One file's bytes. A read that fails leaves its cause in `failure`.
pub struct Content<'r, 'a> {
    blobs: &'r mut Blobs<'a>,
    ids: std::slice::Iter<'r, BlobId>,
    current: io::Cursor<Vec<u8>>,
    pub failure: Option<anyhow::Error>,
}

impl<'r, 'a> Content<'r, 'a> {
    /// The blobs `ids`, end to end.
    pub fn new(blobs: &'r mut Blobs<'a>, ids: &'r [BlobId]) -> Self {
        Self { blobs, ids: ids.iter(), current: io::Cursor::default(), failure: None }
    }
}

impl Read for Content<'_, '_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            let Some(id) = self.ids.next() else { break };
            match self.blobs.read(BlobKind::Data, *id) {
                Ok(plain) => self.current = io::Cursor::new(plain),
                Err(error) => {
                    self.failure = Some(error);
                    return Err(io::ErrorKind::InvalidData.into());
                }
            }
        }
        self.current.read(into)
    }
}

fn master_key(store: &dyn Store, password: &[u8]) -> Result<MasterKey> {
    for ObjectInfo { name, len, .. } in store.list(Kind::Key)? {
        let (key, mut bytes) = (ObjectId { kind: Kind::Key, name }, Vec::new());
        ensure!(len <= limits::TEXT_FILE_BYTES_MAX, "{key} is too large to be a key");
        store.get(key, 0, None, &mut bytes)?;
        if let Some(key) = serde_json::from_slice(&bytes).ok().and_then(|it| unlock(it, password)) {
            return Ok(key);
        }
    }
    bail!(
        "the password opens no key of the repository; it is the one that restic asks for, not Porch's recovery phrase"
    )
}

fn unlock(KeyFile { n, r, p, salt, mut data }: KeyFile, password: &[u8]) -> Option<MasterKey> {
    // restic chooses what takes it half a second, and at most 60 MB.
    let memory = n.max(p.into()).checked_mul(128 * u64::from(r))?;
    let work = memory.checked_mul(p.into())?;
    if !n.is_power_of_two() || memory > limits::BLOB_BYTES_MAX || work > 16 * limits::GIB {
        return None;
    }
    let (params, mut stretched) =
        (scrypt::Params::new(n.ilog2() as u8, r, p).ok()?, Zeroizing::new([0; 64]));
    scrypt::scrypt(password, &salt, &params, &mut *stretched).ok()?;
    let mut data = Zeroizing::new(std::mem::take(&mut data));
    serde_json::from_slice(Cipher::new(&MasterKey::from_bytes(&stretched)).open(&mut data).ok()?)
        .ok()
}

fn names(store: &dyn Store, kind: Kind) -> Result<BTreeSet<ObjectName>> {
    Ok(store.list(kind)?.into_iter().map(|it| it.name).collect())
}
