//! Linux and macOS.

// The widths of the fields of `stat` differ between systems.
#![allow(clippy::unnecessary_cast)]

#[path = "unix/disks.rs"]
mod disks;
#[path = "unix/program.rs"]
mod program;

use std::{
    ffi::{OsStr, OsString},
    fs::File,
    io,
    os::{
        fd::AsFd,
        unix::ffi::{OsStrExt, OsStringExt},
    },
    path::{Path, PathBuf},
};

pub use self::{
    disks::{Shadows, local_path, seek_data},
    program::{Awake, has_desktop, lower_priority, notify, own_ids, power_status, prepare_process},
};
#[cfg(target_os = "macos")]
use super::marks;
use porch_repo::{
    entry::{Attributes, Metadata, NodeKind, Stat},
    time::Time,
};
use rustix::{
    fs::{self, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid},
    io::{Errno, retry_on_intr},
    process,
};
use xattr::FileExt as _;

const SET_ID_BITS: u32 = 0o6000;
/// Sticky and private at once, which no folder has a reason to be.
const UNFINISHED: u32 = 0o1700;
/// A new file inherits these from its folder, whatever the original had.
const ACLS: [&str; 2] = ["system.posix_acl_access", "system.posix_acl_default"];

#[cfg(target_os = "linux")]
const PASSAGE: OFlags = OFlags::DIRECTORY.union(OFlags::PATH);
#[cfg(not(target_os = "linux"))]
const PASSAGE: OFlags = OFlags::DIRECTORY;

/// An open folder.
pub struct Folder(File);

impl Folder {
    /// Opens the folder at `path`, following links.
    pub fn open(path: &Path) -> io::Result<Self> {
        open_unseen(fs::CWD, path.as_os_str(), OFlags::DIRECTORY).map(Self)
    }

    /// The folder that holds all others.
    pub fn root() -> io::Result<Self> {
        Self::reach(Path::new("/"))
    }

    /// Opens the folder at `path`, if need be without the right to list it.
    pub fn reach(path: &Path) -> io::Result<Self> {
        Self::open(path).or_else(|_| open_at(fs::CWD, path.as_os_str(), PASSAGE).map(Self))
    }

    /// Opens a folder in this one.
    pub fn folder(&self, name: &OsStr, follow: bool) -> io::Result<Self> {
        open_unseen(&self.0, name, OFlags::DIRECTORY | following(follow)).map(Self)
    }

    /// The same, if need be without the right to list it.
    pub fn enter(&self, name: &OsStr, follow: bool) -> io::Result<Self> {
        self.folder(name, follow)
            .or_else(|_| self.open_at(name, PASSAGE | following(follow)).map(Self))
    }

    /// Opens a folder only to reach what is in it, which needs no right to list it.
    pub fn passage(&self, name: &OsStr) -> io::Result<Self> {
        self.open_at(name, PASSAGE).map(Self)
    }

    /// The names in the folder, in no order.
    pub fn names(&self) -> io::Result<Vec<OsString>> {
        let mut names = Vec::new();
        for entry in fs::Dir::read_from(&self.0)? {
            let name = entry?.file_name().to_bytes().to_vec();
            if name != b"." && name != b".." {
                names.push(OsString::from_vec(name));
            }
        }
        Ok(names)
    }

    /// Describes an entry.
    pub fn stat(&self, name: &OsStr, follow: bool) -> io::Result<Stat> {
        let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        let stat = describe(&retry_on_intr(|| fs::statat(&self.0, name, flags))?);
        #[cfg(target_os = "macos")]
        if stat.kind == NodeKind::File && marks::is_stand_in(name.as_bytes()) {
            return Ok(Stat { in_cloud: true, ..stat });
        }
        Ok(stat)
    }

    /// Describes the folder itself.
    pub fn own_stat(&self) -> io::Result<Stat> {
        stat(&self.0)
    }

