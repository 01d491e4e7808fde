//! Small documents that must outlive a damaged catalogue: the identity, the circle, the devices.
//!
//! Each is written twice, as `NAME` and `NAME.copy`: the magic, a format version (2 bytes,
//! big-endian), the BLAKE3 hash of version and body, and the body in CBOR. Later versions keep this
//! frame, so that a flipped bit is never taken for a newer format.

use std::io;

use anyhow::{Context, Result, bail, ensure};
use porch_core::{cbor, ids::Hash, limits};
use porch_store::durable;
use serde::{Serialize, de::DeserializeOwned};

use super::folder::StateFolder;

const MAGIC: &[u8; 8] = b"porchdoc";
const VERSION: u16 = 1;

/// Saves both copies of a document.
pub fn save<T: Serialize>(folder: &StateFolder, name: &str, document: &T) -> Result<()> {
    let body = cbor::encode(document);
    let bytes = [&MAGIC[..], &VERSION.to_be_bytes(), &checksum(VERSION, &body), &body].concat();
    for name in copies(name) {
        durable::replace(&folder.join(&name), &bytes)
            .with_context(|| format!("cannot write {name} in {folder}"))?;
    }
    Ok(())
}

/// Reads a document, mending a damaged copy from the other. `None` if it was never saved.
pub fn load<T: DeserializeOwned>(folder: &StateFolder, name: &str) -> Result<Option<T>> {
    let mut files = Vec::new();
    for name in copies(name) {
        match durable::read(&folder.join(&name), limits::LEDGER_BYTES_MAX) {
            Ok(bytes) => files.push(bytes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            // It counts as a damaged copy.
            Err(error) if error.kind() == io::ErrorKind::FileTooLarge => files.push(Vec::new()),
            Err(error) => return Err(error).context(format!("cannot read {name} in {folder}")),
        }
    }
    // An older copy beside it may be stale, so it must neither be used nor mend the newer one.
    if let Some(version) =
        files.iter().filter_map(|bytes| Some(split(bytes)?.0)).find(|version| *version > VERSION)
    {
        bail!(
            "{name} in {folder} has format version {version}, made by a newer Porch; upgrade Porch"
        );
    }
    for bytes in &files {
        if let Some((VERSION, body)) = split(bytes) {
            let document = cbor::decode(body).with_context(|| format!("{name} in {folder}"))?;
            if files.iter().filter(|file| *file == bytes).count() < 2 {
                // Best effort: a reader may lack the right or the room to write.
                copies(name).iter().for_each(|n| drop(durable::replace(&folder.join(n), bytes)));
            }
            return Ok(Some(document));
        }
    }
    ensure!(
        files.is_empty(),
        "both copies of {name} in {folder} are damaged; move the folder aside and run \
         `porch-gateway recover` with your phrase"
    );
    Ok(None)
}

/// Removes both copies of a document.
pub fn remove(folder: &StateFolder, name: &str) -> Result<()> {
    Ok(copies(name).iter().try_for_each(|name| durable::remove(&folder.join(name)))?)
}

fn copies(name: &str) -> [String; 2] {
    [name.to_owned(), format!("{name}.copy")]
}

/// The version and body of a file that is whole.
fn split(bytes: &[u8]) -> Option<(u16, &[u8])> {
    let (version, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
    let version = u16::from_be_bytes(*version);
    let (hash, body) = rest.split_first_chunk()?;
    (checksum(version, body) == *hash).then_some((version, body))
}

fn checksum(version: u16, body: &[u8]) -> [u8; 32] {
    Hash::of(&[&version.to_be_bytes(), body].concat()).0
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn one_sound_copy_is_enough() {
        let temp = tempfile::tempdir().unwrap();
        let folder = StateFolder::locate(Some(temp.path().into())).unwrap();
        assert_eq!(load::<String>(&folder, "doc").unwrap(), None);
        save(&folder, "doc", &"kept").unwrap();
        for name in copies("doc") {
            fs::write(folder.join(&name), b"rubbish").unwrap();
            assert_eq!(load::<String>(&folder, "doc").unwrap().unwrap(), "kept");
        }
        copies("doc").iter().for_each(|name| fs::write(folder.join(name), b"").unwrap());
        assert!(load::<String>(&folder, "doc").unwrap_err().to_string().contains("damaged"));
    }
}
