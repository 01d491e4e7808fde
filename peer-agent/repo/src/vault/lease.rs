//! A task's hold on the vault, and its record of what it stores.
//!
//! A lease outlasts a connection and a night's sleep. Each has a file on the device that is locked
//! while its task lives, so that the next task can end those of a program that was killed.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::ids::{Kind, ObjectId, ObjectName, Stamp};
use porch_store::durable;
use porch_wire::{
    lan::{STAMPS_MAX, Task, Terms},
    stamps::Stamps,
};
use serde::Serialize;

use super::Vault;
use crate::store::{Granted, Store};

const FOLDER: &str = "leases";

/// Nothing that is removed is purged until this is dropped.
pub struct Lease {
    store: Arc<dyn Store>,
    granted: Granted,
    file: Option<(PathBuf, File)>,
    stored: Mutex<Vec<Stamp>>,
}

impl Lease {
    /// Takes one.
    pub fn take(vault: &Vault, task: Task) -> Result<Self> {
        let folder = vault.local_path(FOLDER);
        let files = folder.iter().flat_map(fs::read_dir).flatten().flatten();
        let mut files: Vec<_> = files.map(|file| file.path()).collect();
        files.sort();
        files.iter().for_each(|path| end_if_abandoned(&*vault.store, path));
        let granted = vault.store.lease(task)?;
        // Without the file, as on a full disk, the gateway lets the lease run out.
        let file = folder.and_then(|folder| lock(&folder, granted.stamp).ok());
        Ok(Self { store: vault.store.clone(), granted, file, stored: Mutex::default() })
    }

    /// Its name, which is above the stamps of all objects before it.
    pub fn stamp(&self) -> Stamp {
        self.granted.stamp
    }

    /// The packs and indexes that were stored under it.
    pub fn stored(&self) -> Stamps {
        self.stored.lock().iter().copied().collect()
    }

    /// Stores a pack or an index.
    pub fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<()> {
        let stamp = self.store.put(object, bytes, Terms { lease: Some(self.stamp()), ..terms })?;
        self.stored.lock().push(stamp);
        Ok(())
    }

    /// Writes an index.
    pub fn save_index(&self, vault: &Vault, content: &impl Serialize) -> Result<()> {
        let put = |object, bytes: &[u8]| self.put(object, bytes, Terms::default());
        vault.save(Kind::Index, content, put).map(drop)
    }

    /// Writes a snapshot that needs what was stored, and `older` objects. `announce` is given its name
    /// first.
    pub fn save_snapshot(
        &self,
        vault: &Vault,
        content: &impl Serialize,
        older: &[Stamp],
        announce: impl FnOnce(ObjectName) -> Result<()>,
    ) -> Result<ObjectName> {
        let needs = Some(self.stored().with(older)).filter(|needs| needs.len() <= STAMPS_MAX);
        let terms = Terms { pinned: true, lease: Some(self.stamp()), needs, originals: None };
        vault.save(Kind::Snapshot, content, |object, bytes| {
            announce(object.name)?;
            self.store.put(object, bytes, terms).map(drop)
        })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.store.end_lease(self.stamp())
            && let Some((path, file)) = self.file.take()
        {
            drop(file);
            let _ = fs::remove_file(path);
        }
    }
}

fn lock(folder: &Path, lease: Stamp) -> std::io::Result<(PathBuf, File)> {
    durable::create_folder(folder)?;
    // It gets its name once it is locked, or another task might take it for abandoned.
    let (draft, path) = (folder.join(format!("{}.new", lease.0)), folder.join(lease.0.to_string()));
    let file = File::create(&draft)?;
    file.try_lock()?;
    fs::rename(draft, &path).map(|()| (path, file))
}

fn end_if_abandoned(store: &dyn Store, path: &Path) {
    let lease = path.file_name().and_then(|name| name.to_str()?.parse().ok()).map(Stamp);
    let is_abandoned = File::open(path).is_ok_and(|file| file.try_lock().is_ok());
    if is_abandoned && lease.is_some_and(|lease| store.end_lease(lease)) {
        let _ = fs::remove_file(path);
    }
}
