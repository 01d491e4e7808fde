//! Every parser of the device, behind calls that need no gateway, for the fuzzer.

use std::path::Path;

use crate::{
    backup::excludes::{Excludes, Pattern, Surroundings},
    cipher::{Cipher, MasterKey},
    settings::Settings,
    vault::{
        index::IndexObject,
        pack::{self, PackContents},
        snapshot::Snapshot,
        tree::{Tree, TreeBuilder},
    },
};

/// Reads a tree, and uses each entry as a restore and a backup would.
pub fn tree(bytes: &[u8]) -> bool {
    let Ok(tree) = serde_json::from_slice::<Tree>(bytes) else { return false };
    let mut builder = TreeBuilder::default();
    for node in &tree.nodes {
        let _ = (node.metadata(), node.target(), node.modified().timestamp(), builder.push(node));
    }
    true
}

/// Reads an index, a snapshot or a line of the journal, and opens and expands an object.
pub fn objects(bytes: &[u8]) -> bool {
    let _ = Cipher::new(&MasterKey::from_bytes(&[1; 64])).open(&mut bytes.to_vec());
    let contents = serde_json::from_slice::<PackContents>(bytes).map(|pack| {
        let sizes = pack.blobs.iter().map(|blob| blob.end() + blob.plain_len());
        (sizes.max(), pack::header(&pack.blobs))
    });
    contents.is_ok()
        | serde_json::from_slice::<IndexObject>(bytes).is_ok()
        | serde_json::from_slice::<Snapshot>(bytes).is_ok()
        | pack::expand(bytes).is_ok()
}

/// Reads the device's settings.
pub fn settings(text: &str) -> bool {
    text.parse().is_ok_and(|document| Settings::of(&document).is_ok())
}

/// Reads an exclude list, and matches a path with it.
pub fn excludes(text: &str) -> bool {
    let patterns: Vec<Pattern> = text.lines().flat_map(Pattern::from_list).collect();
    let excludes = Excludes::new(&Surroundings::bare("/photos"), &patterns);
    excludes.map(|excludes| excludes.verdict(Path::new("/photos/summer/a.jpg"), false)).is_ok()
}

/// Reads the address of a gateway, as it is pasted into the settings.
pub fn away_address(text: &str) -> bool {
    crate::settings::address::parse(text).is_ok_and(|found| !found.is_empty())
}
