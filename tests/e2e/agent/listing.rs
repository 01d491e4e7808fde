//! All that there is to know of a folder, read without any of Porch's code.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    os::{fd::AsRawFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
};

/// A description of each entry, by its path in the folder.
pub type Listing = BTreeMap<PathBuf, String>;

pub fn listing(folder: &Path) -> Listing {
    let mut listing = Listing::new();
    add(folder, PathBuf::new(), &mut listing, &mut BTreeMap::new());
    listing
}

#[track_caller]
pub fn assert_same(original: &Path, restored: &Path) {
    let (original, restored) = (listing(original), listing(restored));
    for path in original.keys().chain(restored.keys()) {
        assert_eq!(original.get(path), restored.get(path), "at {path:?}");
    }
}

/// The names directly in `folder`.
pub fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn add(
    path: &Path,
    relative: PathBuf,
    listing: &mut Listing,
    first_names: &mut BTreeMap<u64, PathBuf>,
) {
    let stat = path.symlink_metadata().unwrap();
    let names = xattr::list(path).into_iter().flatten();
    let attributes: BTreeMap<_, _> =
        names.map(|name| (name.clone(), xattr::get(path, name).unwrap())).collect();
    let content = if stat.is_file() {
        let hash =
            blake3::Hasher::new().update_reader(File::open(path).unwrap()).unwrap().finalize();
        format!("{} bytes, {hash}", stat.len())
    } else {
        format!("{:?}, device {}", path.read_link().ok(), stat.rdev())
    };
    let first_name = first_names.entry(stat.ino()).or_insert(relative.clone());
    let (mode, owner, time) =
        (stat.mode(), (stat.uid(), stat.gid()), (stat.mtime(), stat.mtime_nsec()));
    listing.insert(
        relative.clone(),
        format!("{mode:o} {owner:?} {time:?} {attributes:?} {content} {first_name:?}"),
    );
    if stat.is_dir() {
        // A path through the open folder stays short at any depth.
        let open = File::open(path).unwrap();
        let short = PathBuf::from(format!("/proc/self/fd/{}", open.as_raw_fd()));
        let mut names: Vec<_> =
            fs::read_dir(&short).unwrap().map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        for name in names {
            add(&short.join(&name), relative.join(&name), listing, first_names);
        }
    }
}
