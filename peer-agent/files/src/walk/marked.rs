//! Folders that say by a file in them that they hold nothing to back up.

use std::{ffi::OsString, io::Read};

use porch_repo::entry::NodeKind;

use crate::platform::{FileSystem, Folder};

/// The empty file that `porch mount` has in every folder, for whoever asks for it by name.
pub const MOUNT: &str = ".porch-mount";

/// A file's name, and how it must start.
type Marker = (&'static str, &'static [u8]);

const CACHE: Marker = ("CACHEDIR.TAG", b"Signature: 8a477f597d28d172789f06886806bc55");
const GATEWAY_STATE: Marker = ("identity", b"porchdoc");
const COPY: Marker = (porch_store::place::COPY_MARKER, b"This is a copy of backups");
const GATEWAY_STORAGE: Marker = ("porch-storage", b"1\n");

/// What a gateway keeps in each, up to the first dot. The folder may be shared with a user's files.
const STATE_ENTRIES: [&str; 20] = [
    "catalogue",
    "circle",
    "config",
    "control",
    "copies",
    "damaged-catalogue",
    "device-relays",
    "grants",
    "identity",
    "lock",
    "page-password",
    "pause",
    "ports",
    "profile",
    "regards",
    "sheet",
    "storage",
    "storage-marked",
    "tls",
    "transfer",
];
const STORAGE_ENTRIES: [&str; 7] =
    ["blocks", "damaged", "last-change", "objects", "porch-storage", "stripes", "transfer"];

const COPY_ENTRIES: [&str; 8] =
    ["config", "data", "index", "keys", "locks", "porch", "snapshots", "vaults"];

/// Whether `folder` is served by `porch mount`. A copy of the mark on a usual disk means nothing.
pub fn is_mounted_vault(folder: &Folder, system: FileSystem) -> bool {
    system == FileSystem::Foreign
        && folder
            .stat(MOUNT.as_ref(), false)
            .is_ok_and(|it| it.kind == NodeKind::File && it.size == 0)
}

/// Takes all but the tag out of `names`, if `folder` is a cache; tells whether it is.
pub fn drop_cached(folder: &Folder, names: &mut Vec<OsString>) -> bool {
    let is_cache = has(folder, names, CACHE);
    names.retain(|name| !is_cache || name == CACHE.0);
    is_cache
}

/// Takes a gateway's entries out of `names`, and tells whether there were any. They hold the vault,
/// which would grow by its own size with each backup.
pub fn drop_gateways(folder: &Folder, names: &mut Vec<OsString>) -> bool {
    let count = names.len();
    for (marker, entries) in [
        (GATEWAY_STATE, &STATE_ENTRIES[..]),
        (GATEWAY_STORAGE, &STORAGE_ENTRIES),
        (COPY, &COPY_ENTRIES),
    ] {
        if has(folder, names, marker) {
            names.retain(|name| !name.to_str().is_some_and(|name| is_among(name, entries)));
        }
    }
    names.len() < count
}

fn is_among(name: &str, entries: &[&str]) -> bool {
    const ENDINGS: [&str; 8] =
        ["", "copy", "reserve", "sock", "sqlite", "sqlite-shm", "sqlite-wal", "toml"];
    let (stem, ending) = name.split_once('.').unwrap_or((name, ""));
    entries.contains(&stem) && ENDINGS.contains(&ending)
        || name == COPY.0
        || name.starts_with(".draft-")
}

fn has(folder: &Folder, names: &[OsString], (name, start): Marker) -> bool {
    let mut read = vec![0; start.len()];
    names.iter().any(|other| other == name)
        && folder.stat(name.as_ref(), false).is_ok_and(|it| !it.in_cloud)
        && folder.read(name.as_ref(), false).and_then(|mut it| it.read_exact(&mut read)).is_ok()
        && read == start
}
