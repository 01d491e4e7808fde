//! Windows. Contents, times, links, hard links and some attributes are kept; ACLs, alternate streams
//! and holes are not. A folder is held by its verbatim path, which may have any length.
#![allow(unsafe_code, reason = "the standard library has none of these calls")]

#[path = "windows/drives.rs"]
mod drives;
#[path = "windows/handle.rs"]
mod handle;
#[path = "windows/program.rs"]
mod program;
#[path = "windows/shadow.rs"]
mod shadow;

use std::{
    ffi::{OsStr, OsString},
    fs::{self, File},
    io,
    os::windows::fs::{OpenOptionsExt, symlink_dir, symlink_file},
    path::{Component, Path, PathBuf},
};

use porch_repo::{
    entry::{Attributes, Metadata, NodeKind, Stat, name_from_bytes},
    spelling::{self, windows},
    time::Time,
};
use porch_store::system::{checked, is_among, patiently, verbatim, wide};
use windows_sys::Win32::{
    Foundation::{
        ERROR_ACCESS_DENIED, ERROR_INVALID_FUNCTION, ERROR_NOT_SUPPORTED, ERROR_PRIVILEGE_NOT_HELD,
    },
    Storage::FileSystem::{FILE_FLAG_OPEN_REPARSE_POINT, MoveFileExW},
};

pub use self::{
    drives::map_remembered_drive,
    handle::{set_metadata, stat},
    program::{
        Awake, has_desktop, lower_priority, notify, own_ids, power_status, prepare_process,
        system_program,
    },
    shadow::Shadows,
};
use super::{FileSystem, flags};

/// Holds the shares of a server, when followed by its name.
const SERVERS: &str = r"\\?\UNC\";

/// A folder. The one with an empty path holds the drives, by letter, and the servers.
pub struct Folder(PathBuf);

impl Folder {
    /// Opens the folder at `path`, following links.
    pub fn open(path: &Path) -> io::Result<Self> {
        let folder = Self(verbatim(path)?);
        is_folder(&folder.own_stat()?).map(|()| folder)
    }

    /// The folder that holds all others.
    pub fn root() -> io::Result<Self> {
        Ok(Self(PathBuf::new()))
    }

    /// Opens a folder in this one.
    pub fn folder(&self, name: &OsStr, follow: bool) -> io::Result<Self> {
        is_folder(&self.stat(name, follow)?).and_then(|()| self.passage(name))
    }

    /// The same; listing needs no right until it is tried.
    pub fn enter(&self, name: &OsStr, follow: bool) -> io::Result<Self> {
        self.folder(name, follow)
    }

    /// The same for a path.
    pub fn reach(path: &Path) -> io::Result<Self> {
        Self::open(path)
    }

    /// Describes an entry. Here that always asks its file system.
    pub fn glance(&self, name: &OsStr) -> io::Result<Stat> {
        self.stat(name, false)
    }

    /// Windows has no mark that keeps an entry from backups.
    pub fn is_marked_out(&self, _name: &OsStr) -> bool {
        false
    }

    /// The kind of file system that the folder is on.
    pub fn file_system(&self) -> FileSystem {
        match handle::file_system_name(&self.0).as_deref() {
            Ok("NTFS" | "ReFS") if !self.is_on_server() => FileSystem::Usual,
            _ => FileSystem::Foreign,
        }
    }

    /// Opens a folder only to reach what is in it.
    pub fn passage(&self, name: &OsStr) -> io::Result<Self> {
        self.path(name).map(Self)
    }

