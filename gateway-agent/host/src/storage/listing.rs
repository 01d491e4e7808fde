//! Finding this home's own files in the storage folder.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use data_encoding::HEXLOWER;
use porch_core::ids::{Kind, ObjectId, StripeId};

use super::Storage;

impl Storage {
    /// Every loose object, with its vault.
    pub fn loose_files(&self) -> io::Result<Vec<(PathBuf, String, ObjectId)>> {
        let mut files = Vec::new();
        for (vault_folder, name) in entries(&self.root.join("objects"))? {
            let vault =
                name.strip_prefix("vault-").and_then(|hex| HEXLOWER.decode(hex.as_bytes()).ok());
            let Some(vault) = vault.and_then(|bytes| String::from_utf8(bytes).ok()) else {
                continue;
            };
            for kind in Kind::ALL {
                for (path, name) in entries(&vault_folder.join(kind.folder()))? {
                    files.extend(
                        name.parse().map(|name| (path, vault.clone(), ObjectId { kind, name })),
                    );
                }
            }
        }
        Ok(files)
    }

    /// Every stripe that has a file, in order.
    pub fn stripe_files(&self) -> io::Result<impl Iterator<Item = (PathBuf, StripeId)>> {
        let mut ids = Vec::new();
        for (shard, _) in entries(&self.root.join("stripes"))? {
            ids.extend(
                entries(&shard)?.iter().filter_map(|(_, name)| name.parse::<StripeId>().ok()),
            );
        }
        ids.sort_unstable();
        Ok(ids.into_iter().map(|id| (self.stripe_path(id), id)))
    }
}

fn entries(folder: &Path) -> io::Result<Vec<(PathBuf, String)>> {
    let named =
        |entry: fs::DirEntry| (entry.path(), entry.file_name().to_string_lossy().into_owned());
    match fs::read_dir(folder) {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) =>
        {
            Ok(Vec::new())
        }
        listing => listing?.map(|entry| entry.map(named)).collect(),
    }
}
