//! The rule by which both programs refuse to write to a place that is plainly not what was meant.

use std::{
    fs,
    path::{Component, Path, PathBuf},
};

use porch_core::{limits, text::printable};

use crate::{durable, mounts, system::disk_of};

/// Marks a gateway's storage folder. The bare mount point of its disk lacks it.
pub const STORAGE_MARKER: &str = "porch-storage";
/// The same for the folder that a device lends.
pub const LENT_MARKER: &str = "porch-lent-space.txt";
/// The same for a copy of a gateway's vaults.
pub const COPY_MARKER: &str = "porch-copy.txt";

/// The folders that a gateway makes. Its state and its storage may lie among other people's.
const GATEWAY_FOLDERS: [&str; 5] = ["blocks", "damaged", "objects", "storage", "stripes"];
/// Where disks are mounted, besides any folder named `mnt`. Some of these may be links.
const MOUNT_FOLDERS: [&str; 4] = ["/mnt", "/media", "/run/media", "/Volumes"];
/// More empty folders than this are not what a few `mkdir` left on a mount point.
const EMPTY_FOLDERS_MAX: usize = 1000;

/// Why a place cannot be what was meant.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Misplaced {
    #[error("{} is not a folder; name a folder", shown(.0))]
    NoFolder(PathBuf),
    #[error("{} is the system's, and is no place for files; mount the disk, and name a folder on it", shown(.0))]
    System(PathBuf),
    #[error("the disk that /etc/fstab has for {} is not mounted; mount it, or name another folder", shown(.0))]
    Unmounted(PathBuf),
    #[error(
        "no disk is mounted at {0}, so this would fill the computer's own; mount the disk, or name \
         another folder. If {0} is meant as an ordinary folder, put any file in it first",
        shown(.at)
    )]
    Bare { at: PathBuf },
    #[error("{} is {what}; name a folder outside it", shown(.folder))]
    Own { folder: PathBuf, what: &'static str },
}

/// Checks a folder that is to get files. `state` is the state folder of the program that asks.
pub fn check_for_files(folder: &Path, state: &Path) -> Result<(), Misplaced> {
    check_disk(folder)?;
    let (folder, state) = (resolved(folder), resolved(state));
    check_outside_porch(&folder, None)?;
    // Before it is paired, a device's has no mark.
    if folder.starts_with(&state) && !is_gateway_state(&state) {
        return Err(Misplaced::Own { folder: state, what: "Porch's own state folder" });
    }
    Ok(())
}

/// Checks a folder that is to become a gateway's storage or a device's lent space. As by default, it
/// may lie in that program's own `state`.
pub fn check_for_blocks(folder: &Path, state: &Path) -> Result<(), Misplaced> {
    check_disk(folder)?;
    check_outside_porch(&resolved(folder), Some(&resolved(state)))
}

/// Checks only that `folder` is one or can be made, and that its disk is there.
pub fn check_disk(folder: &Path) -> Result<(), Misplaced> {
    let folder = resolved(folder);
    let Some(existing) = folder.ancestors().find(|it| it.exists()) else { return Ok(()) };
    if !existing.is_dir() {
        return Err(Misplaced::NoFolder(existing.to_owned()));
    }
    let system = ["/dev", "/proc", "/sys"].into_iter().find(|it| folder.starts_with(it));
    if let Some(system) = system.filter(|_| !folder.starts_with("/dev/shm")) {
        return Err(Misplaced::System(system.into()));
    }
    if let Some(point) = mounts::missing_above(&folder) {
        return Err(Misplaced::Unmounted(point));
    }
    bare_mount_point(&folder, existing).map_or(Ok(()), |at| Err(Misplaced::Bare { at }))
}

/// Whether a system puts such a name on a disk by itself, so that its folder still counts as empty.
pub fn is_litter(name: &str) -> bool {
    name.starts_with('.')
        || ["lost+found", "System Volume Information", "$RECYCLE.BIN", "@eaDir"].contains(&name)
}

/// Whether both exist, and on one disk.
pub fn is_same_disk(one: &Path, other: &Path) -> bool {
    matches!((disk_of(one), disk_of(other)), (Ok(one), Ok(other)) if one == other)
}

/// The place where `folder` expects a disk, if there is none and nobody keeps files there either.
fn bare_mount_point(folder: &Path, existing: &Path) -> Option<PathBuf> {
    // There a disk that is away takes its letter with it.
    if cfg!(windows) {
        return None;
    }
    let usual = MOUNT_FOLDERS.map(|it| resolved(it.as_ref()));
    let base = folder.ancestors().find(|it| it.ends_with("mnt") || usual.contains(&it.into()))?;
    // A disk may be mounted on the base itself, except on macOS, where `/` is a volume apart.
    let outside = if base == Path::new("/Volumes") { base } else { base.parent()? };
    let outside = outside.ancestors().find(|it| it.exists())?;
    let point = folder.ancestors().find(|it| it.parent() == Some(base)).unwrap_or(base);
    (is_same_disk(existing, outside) && !holds_files(point)).then(|| point.to_owned())
}

/// Whether there is any file under `top`, on its own disk. What cannot be read may hold some.
fn holds_files(top: &Path) -> bool {
    let mut folders = Vec::from_iter(top.exists().then(|| top.to_owned()));
    for _ in 0..EMPTY_FOLDERS_MAX {
        let Some(folder) = folders.pop() else { return false };
        let Ok(entries) = fs::read_dir(folder) else { return true };
        for entry in entries.flatten() {
            if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                return true;
            }
            folders.extend(Some(entry.path()).filter(|inner| is_same_disk(inner, top)));
        }
    }
    true
}