    /// Opens a file to read. It does not block if a FIFO has taken the file's place.
    pub fn read(&self, name: &OsStr, follow: bool) -> io::Result<File> {
        let flags = OFlags::NOCTTY | following(follow);
        let file = match open_unseen(&self.0, name, flags | OFlags::NONBLOCK) {
            // Somebody has a lease on it, as Samba does, and gives it up only to one who waits.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                open_unseen(&self.0, name, flags)?
            }
            file => file?,
        };
        // Some shares answer a read that must not wait with an error.
        if stat(&file)?.kind == NodeKind::File {
            fs::fcntl_setfl(&file, fs::fcntl_getfl(&file)? - OFlags::NONBLOCK)?;
        }
        Ok(file)
    }

    /// The target of a link.
    pub fn link_target(&self, name: &OsStr) -> io::Result<OsString> {
        Ok(OsString::from_vec(fs::readlinkat(&self.0, name, Vec::new())?.into_bytes()))
    }

    /// The folder's own attributes.
    pub fn own_attributes(&self) -> io::Result<Attributes> {
        attributes(&self.0)
    }

    /// The attributes of an entry that cannot be opened: a link, FIFO or device.
    pub fn attributes_of(&self, name: &OsStr) -> io::Result<Attributes> {
        let Some(path) = self.short_path(name) else { return Ok(Vec::new()) };
        collect(xattr::list(&path), |name| xattr::get(&path, name))
    }

    /// Creates a file for its user alone, where there was nothing.
    pub fn create(&self, name: &OsStr) -> io::Result<File> {
        self.open_at(name, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)
    }

    /// Opens a file from [`Self::create`] again.
    pub fn reopen(&self, name: &OsStr) -> io::Result<File> {
        self.open_at(name, OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK)
    }

    /// Creates a folder for its user alone, which [`is_unfinished`] until it gets its metadata.
    pub fn create_folder(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::mkdirat(&self.0, name, mode(UNFINISHED))?)
    }

    /// Creates a link.
    pub fn create_link(&self, name: &OsStr, target: &OsStr, _flags: u32) -> io::Result<()> {
        Ok(fs::symlinkat(target, &self.0, name)?)
    }

    /// Creates a FIFO or a device file.
    #[cfg(target_os = "linux")]
    pub fn create_special(&self, name: &OsStr, kind: NodeKind, device: u64) -> io::Result<()> {
        let kind = match kind {
            NodeKind::Fifo => FileType::Fifo,
            NodeKind::BlockDevice => FileType::BlockDevice,
            NodeKind::CharacterDevice => FileType::CharacterDevice,
            _ => return Err(io::ErrorKind::Unsupported.into()),
        };
        Ok(fs::mknodat(&self.0, name, kind, Mode::RUSR | Mode::WUSR, device)?)
    }

    /// Creates a FIFO. macOS has no call that does so in an open folder.
    #[cfg(not(target_os = "linux"))]
    pub fn create_special(&self, name: &OsStr, kind: NodeKind, _: u64) -> io::Result<()> {
        let path = self.short_path(name).filter(|_| kind == NodeKind::Fifo);
        let path = path.ok_or(io::ErrorKind::Unsupported)?;
        let made = std::process::Command::new("/usr/bin/mkfifo").arg(path).status()?;
        if made.success() { Ok(()) } else { Err(io::Error::other("mkfifo failed")) }
    }

    /// Gives the file `original` of the folder `from` another name in this one.
    pub fn hard_link(&self, name: &OsStr, from: &Self, original: &OsStr) -> io::Result<()> {
        Ok(fs::linkat(&from.0, original, &self.0, name, AtFlags::empty())?)
    }

    /// Renames an entry. Without `replace`, an entry that has the new name stays and this fails.
    pub fn rename(&self, from: &OsStr, to: &OsStr, replace: bool) -> io::Result<()> {
        if !replace {
            match fs::renameat_with(&self.0, from, &self.0, to, fs::RenameFlags::NOREPLACE) {
                // Some file systems cannot look and rename in one step.
                Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
                outcome => return Ok(outcome?),
            }
            if self.stat(to, false).is_ok() {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
        }
        Ok(fs::renameat(&self.0, from, &self.0, to)?)
    }

    /// Removes an entry that is no folder.
    pub fn remove(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    /// Removes an empty folder.
    pub fn remove_folder(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::REMOVEDIR)?)
    }

    /// Lets the owner list and change a folder in this one, which `stat` describes.
    pub fn unlock(&self, name: &OsStr, stat: &Stat) -> io::Result<()> {
        if stat.permissions & 0o700 == 0o700 {
            return Ok(());
        }
        let mode = mode(stat.permissions | 0o700);
        match self.folder(name, false) {
            Ok(folder) => Ok(fs::fchmod(&folder.0, mode)?),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                Ok(fs::chmodat(&self.0, name, mode, AtFlags::empty())?)
            }
            Err(error) => Err(error),
        }
    }

    /// Whether new entries inherit an ACL from this folder.
    pub fn passes_on_acl(&self) -> bool {
        self.0.get_xattr(ACLS[1]).is_ok_and(|acl| acl.is_some())
    }

    /// Gives the folder itself its metadata.
    pub fn set_own_metadata(&self, metadata: &Metadata) -> io::Result<()> {
        set_metadata(&self.0, metadata, true)
    }

    /// Undoes [`Self::unlock`] of this folder, which had `permissions`, and sets its time.
    pub fn leave(&self, permissions: u32, modified: Time) -> io::Result<()> {
        if self.own_stat()?.permissions != permissions {
            fs::fchmod(&self.0, mode(permissions))?;
        }
        Ok(fs::futimens(&self.0, &times(modified))?)
    }

    /// Gives a file that is already there its metadata.
    pub fn set_file_metadata(&self, name: &OsStr, metadata: &Metadata) -> io::Result<()> {
        let file = self.read(name, false)?;
        if !metadata.attributes.is_empty() {
            // Only a file that may be written takes attributes.
            let _ = fs::fchmod(&file, mode(stat(&file)?.permissions | 0o200));
        }
        set_metadata(&file, metadata, true)
    }

    /// Gives a link, FIFO or device its metadata.
    pub fn set_metadata_of(&self, name: &OsStr, link: bool, metadata: &Metadata) -> io::Result<()> {
        let (uid, gid) = owners(metadata);
        let owned = allowed(fs::chownat(&self.0, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW));
        let mut outcome = owned.map(drop);
        if let Some(path) = self.short_path(name) {
            let _ = xattr::remove(&path, ACLS[0]);
            for (name, value) in &metadata.attributes {
                outcome = outcome.and(named(name, xattr::set(&path, name, value)));
            }
        }
        if !link {
            fs::chmodat(&self.0, name, mode(metadata.permissions), AtFlags::empty())?;
        }
        fs::utimensat(&self.0, name, &times(metadata.modified), AtFlags::SYMLINK_NOFOLLOW)?;
        outcome
    }

    fn open_at(&self, name: &OsStr, flags: OFlags) -> io::Result<File> {
        open_at(&self.0, name, flags)
    }

    /// A path to an entry, for the few calls that take no open folder.
    #[cfg(target_os = "linux")]
    fn short_path(&self, name: &OsStr) -> Option<PathBuf> {
        let folder =
            PathBuf::from(format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&self.0)));
        folder.exists().then(|| folder.join(name))
    }

    #[cfg(not(target_os = "linux"))]
    fn short_path(&self, name: &OsStr) -> Option<PathBuf> {
        let folder = OsString::from_vec(fs::getpath(&self.0).ok()?.into_bytes());
        Some(Path::new(&folder).join(name))
    }
}

