//! A home's vault, in restic's format (version 2), in any store.

mod cache;
pub mod create;
pub mod cursor;
pub mod digest;
pub mod entries;
pub mod folders;
pub mod gaps;
pub mod index;
pub mod label;
pub mod lease;
pub mod narrowing;
pub mod pack;
pub mod partial;
pub mod reader;
pub mod sight;
pub mod snapshot;
pub mod tree;
pub mod view;
pub mod writer;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use jiff::tz::TimeZone;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    limits,
};
use porch_wire::lan::ObjectInfo;
use serde::{Serialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};

use self::cache::Cache;
use crate::{
    cipher::{Cipher, MasterKey},
    store::{self, Store},
    threads,
    time::Time,
};

/// The SHA-256 of a blob's plain bytes.
pub type BlobId = ObjectName;

/// The length of the blob that holes are made of.
pub const ZEROS_BYTES: usize = 3 << 20;

/// Starts an index or snapshot that is compressed JSON.
const COMPRESSED: u8 = 2;

/// Something in the vault is missing, or is not what its name says.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Damaged(pub String);

/// Whether `error` is about the vault's content, so that trying again would not help.
pub fn is_damage(error: &anyhow::Error) -> bool {
    error.is::<Damaged>() || store::is_gone(error)
}

/// What was read, or nothing if that is damaged. Other errors stay.
pub fn undamaged<T: Default>(read: anyhow::Result<T>) -> anyhow::Result<T> {
    read.or_else(|error| if is_damage(&error) { Ok(T::default()) } else { Err(error) })
}

/// The name of an object or blob with these bytes.
pub fn name_of(bytes: &[u8]) -> ObjectName {
    ObjectName(Sha256::digest(bytes).into())
}

/// The first digits of a name, as people see and type it.
pub fn short(name: ObjectName) -> String {
    format!("{name:.8}")
}

/// What work on a vault asks of the computer that it runs on.
pub trait Surroundings: Send + Sync {
    /// The time on its clock.
    fn now(&self) -> Time;

    /// Fails once the work is to stop.
    fn check(&self) -> Result<()>;

    /// A path that a person typed there, from the root.
    fn full_path(&self, typed: &Path) -> Option<PathBuf>;

    /// The zone in which its days begin.
    fn zone(&self) -> TimeZone {
        TimeZone::system()
    }

    /// Bytes that never come twice.
    fn random(&self) -> [u8; 16] {
        rand::random()
    }

    /// The threads that seal blobs. With none, the caller's does that and sends them too.
    fn threads(&self) -> usize {
        threads::busy_threads()
    }

    /// The size of the gateway's stripes, which packs are made to fit.
    fn stripe_bytes(&self) -> u64 {
        limits::STRIPE_BYTES_MAX
    }
}

/// The vault, opened with its key.
pub struct Vault {
    pub store: Arc<dyn Store>,
    pub cipher: Cipher,
    pub surroundings: Arc<dyn Surroundings>,
    local: Option<PathBuf>,
    cache: Option<Cache>,
}

impl Vault {
    /// Opens the vault, refusing one of a newer format. What only saves time is kept in `local`.
    pub fn open(
        store: Arc<dyn Store>,
        key: &MasterKey,
        surroundings: Arc<dyn Surroundings>,
        local: Option<PathBuf>,
    ) -> Result<Self> {
        let cache = local.as_ref().map(|folder| Cache::new(folder.join("cache")));
        let dice = surroundings.clone();
        let cipher = Cipher::with_nonces(key, Box::new(move || dice.random()));
        let vault = Self { store, cipher, surroundings, local, cache };
        vault.ensure_config()?;
        Ok(vault)
    }

    /// A place for what only saves time, if there is one.
    pub fn local_path(&self, name: &str) -> Option<PathBuf> {
        self.local.as_ref().map(|folder| folder.join(name))
    }