fn check_outside_porch(folder: &Path, allowed: Option<&Path>) -> Result<(), Misplaced> {
    for above in folder.ancestors().filter(|above| Some(*above) != allowed) {
        let what = if above.join(LENT_MARKER).is_file() {
            "where a device stores friends' blocks"
        } else if is_device_state(above) {
            "a device's state folder"
        } else if above.join(STORAGE_MARKER).is_file() && !is_shared(above, folder) {
            "a gateway's storage folder"
        } else if is_gateway_state(above) && !is_shared(above, folder) {
            "a gateway's state folder"
        } else {
            continue;
        };
        return Err(Misplaced::Own { folder: above.to_owned(), what });
    }
    Ok(())
}

fn is_gateway_state(folder: &Path) -> bool {
    ["catalogue.sqlite", "lock"].iter().all(|name| folder.join(name).is_file())
}

fn is_device_state(folder: &Path) -> bool {
    let file = folder.join("device.json");
    let text = file.is_file().then(|| durable::read(&file, limits::TEXT_FILE_BYTES_MAX));
    text.and_then(Result::ok).is_some_and(|it| String::from_utf8_lossy(&it).contains("vault_key"))
}

/// Whether people keep folders of their own in a gateway's, and `target` is in none of the gateway's.
fn is_shared(gateways: &Path, target: &Path) -> bool {
    let is_own = |path: &Path| GATEWAY_FOLDERS.iter().any(|it| path.starts_with(gateways.join(it)));
    let is_peoples = |path: &Path| {
        !is_own(path) && !path.ends_with("lost+found") && path.is_dir() && holds_files(path)
    };
    let mut entries = fs::read_dir(gateways).into_iter().flatten().flatten();
    !is_own(target) && entries.any(|entry| is_peoples(&entry.path()))
}

/// `path` in full and without links, although its end may not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let mut real = PathBuf::new();
    for part in path.components() {
        match part {
            Component::ParentDir => drop(real.pop()),
            Component::Normal(name) => real.push(name),
            start => {
                real.push(start);
                continue;
            }
        }
        real = real.canonicalize().unwrap_or(real);
    }
    real
}

fn shown(path: &Path) -> String {
    printable(path.to_string_lossy().trim_start_matches(r"\\?\"))
}

#[cfg(unix)]
#[cfg(test)]
mod tests {
    use super::*;

    /// A folder with these files, and with these folders, whose names end in a slash.
    fn tree(paths: &[&str]) -> (tempfile::TempDir, PathBuf) {
        let temporary = tempfile::tempdir().unwrap();
        let root = temporary.path().canonicalize().unwrap();
        for path in paths {
            let (folder, file) = path.rsplit_once('/').unwrap();
            fs::create_dir_all(root.join(folder)).unwrap();
            if !file.is_empty() {
                fs::write(root.join(path), r#"{"vault_key": ""}"#).unwrap();
            }
        }
        (temporary, root)
    }

    #[test]
    fn a_mount_point_is_bare_unless_it_has_a_disk_or_files() {
        let (_kept, root) = tree(&["mnt/usb/porch/", "mnt/data/old/letter", "media/photos/"]);
        std::os::unix::fs::symlink(root.join("mnt/usb"), root.join("link")).unwrap();
        let check = |path: &str| check_disk(&root.join(path));
        for path in ["mnt/usb", "mnt/usb/porch", "mnt/usb/a/b", "link/vault", "new/../link"] {
            assert_eq!(check(path), Err(Misplaced::Bare { at: root.join("mnt/usb") }), "{path}");
        }
        assert_eq!(check("mnt/gone/x"), Err(Misplaced::Bare { at: root.join("mnt/gone") }));
        for path in ["mnt/data/new", "media/photos", "new/deep", "mnt/usb/../../back"] {
            assert_eq!(check(path), Ok(()), "{path}");
        }
        let file = root.join("mnt/data/old/letter");
        assert_eq!(check("mnt/data/old/letter/x"), Err(Misplaced::NoFolder(file)));
        assert_eq!(check_disk("/dev/usb/x".as_ref()), Err(Misplaced::System("/dev".into())));
        let desktops = check_disk("/run/media/nobody/STICK".as_ref());
        assert!(matches!(desktops, Err(Misplaced::Bare { .. })), "{desktops:?}");
    }

    #[test]
    fn porchs_own_folders_are_refused_and_their_neighbours_are_not() {
        let (_kept, root) = tree(&[
            "gateway/catalogue.sqlite",
            "gateway/lock",
            "gateway/empty/",
            "gateway/storage/porch-storage",
            "nas/porch-storage",
            "nas/photos/cat",
            "laptop/device.json",
            "lent/porch-lent-space.txt",
        ]);
        let owner = |outcome| match outcome {
            Err(Misplaced::Own { folder, .. }) => Some(folder),
            other => other.map(|()| None).unwrap(),
        };
        let files = |path: &str| owner(check_for_files(&root.join(path), &root.join("unpaired")));
        for (path, folder) in [
            ("gateway", "gateway"),
            ("gateway/empty", "gateway"),
            ("gateway/storage/vault", "gateway/storage"),
            ("nas/blocks/x", "nas"),
            ("laptop/back", "laptop"),
            ("lent/x", "lent"),
            ("unpaired/rescue/back", "unpaired"),
        ] {
            assert_eq!(files(path), Some(root.join(folder)), "{path}");
        }
        assert_eq!(["", "nas", "nas/vault", "gateway2"].map(files), [const { None }; 4]);
        let blocks = |path: &str| owner(check_for_blocks(&root.join(path), &root.join("gateway")));
        assert_eq!(blocks("gateway/data"), None);
        assert_eq!(blocks("gateway/storage/new"), Some(root.join("gateway/storage")));
        assert_eq!(blocks("laptop/data"), Some(root.join("laptop")));
    }
}
