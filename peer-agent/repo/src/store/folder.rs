//! A restic repository in a folder.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, Stamp},
    limits,
};
use porch_store::durable;
use porch_wire::{
    lan::{ObjectInfo, Terms},
    refusal::{Reason, Refusal},
};

use super::Store;
use crate::report::shown;

/// It takes no lock and gives no lease, so only one program at a time may write to it.
pub struct FolderStore(pub PathBuf);

impl FolderStore {
    fn path_of(&self, object: ObjectId) -> PathBuf {
        self.0.join(object.path())
    }

    fn files(&self, kind: Kind) -> io::Result<Vec<(ObjectName, PathBuf)>> {
        let top = self.0.join(kind.folder());
        if !top.try_exists()? {
            // Without the repository's own folder, as when its disk is gone, nothing is known.
            return fs::read_dir(&self.0).map(|_| Vec::new());
        }
        let mut files = Vec::new();
        match kind {
            Kind::Config => files.push((ObjectId::CONFIG.name, top)),
            Kind::Pack => {
                for entry in fs::read_dir(top)? {
                    let folder = entry?.path();
                    if folder.is_dir() {
                        add_named(&folder, &mut files)?;
                    }
                }
            }
            _ => add_named(&top, &mut files)?,
        }
        Ok(files)
    }
}

/// Other files, such as a file manager's, are passed over.
fn add_named(folder: &Path, files: &mut Vec<(ObjectName, PathBuf)>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_str().and_then(|it| it.parse().ok());
        files.extend(name.map(|name| (name, entry.path())));
    }
    Ok(())
}

impl Store for FolderStore {
    fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        let info = |(name, path): (ObjectName, PathBuf)| {
            Ok(ObjectInfo { name, len: path.metadata()?.len(), ..ObjectInfo::default() })
        };
        let listed = self.files(kind).and_then(|files| files.into_iter().map(info).collect());
        let cannot = || format!("cannot read {}", shown(self.0.join(kind.folder())));
        let mut listed: Vec<ObjectInfo> = listed.with_context(cannot)?;
        listed.sort_by_key(|it| it.name);
        Ok(listed)
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        let path = self.path_of(object);
        let cannot = || format!("cannot read {}", shown(&path));
        let mut file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                bail!(Refusal::new(Reason::NotFound, format!("{object} is missing")))
            }
            file => file.with_context(cannot)?,
        };
        let rest = file.metadata().with_context(cannot)?.len().saturating_sub(offset);
        let len = len.map_or(rest, |len| len.min(rest));
        ensure!(len <= limits::OBJECT_BYTES_MAX, "{object} is larger than Porch reads at once");
        into.clear();
        into.reserve_exact(len as usize);
        file.seek(SeekFrom::Start(offset)).with_context(cannot)?;
        file.take(len).read_to_end(into).map(drop).with_context(cannot)
    }

    fn put(&self, object: ObjectId, bytes: &[u8], _: Terms) -> Result<Stamp> {
        let path = self.path_of(object);
        durable::replace(&path, bytes).with_context(|| format!("cannot write {}", shown(&path)))?;
        Ok(Stamp::default())
    }

    fn remove(&self, objects: &[ObjectId]) -> Result<()> {
        for path in objects.iter().map(|object| self.path_of(*object)) {
            durable::remove(&path).with_context(|| format!("cannot remove {}", shown(&path)))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_is_a_store() {
        let folder = tempfile::tempdir().unwrap();
        crate::store::conformance::check(&FolderStore(folder.path().into())).unwrap();
        assert!(FolderStore(folder.path().join("unplugged")).list(Kind::Pack).is_err());
    }
}