    /// Moves snapshots to the trash.
    pub fn forget(&self, snapshots: impl IntoIterator<Item = ObjectName>) -> Result<()> {
        let objects = snapshots.into_iter().map(|name| ObjectId { kind: Kind::Snapshot, name });
        self.store.remove(&objects.collect::<Vec<_>>())
    }

    /// The same for those that this device's own keep rules let go.
    pub fn expire(&self, snapshots: Vec<ObjectName>) -> Result<()> {
        match self.store.tracker() {
            Some(tracker) => tracker.expire(&snapshots),
            None => self.forget(snapshots),
        }
    }

    /// Says that a snapshot has the files as they were at `time`, and tells whether it is still there.
    pub fn confirm(&self, snapshot: ObjectName, time: Time) -> Result<bool> {
        let ago = self.surroundings.now().0.saturating_sub(time.0).try_into().unwrap_or(0);
        self.store.tracker().map_or(Ok(true), |tracker| tracker.confirm(snapshot, ago))
    }

    /// The same vault, with every object read from the gateway.
    pub fn without_cache(self) -> Self {
        Self { cache: None, ..self }
    }

    /// All objects of one kind.
    pub fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        let listing = self.store.list(kind)?;
        if let Some(cache) = &self.cache {
            cache.keep_only(kind, &listing);
        }
        Ok(listing)
    }

    /// Reads an index or a snapshot.
    pub fn load<T: DeserializeOwned>(&self, object: ObjectId) -> Result<T> {
        let sealed = match self.cache.as_ref().and_then(|cache| cache.get(object)) {
            Some(sealed) => sealed,
            None => self.fetch(object)?,
        };
        decode(&self.cipher, object, sealed)
    }

    /// Seals an index or a snapshot, and has `put` store it.
    fn save(
        &self,
        kind: Kind,
        content: &impl Serialize,
        put: impl FnOnce(ObjectId, &[u8]) -> Result<()>,
    ) -> Result<ObjectName> {
        let mut encoder = zstd::Encoder::new(vec![COMPRESSED], pack::COMPRESSION_LEVEL)?;
        let mut buffered = std::io::BufWriter::new(&mut encoder);
        serde_json::to_writer(&mut buffered, content)?;
        buffered.into_inner().map_err(|error| error.into_error())?;
        let sealed = self.cipher.sealed(&encoder.finish()?);
        let object = ObjectId { kind, name: name_of(&sealed) };
        put(object, &sealed)?;
        if let Some(cache) = &self.cache {
            cache.put(object, &sealed);
        }
        Ok(object.name)
    }

    fn fetch(&self, object: ObjectId) -> Result<Vec<u8>> {
        let mut sealed = Vec::new();
        self.store.get(object, 0, None, &mut sealed)?;
        if name_of(&sealed) != object.name {
            return Err(Damaged(format!("{object} does not match its name")).into());
        }
        if let Some(cache) = &self.cache {
            cache.put(object, &sealed);
        }
        Ok(sealed)
    }
}

/// Opens and parses an object that holds JSON.
pub fn decode<T: DeserializeOwned>(
    cipher: &Cipher,
    object: ObjectId,
    mut sealed: Vec<u8>,
) -> Result<T> {
    let damaged = |why: &dyn std::fmt::Display| Damaged(format!("{object} is damaged: {why}"));
    let parsed = match cipher.open(&mut sealed).map_err(|why| damaged(&why))? {
        [COMPRESSED, packed @ ..] => {
            serde_json::from_slice(&pack::expand(packed).map_err(|why| damaged(&why))?)
        }
        [version @ 3..=8, ..] => anyhow::bail!(
            "{object} has format version {version}, made by a newer program; upgrade Porch here"
        ),
        json => serde_json::from_slice(json),
    };
    Ok(parsed.map_err(|why| damaged(&why))?)
}

/// Whether `bytes` are all zero, as in a hole.
pub fn is_zeros(bytes: &[u8]) -> bool {
    bytes.chunks(4096).all(|part| *part == [0; 4096][..part.len()])
}
