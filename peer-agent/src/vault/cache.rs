//! Copies of indexes and snapshots on the device, still encrypted. Any of it may be deleted, and a
//! cache that cannot be written only costs time.

use std::{collections::HashSet, fs, path::PathBuf};

use porch_core::{
    ids::{Kind, ObjectId},
    limits,
};
use porch_store::durable;
use porch_wire::lan::ObjectInfo;

use super::name_of;

pub struct Cache(PathBuf);

impl Cache {
    pub fn new(folder: PathBuf) -> Self {
        Self(folder)
    }

    pub fn get(&self, object: ObjectId) -> Option<Vec<u8>> {
        let bytes = durable::read(&self.path(object), limits::BLOB_BYTES_MAX);
        bytes.ok().filter(|bytes| name_of(bytes) == object.name)
    }

    pub fn put(&self, object: ObjectId, bytes: &[u8]) {
        // A torn file does not match its name, so nothing needs syncing.
        let _ = durable::create_folder(&self.0.join(object.kind.folder()))
            .and_then(|()| fs::write(self.path(object), bytes));
    }

    pub fn keep_only(&self, kind: Kind, listing: &[ObjectInfo]) {
        let Ok(files) = fs::read_dir(self.0.join(kind.folder())) else { return };
        let listed: HashSet<_> = listing.iter().map(|object| object.name).collect();
        for file in files.flatten() {
            if file.file_name().to_string_lossy().parse().is_ok_and(|name| !listed.contains(&name))
            {
                let _ = fs::remove_file(file.path());
            }
        }
    }

    fn path(&self, object: ObjectId) -> PathBuf {
        self.0.join(object.kind.folder()).join(object.name.to_string())
    }
}
