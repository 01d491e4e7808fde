//! Making folders to back up, and comparing what comes back.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Read},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

pub const MIB: u64 = 1 << 20;

/// Writes bytes that neither compress nor repeat. They depend on the path alone.
pub fn noise(path: &Path, len: u64) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let source = blake3::Hasher::new().update(path.as_os_str().as_encoded_bytes()).finalize_xof();
    io::copy(
        &mut io::BufReader::with_capacity(1 << 20, source.take(len)),
        &mut File::create(path).unwrap(),
    )
    .unwrap();
}

/// A folder with one file of `len` bytes, and a few small ones.
pub fn photos(folder: PathBuf, len: u64) -> PathBuf {
    noise(&folder.join("film.raw"), len);
    (0..5).for_each(|at| noise(&folder.join(format!("summer/beach {at}.jpg")), at * 1111));
    folder
}

/// Every file under a folder, longest first. One that vanishes meanwhile is left out.
pub fn longest_first(folder: &Path) -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), vec![folder.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            match entry.metadata() {
                Ok(metadata) if metadata.is_dir() => folders.push(entry.path()),
                Ok(metadata) if metadata.is_file() => files.push((metadata.len(), entry.path())),
                _ => {}
            }
        }
    }
    files.sort();
    files.into_iter().rev().map(|(_, path)| path).collect()
}

/// Bytes in all files under a folder.
pub fn bytes(folder: &Path) -> u64 {
    longest_first(folder)
        .iter()
        .filter_map(|path| path.metadata().ok())
        .map(|metadata| metadata.len())
        .sum()
}

/// The hash of every file under a folder, by its path within.
pub fn hashes(folder: &Path) -> BTreeMap<PathBuf, blake3::Hash> {
    let hash = |path: &Path| {
        blake3::Hasher::new().update_reader(File::open(path).unwrap()).unwrap().finalize()
    };
    longest_first(folder)
        .iter()
        .map(|path| (path.strip_prefix(folder).unwrap().to_owned(), hash(path)))
        .collect()
}

#[track_caller]
pub fn assert_same(expected: &Path, actual: &Path) {
    let expected = hashes(expected);
    assert!(!expected.is_empty(), "there is nothing to compare");
    assert_eq!(expected, hashes(actual));
}

/// Flips one bit near the end of a file.
pub fn flip(path: &Path) {
    let file = File::options().read(true).write(true).open(path).unwrap();
    let (at, mut byte) = (file.metadata().unwrap().len() - 9, [0]);
    file.read_exact_at(&mut byte, at).unwrap();
    file.write_all_at(&[byte[0] ^ 1], at).unwrap();
}