/// Whether a restore made this folder and was killed before giving it its metadata.
pub fn is_unfinished(folder: &Stat) -> bool {
    folder.permissions & !SET_ID_BITS == UNFINISHED
}

/// Whether this process may change the metadata of a file.
pub fn is_ours(stat: &Stat) -> bool {
    process::geteuid().is_root() || process::geteuid().as_raw() == stat.uid
}

/// Describes an open file.
pub fn stat(file: &File) -> io::Result<Stat> {
    Ok(describe(&fs::fstat(file)?))
}

/// The attributes of an open file; none on a file system that has no such thing.
pub fn attributes(file: &File) -> io::Result<Attributes> {
    collect(file.list_xattr(), |name| file.get_xattr(name))
}

/// Gives an open file as much of its metadata as can be, and reports the first part that failed.
///
/// Only root can give a file away, so for other users that is no failure. `clear_acls` removes
/// ACLs that the file may have had or inherited.
pub fn set_metadata(file: &File, metadata: &Metadata, clear_acls: bool) -> io::Result<()> {
    // The owner comes first: changing it clears set-id bits and capabilities.
    let (uid, gid) = owners(metadata);
    let owned = allowed(fs::fchown(file, uid, gid));
    let mut permissions = metadata.permissions;
    if !matches!(owned, Ok(true)) {
        let _ = fs::fchown(file, None, gid);
        // The program would run as the wrong user.
        if stat(file)?.kind == NodeKind::File {
            permissions &= !SET_ID_BITS;
        }
    }
    let mut outcome = owned.map(drop);
    if clear_acls {
        for acl in ACLS {
            let _ = file.remove_xattr(acl);
        }
    }
    // An ACL may take away the right to set the other attributes, so it comes after them.
    let is_acl = |name: &OsString| ACLS.iter().any(|acl| name == acl);
    for acls in [false, true] {
        for (name, value) in metadata.attributes.iter().filter(|(name, _)| is_acl(name) == acls) {
            outcome = outcome.and(named(name, file.set_xattr(name, value)));
        }
    }
    let moded = fs::fchmod(file, mode(permissions));
    let timed = fs::futimens(file, &times(metadata.modified));
    outcome.and(moded.and(timed).map_err(Into::into))
}

