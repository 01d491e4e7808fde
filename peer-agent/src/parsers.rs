//! Every parser of the device, behind calls that need no gateway, for the fuzzer.

use std::path::Path;

use porch_core::ids::ObjectName;
use porch_files::walk::excludes::{Excludes, Pattern, Surroundings};
use porch_repo::{
    cipher::{Cipher, MasterKey},
    spelling::{self, literal, windows},
    vault::{
        digest,
        index::IndexObject,
        pack::{self, PackContents},
        snapshot::Snapshot,
        tree::{Tree, TreeBuilder},
    },
};
use porch_state::settings::Settings;
use porch_tasks::joining::approval_code::ApprovalCode;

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
    porch_state::settings::address::parse(text).is_ok_and(|found| !found.is_empty())
}

/// Reads a name as a tree holds it. Any bytes must also come back from their own literal.
pub fn name(bytes: &[u8]) -> bool {
    assert_eq!(literal::read(&literal::write(bytes)).as_deref(), Some(bytes));
    str::from_utf8(bytes).ok().and_then(literal::read).is_some()
}

/// Reads a full path of Windows, and spells its names in every way.
pub fn windows_path(text: &str) -> bool {
    let _ = (windows::shown(text), spelling::with_plain_brackets(text));
    let spell = |name: &String| (windows::is_reserved(name), spelling::folded(name));
    windows::names(text).inspect(|names| names.iter().map(spell).for_each(drop)).is_some()
}

/// Reads the argument of `--at`.
pub fn moment(text: &str) -> bool {
    porch_browse::moment::parse(text).is_ok()
}

/// Reads the times at which to back up.
pub fn times_of_day(text: &str) -> bool {
    porch_state::settings::times::parse(&[text.to_owned()]).is_ok()
}

/// Reads the letters that a new device shows.
pub fn approval_letters(text: &str) -> bool {
    ApprovalCode::parse(text).is_ok()
}

/// Reads what follows the index's name in the head of a digest of the cache.
pub fn index_digest(bytes: &[u8]) -> bool {
    let cipher =
        porch_repo::cipher::Cipher::new(&porch_repo::cipher::MasterKey::from_bytes(&[0; 64]));
    let head = cipher.sealed(&[&[0; 32], bytes].concat());
    let file = std::io::Cursor::new([&(head.len() as u32).to_be_bytes(), &head[..]].concat());
    digest::read(&cipher, ObjectName([0; 32]), file, digest::Wanted::All).is_some()
}
