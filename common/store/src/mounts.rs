//! What is mounted where, and what should be.

use std::{
    fs,
    path::{Component, Path, PathBuf, Prefix},
};

/// As Linux and macOS name them, without the `fuse.` that Linux puts before some.
const NETWORK_KINDS: [&str; 14] = [
    "afpfs",
    "afs",
    "ceph",
    "cifs",
    "davfs",
    "glusterfs",
    "nfs",
    "nfs4",
    "rclone",
    "s3fs",
    "smb3",
    "smbfs",
    "sshfs",
    "webdav",
];

/// A line of `/etc/fstab`, or of Linux's list of mounts, which has the same form.
#[derive(Debug, PartialEq)]
struct Mount {
    point: PathBuf,
    kind: String,
}

/// The mount point above `path` that `/etc/fstab` names, if nothing is mounted on it.
pub(crate) fn missing_above(path: &Path) -> Option<PathBuf> {
    let mut wanted = read("/etc/fstab")?;
    // Only a link in the way is followed: looking at a share that is away could hang.
    for mount in &mut wanted {
        let parent = mount.point.parent().and_then(|parent| parent.canonicalize().ok());
        if let (Some(parent), Some(name)) = (parent, mount.point.file_name()) {
            mount.point = parent.join(name);
        }
    }
    missing(path, wanted, &read("/proc/self/mounts")?)
}

fn missing(path: &Path, wanted: Vec<Mount>, mounted: &[Mount]) -> Option<PathBuf> {
    let points = wanted.into_iter().map(|mount| mount.point);
    points
        .filter(|point| point.parent().is_some() && path.starts_with(point))
        .find(|point| mounted.iter().all(|mount| mount.point != *point))
}

/// Where this computer's own disks are mounted. Looking at a share that is away could hang.
pub fn disks() -> Vec<PathBuf> {
    if cfg!(windows) {
        return ('C'..='Z').map(|letter| format!("{letter}:\\").into()).collect();
    }
    let is_disk = |it: &Mount| {
        !is_network(&it.kind)
            && it.kind != "autofs"
            && !["/proc", "/sys"].iter().any(|own| it.point.starts_with(own))
    };
    let mounts = read("/proc/self/mounts").into_iter().flatten().filter(is_disk).map(|it| it.point);
    mounts
        .chain(fs::read_dir("/Volumes").into_iter().flatten().flatten().map(|it| it.path()))
        .collect()
}

/// Whether `path`, or the nearest folder above it that exists, is on another computer.
pub fn is_on_network(path: &Path) -> bool {
    let Some(path) = path.ancestors().find_map(|it| it.canonicalize().ok()) else { return false };
    // Windows gives a mapped drive this form too.
    let is_share = matches!(path.components().next(),
        Some(Component::Prefix(prefix)) if matches!(prefix.kind(), Prefix::VerbatimUNC(..)));
    is_share || kind_at(&path).is_some_and(|kind| is_network(&kind))
}

fn is_network(kind: &str) -> bool {
    NETWORK_KINDS.contains(&kind.trim_start_matches("fuse."))
}

#[cfg(not(target_os = "macos"))]
fn kind_at(path: &Path) -> Option<String> {
    let mounts = read("/proc/self/mounts")?.into_iter();
    // Of two on one point the later is in use, and that is the one which `max_by_key` gives.
    let above = mounts.filter(|mount| path.starts_with(&mount.point));
    above.max_by_key(|mount| mount.point.as_os_str().len()).map(|mount| mount.kind)
}

#[cfg(target_os = "macos")]
fn kind_at(path: &Path) -> Option<String> {
    let name = rustix::fs::statfs(path).ok()?.f_fstypename;
    Some(name.iter().take_while(|byte| **byte != 0).map(|byte| char::from(*byte as u8)).collect())
}

fn read(table: &str) -> Option<Vec<Mount>> {
    Some(parse(&String::from_utf8_lossy(&fs::read(table).ok()?)))
}

fn parse(table: &str) -> Vec<Mount> {
    let mount = |line: &str| {
        let mut fields = line.split_whitespace();
        let (source, point, kind) = (fields.next()?, fields.next()?, fields.next()?);
        let point = point.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\134", r"\");
        let is_mount = !source.starts_with('#') && point.starts_with('/') && kind != "swap";
        is_mount.then(|| Mount { point: point.into(), kind: kind.to_owned() })
    };
    table.lines().filter_map(mount).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disk_is_missing_if_it_is_wanted_and_not_mounted() {
        let wanted = "# /dev/old /old ext4\n/dev/a / ext4 defaults\n/dev/s none swap sw\n\n\
                      UUID=1 /data/ ext4 nofail\n//nas/x /srv/my\\040share cifs\n/data/x /bound none bind";
        let mounted = parse("/dev/b /data ext4 rw 0 0\n/dev/b /bound ext4 rw 0 0");
        let missing = |path: &str| missing(path.as_ref(), parse(wanted), &mounted);
        assert_eq!(missing("/srv/my share/vault"), Some("/srv/my share".into()));
        for path in ["/old/x", "/home", "/data/x", "/bound", "/srv/my shares"] {
            assert_eq!(missing(path), None, "{path}");
        }
    }

    #[test]
    fn shares_are_told_from_disks() {
        assert!(["nfs4", "cifs", "smbfs", "fuse.sshfs"].into_iter().all(is_network));
        assert!(!["ext4", "nfsd", "fuseblk", "fuse.mergerfs", "apfs"].into_iter().any(is_network));
    }
}
