//! Copies of indexes and snapshots on the device, still encrypted. Any of it may be deleted, and a
//! cache that cannot be written only costs time.

use std::{collections::HashSet, fs, path::PathBuf};

use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    limits,
};
use porch_store::durable;
use porch_wire::lan::ObjectInfo;

use super::name_of;

/// The folder of the indexes in their quick form. A file in any other form is made anew.
const DIGESTS: &str = "digests-v1";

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

    pub fn digest(&self, index: ObjectName) -> Option<fs::File> {
        fs::File::open(self.0.join(DIGESTS).join(index.to_string())).ok()
    }

    /// Keeps an index's digest in place of the index.
    pub fn put_digest(&self, index: ObjectName, sealed: &[u8]) {
        // A torn file fails its integrity check.
        let _ = durable::create_folder(&self.0.join(DIGESTS))
            .and_then(|()| fs::write(self.0.join(DIGESTS).join(index.to_string()), sealed))
            .and_then(|()| fs::remove_file(self.path(ObjectId { kind: Kind::Index, name: index })));
    }

    pub fn keep_only(&self, kind: Kind, listing: &[ObjectInfo]) {
        self.sweep(kind.folder(), listing);
        if kind == Kind::Index {
            self.sweep(DIGESTS, listing);
        }
    }

    fn sweep(&self, folder: &str, listing: &[ObjectInfo]) {
        let Ok(files) = fs::read_dir(self.0.join(folder)) else { return };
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