    /// The names in the folder, in no order.
    pub fn names(&self) -> io::Result<Vec<OsString>> {
        fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    /// Describes an entry.
    pub fn stat(&self, name: &OsStr, follow: bool) -> io::Result<Stat> {
        let path = self.path(name)?;
        if self.0.as_os_str().is_empty() && !is_drive(name) {
            return Ok(Stat { kind: NodeKind::Folder, permissions: 0o755, ..Stat::default() });
        }
        handle::stat_at(&path, follow)
    }

    /// Describes the folder itself.
    pub fn own_stat(&self) -> io::Result<Stat> {
        handle::stat_at(&self.0, true)
    }

    /// Opens a file to read. Other programs may go on writing, renaming and removing it.
    pub fn read(&self, name: &OsStr, _follow: bool) -> io::Result<File> {
        File::open(self.path(name)?)
    }

    /// The target of a link, a junction or one of WSL's links.
    pub fn link_target(&self, name: &OsStr) -> io::Result<OsString> {
        let path = self.path(name)?;
        fs::read_link(&path).map(Into::into).or_else(|error| {
            let point = handle::reparse_point(&path).unwrap_or_default();
            flags::linux_link_target(&point).map(|it| name_from_bytes(it.to_vec())).ok_or(error)
        })
    }

    /// No extended attributes are kept.
    pub fn own_attributes(&self) -> io::Result<Attributes> {
        Ok(Vec::new())
    }

    /// No extended attributes are kept.
    pub fn attributes_of(&self, _name: &OsStr) -> io::Result<Attributes> {
        Ok(Vec::new())
    }

    /// Creates a file where there was nothing.
    pub fn create(&self, name: &OsStr) -> io::Result<File> {
        File::create_new(self.path(name)?)
    }

    /// Opens a file from [`Self::create`] again.
    pub fn reopen(&self, name: &OsStr) -> io::Result<File> {
        let mut options = File::options();
        let file = options.write(true).custom_flags(FILE_FLAG_OPEN_REPARSE_POINT);
        // Closing it would date the file anew, maybe after another thread has finished it.
        file.open(self.path(name)?).inspect(handle::leave_time_alone)
    }

    /// Creates a folder.
    pub fn create_folder(&self, name: &OsStr) -> io::Result<()> {
        fs::create_dir(self.path(name)?)
    }

    /// Creates a link that was saved with `flags`. That needs developer mode or an administrator.
    pub fn create_link(&self, name: &OsStr, target: &OsStr, flags: u32) -> io::Result<()> {
        let (path, target) = (self.path(name)?, target.to_string_lossy().replace('/', r"\"));
        let is_to_folder = flags & flags::DIRECTORY != 0 || self.0.join(&target).is_dir();
        let created = if is_to_folder { symlink_dir } else { symlink_file }(&target, &path);
        let refusals = [ERROR_PRIVILEGE_NOT_HELD, ERROR_INVALID_FUNCTION, ERROR_NOT_SUPPORTED];
        match created {
            Err(error) if !is_among(&error, &refusals) => Err(error),
            // Wine 8 reports success and makes nothing.
            Ok(()) if path.symlink_metadata().is_ok() => Ok(()),
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Windows has no FIFOs or device files.
    pub fn create_special(&self, _name: &OsStr, _kind: NodeKind, _device: u64) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "Windows has no FIFOs or device files"))
    }

    /// Gives the file `original` of the folder `from` another name in this one.
    pub fn hard_link(&self, name: &OsStr, from: &Self, original: &OsStr) -> io::Result<()> {
        fs::hard_link(from.path(original)?, self.path(name)?)
    }

    /// Renames an entry. Without `replace`, an entry that has the new name stays and this fails.
    pub fn rename(&self, from: &OsStr, to: &OsStr, replace: bool) -> io::Result<()> {
        let (old, new) = (self.path(from)?, self.path(to)?);
        if !replace {
            let (old, new) = (wide(&old)?, wide(&new)?);
            // SAFETY: both paths end in a zero, and outlive the call.
            return patiently(|| checked(unsafe { MoveFileExW(old.as_ptr(), new.as_ptr(), 0) }));
        }
        self.refuse_short_name(to)?;
        if self.is_link_to_folder(to) {
            self.remove(to)?;
        }
        patiently(|| unprotected(&new, || fs::rename(&old, &new)))
    }

    /// Removes an entry that is no folder.
    pub fn remove(&self, name: &OsStr) -> io::Result<()> {
        self.refuse_short_name(name)?;
        if self.is_link_to_folder(name) {
            return self.remove_folder(name);
        }
        let path = self.path(name)?;
        unprotected(&path, || fs::remove_file(&path))
    }

    /// Removes an empty folder.
    pub fn remove_folder(&self, name: &OsStr) -> io::Result<()> {
        let path = self.path(name)?;
        unprotected(&path, || fs::remove_dir(&path))
    }

    /// A folder's read-only flag stops nothing in it.
    pub fn unlock(&self, _name: &OsStr, _stat: &Stat) -> io::Result<()> {
        Ok(())
    }

    /// Restored files keep the ACL that they inherit.
    pub fn passes_on_acl(&self) -> bool {
        false
    }

    /// Gives the folder itself its time and attributes.
    pub fn set_own_metadata(&self, metadata: &Metadata) -> io::Result<()> {
        set_metadata(&handle::open_to_change(&self.0, true)?, metadata, false)
    }

    /// Sets the time of a folder that was there before.
    pub fn leave(&self, _permissions: u32, modified: Time) -> io::Result<()> {
        handle::set_time(&handle::open_to_change(&self.0, true)?, modified)
    }

    /// Gives a link its time and attributes.
    pub fn set_metadata_of(&self, name: &OsStr, _: bool, metadata: &Metadata) -> io::Result<()> {
        self.set_file_metadata(name, metadata)
    }

    /// The same for a file that is already there.
    pub fn set_file_metadata(&self, name: &OsStr, metadata: &Metadata) -> io::Result<()> {
        set_metadata(&handle::open_to_change(&self.path(name)?, false)?, metadata, false)
    }

    /// Fails if `name` finds an entry only as its second name, such as `HOLIDA~1.JPG`. That is
    /// another file than the one meant, and must not make way for it.
    fn refuse_short_name(&self, name: &OsStr) -> io::Result<()> {
        let may_be = name.to_str().is_some_and(|it| it.contains('~') && it.chars().count() <= 12);
        if may_be
            && self.stat(name, false).is_ok()
            && spelling::as_listed(name, &self.names()?).is_none()
        {
            let why = "Windows has given this name to another file as its short name; restore this one to another folder";
            return Err(io::Error::other(why));
        }
        Ok(())
    }

    fn is_link_to_folder(&self, name: &OsStr) -> bool {
        self.stat(name, false).is_ok_and(|it| it.flags & flags::DIRECTORY != 0)
    }

    fn is_on_server(&self) -> bool {
        // A drive's letter may stand for a share.
        let real = self.0.canonicalize();
        real.as_ref().unwrap_or(&self.0).to_string_lossy().starts_with(SERVERS)
    }

    /// Fails for a name that would mean a stream, or something in another folder.
    fn path(&self, name: &OsStr) -> io::Result<PathBuf> {
        let (own, text) = (self.0.to_string_lossy(), name.to_string_lossy());
        if matches!(&*text, "" | "." | "..") || text.contains(['/', '\\', ':']) {
            let why = "no file can have this name here";
            return Err(io::Error::new(io::ErrorKind::InvalidFilename, why));
        }
        Ok(match own.strip_prefix(SERVERS) {
            None if own.is_empty() && is_drive(name) => format!(r"\\?\{text}:\").into(),
            None if own.is_empty() => format!("{SERVERS}{text}").into(),
            Some(server) if !server.contains('\\') => format!(r"{own}\{text}\").into(),
            _ => spelling::child(&self.0, name),
        })
    }
}

/// Where this device has what a snapshot of it has at `path`.
pub fn local_path(path: &Path) -> PathBuf {
    let mut names = path.components().filter(|part| *part != Component::RootDir);
    let root = Folder(PathBuf::new());
    let found = names.try_fold(root, |folder, name| folder.passage(name.as_os_str()));
    found.map(|folder| folder.0).unwrap_or_default()
}

/// No restore leaves a mark on the folders that it has not finished.
pub fn is_unfinished(_folder: &Stat) -> bool {
    false
}

/// Owners are not known here.
pub fn is_ours(_stat: &Stat) -> bool {
    true
}

/// Holes are not told, so data may be anywhere.
pub fn seek_data(_file: &File, offset: u64) -> u64 {
    offset
}

/// No extended attributes are kept.
pub fn attributes(_file: &File) -> io::Result<Attributes> {
    Ok(Vec::new())
}

/// Whether `name` may be given to an entry of a folder.
pub fn is_plain_name(name: &OsStr) -> bool {
    name.to_str().is_some_and(windows::is_allowed)
}

fn is_drive(name: &OsStr) -> bool {
    matches!(name.as_encoded_bytes(), [b'A'..=b'Z'])
}

fn is_folder(stat: &Stat) -> io::Result<()> {
    (stat.kind == NodeKind::Folder).then_some(()).ok_or(io::ErrorKind::NotADirectory.into())
}

/// Does `away` with the entry at `path`, which its read-only flag would prevent.
fn unprotected(path: &Path, away: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let refusal = match away() {
        Err(error) if is_among(&error, &[ERROR_ACCESS_DENIED]) => error,
        outcome => return outcome,
    };
    if !handle::set_read_only(path, false).unwrap_or(false) {
        return Err(refusal);
    }
    away().inspect_err(|_| drop(handle::set_read_only(path, true)))
}