/// Whether `name` names an entry of a folder and nothing beyond it.
pub fn is_plain_name(name: &OsStr) -> bool {
    let bytes = name.as_bytes();
    !matches!(bytes, b"" | b"." | b"..") && !bytes.contains(&b'/') && !bytes.contains(&0)
}

fn open_at(folder: impl AsFd, name: &OsStr, flags: OFlags) -> io::Result<File> {
    let open = || fs::openat(&folder, name, flags | OFlags::CLOEXEC, Mode::RUSR | Mode::WUSR);
    Ok(retry_on_intr(open)?.into())
}

/// Opens an entry so that reading leaves its access time alone, which only its owner may ask for.
fn open_unseen(folder: impl AsFd, name: &OsStr, flags: OFlags) -> io::Result<File> {
    #[cfg(target_os = "linux")]
    if let Ok(file) = open_at(&folder, name, flags | OFlags::NOATIME) {
        return Ok(file);
    }
    open_at(folder, name, flags)
}

fn following(follow: bool) -> OFlags {
    if follow { OFlags::empty() } else { OFlags::NOFOLLOW }
}

fn kind_of(mode: u32) -> NodeKind {
    match FileType::from_raw_mode(mode as _) {
        FileType::RegularFile => NodeKind::File,
        FileType::Directory => NodeKind::Folder,
        FileType::Symlink => NodeKind::Link,
        FileType::Fifo => NodeKind::Fifo,
        FileType::BlockDevice => NodeKind::BlockDevice,
        FileType::CharacterDevice => NodeKind::CharacterDevice,
        FileType::Socket | FileType::Unknown => NodeKind::Socket,
    }
}

fn describe(stat: &fs::Stat) -> Stat {
    let described = Stat {
        kind: kind_of(stat.st_mode as u32),
        permissions: stat.st_mode as u32 & 0o7777,
        uid: stat.st_uid,
        gid: stat.st_gid,
        size: stat.st_size as u64,
        modified: Time(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
        changed: Time(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        identity: (stat.st_dev as u64, stat.st_ino as u64),
        links: stat.st_nlink as u64,
        device: stat.st_rdev as u64,
        sparse: (stat.st_blocks as u64).saturating_mul(512) < stat.st_size as u64,
        ..Stat::default()
    };
    #[cfg(target_os = "macos")]
    let described = marks::heeded(described, stat.st_flags);
    described
}

fn collect(
    names: io::Result<xattr::XAttrs>,
    get: impl Fn(&OsStr) -> io::Result<Option<Vec<u8>>>,
) -> io::Result<Attributes> {
    let names = match names {
        Err(error) if means_no_attributes(&error) => return Ok(Vec::new()),
        names => names?,
    };
    let mut attributes = Vec::new();
    for name in names {
        match get(&name) {
            Err(error) if means_no_attributes(&error) => {}
            value => attributes.extend(value?.map(|value| (name, value))),
        }
    }
    attributes.sort();
    Ok(attributes)
}

fn means_no_attributes(error: &io::Error) -> bool {
    let answers = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS, Errno::NODATA, Errno::INVAL];
    Errno::from_io_error(error).is_some_and(|errno| answers.contains(&errno))
}

fn named(attribute: &OsStr, outcome: io::Result<()>) -> io::Result<()> {
    // The system labels new files by its own policy, and lets few users change that.
    if attribute == "security.selinux" {
        return Ok(());
    }
    #[cfg(target_os = "macos")]
    if marks::SYSTEMS_OWN.iter().any(|own| attribute == *own) {
        return Ok(());
    }
    let name = attribute.display();
    outcome.map_err(|error| io::Error::new(error.kind(), format!("attribute {name}: {error}")))
}

/// Whether a change of owner went through; being refused is an error only for root.
fn allowed(outcome: rustix::io::Result<()>) -> io::Result<bool> {
    match outcome {
        Ok(()) => Ok(true),
        Err(Errno::PERM | Errno::INVAL) if !process::geteuid().is_root() => Ok(false),
        Err(errno) => Err(io::Error::new(errno.kind(), format!("owner: {errno}"))),
    }
}

fn owners(metadata: &Metadata) -> (Option<Uid>, Option<Gid>) {
    // The highest number means "leave it as it is" to the system.
    let real = |id: u32| (id != u32::MAX).then_some(id);
    (real(metadata.uid).map(Uid::from_raw), real(metadata.gid).map(Gid::from_raw))
}

fn mode(permissions: u32) -> Mode {
    Mode::from_raw_mode(permissions as _)
}

fn times(Time(seconds, nanoseconds): Time) -> Timestamps {
    let time = Timespec { tv_sec: seconds, tv_nsec: nanoseconds.min(999_999_999) as _ };
    Timestamps { last_access: time, last_modification: time }
}
