//! Small documents that must outlive a damaged catalogue: the identity, the circle, the devices.
//!
//! Each is written twice, as `NAME` and `NAME.copy`: the magic, a format version (2 bytes,
//! big-endian), the BLAKE3 hash of the body, and the body in CBOR.

use std::{fs, io};

use anyhow::{Context, Result, bail};
use porch_core::{cbor, ids::Hash};
use porch_store::durable;
use serde::{Serialize, de::DeserializeOwned};

use super::folder::StateFolder;

const MAGIC: &[u8; 8] = b"porchdoc";
const VERSION: u16 = 1;

/// Saves both copies of a document.
pub fn save<T: Serialize>(folder: &StateFolder, name: &str, document: &T) -> Result<()> {
    let body = cbor::encode(document);
    let bytes = [&MAGIC[..], &VERSION.to_be_bytes(), &Hash::of(&body).0, &body].concat();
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
        match fs::read(folder.join(&name)) {
            Ok(bytes) => files.push(bytes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(error).context(format!("cannot read {name} in {folder}")),
        }
    }
    let mut newer = None;
    for bytes in &files {
        match split(bytes) {
            Some((VERSION, body)) => {
                let document = cbor::decode(body).with_context(|| format!("{name} in {folder}"))?;
                if files.iter().filter(|file| *file == bytes).count() < 2 {
                    // Best effort: a reader may lack the right or the room to write.
                    copies(name)
                        .iter()
                        .for_each(|n| drop(durable::replace(&folder.join(n), bytes)));
                }
                return Ok(Some(document));
            }
            Some((version, _)) if version > VERSION => newer = Some(version),
            _ => {}
        }
    }
    match newer {
        Some(version) => bail!(
            "{name} in {folder} has format version {version}, made by a newer Porch; upgrade Porch"
        ),
        None if files.is_empty() => Ok(None),
        None => bail!(
            "both copies of {name} in {folder} are damaged; move the folder aside and run \
             `porch-gateway recover` with your phrase"
        ),
    }
}

fn copies(name: &str) -> [String; 2] {
    [name.to_owned(), format!("{name}.copy")]
}

/// The version and body of a file that is whole, or that is too new for us to tell.
fn split(bytes: &[u8]) -> Option<(u16, &[u8])> {
    let (version, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
    let version = u16::from_be_bytes(*version);
    let (hash, body) = rest.split_first_chunk()?;
    (version > VERSION || Hash::of(body).0 == *hash).then_some((version, body))
}

#[cfg(test)]
mod tests {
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
