//! Windows. Contents, times, links and the read-only flag are kept; ACLs, alternate streams, hard
//! links and holes are not. A folder is held by its path, which the standard library makes long.

use std::{
    ffi::{OsStr, OsString},
    fs::{self, File, FileTimes, OpenOptions},
    hash::{DefaultHasher, Hash, Hasher},
    io,
    os::windows::fs::{FileExt, OpenOptionsExt, symlink_dir, symlink_file},
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use tokio::signal::windows::{CtrlC, ctrl_c};

use super::{Attributes, FileSystem, Metadata, NodeKind, Stat, Time};

const FILE_WRITE_ATTRIBUTES: u32 = 0x100;
const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;

/// A folder. The one with an empty path holds the drives, by letter, and the servers.
pub struct Folder(PathBuf);

impl Folder {
    /// Opens the folder at `path`, following links.
    pub fn open(path: &Path) -> io::Result<Self> {
        if !fs::metadata(path)?.is_dir() {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        path.canonicalize().map(Self)
    }

    /// The folder that holds all others.
    pub fn root() -> io::Result<Self> {
        Ok(Self(PathBuf::new()))
    }

    /// Opens a folder in this one.
    pub fn folder(&self, name: &OsStr, follow: bool) -> io::Result<Self> {
        match self.stat(name, follow)?.kind {
            NodeKind::Folder => Self::open(&self.path(name)),
            _ => Err(io::ErrorKind::NotADirectory.into()),
        }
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

    /// No file's number, owner or permissions are used here, so all count alike.
    pub fn file_system(&self) -> FileSystem {
        FileSystem::Usual
    }

    /// Opens a folder only to reach what is in it.
    pub fn passage(&self, name: &OsStr) -> io::Result<Self> {
        Ok(Self(self.path(name)))
    }

    /// The names in the folder, in no order.
    pub fn names(&self) -> io::Result<Vec<OsString>> {
        fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    /// Describes an entry.
    pub fn stat(&self, name: &OsStr, follow: bool) -> io::Result<Stat> {
        if self.0.as_os_str().is_empty() {
            return Ok(Stat { kind: NodeKind::Folder, permissions: 0o755, ..Stat::default() });
        }
        let path = self.path(name);
        let metadata = if follow { fs::metadata(&path) } else { fs::symlink_metadata(&path) };
        Ok(describe(&metadata?, &path))
    }

    /// Describes the folder itself.
    pub fn own_stat(&self) -> io::Result<Stat> {
        Ok(describe(&fs::metadata(&self.0)?, &self.0))
    }

    /// Opens a file to read.
    pub fn read(&self, name: &OsStr, _follow: bool) -> io::Result<File> {
        File::open(self.path(name))
    }

    /// The target of a link.
    pub fn link_target(&self, name: &OsStr) -> io::Result<OsString> {
        fs::read_link(self.path(name)).map(Into::into)
    }

    /// None are kept.
    pub fn own_attributes(&self) -> io::Result<Attributes> {
        Ok(Vec::new())
    }

    /// None are kept.
    pub fn attributes_of(&self, _name: &OsStr) -> io::Result<Attributes> {
        Ok(Vec::new())
    }

    /// Creates a file where there was nothing.
    pub fn create(&self, name: &OsStr) -> io::Result<File> {
        File::create_new(self.path(name))
    }

    /// Opens a file from [`Self::create`] again.
    pub fn reopen(&self, name: &OsStr) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.write(true).custom_flags(FILE_FLAG_OPEN_REPARSE_POINT).open(self.path(name))
    }

    /// Creates a folder.
    pub fn create_folder(&self, name: &OsStr) -> io::Result<()> {
        fs::create_dir(self.path(name))
    }

    /// Creates a link, which needs developer mode or an administrator.
    pub fn create_link(&self, name: &OsStr, target: &OsStr) -> io::Result<()> {
        let create = if self.0.join(target).is_dir() { symlink_dir } else { symlink_file };
        create(target, self.path(name))
    }

    /// Windows has no FIFOs or device files.
    pub fn create_special(&self, _name: &OsStr, _kind: NodeKind, _device: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Gives the file `original` of the folder `from` another name in this one.
    pub fn hard_link(&self, name: &OsStr, from: &Self, original: &OsStr) -> io::Result<()> {
        fs::hard_link(from.path(original), self.path(name))
    }

    /// Renames an entry. Without `replace`, an entry that has the new name stays and this fails.
    pub fn rename(&self, from: &OsStr, to: &OsStr, replace: bool) -> io::Result<()> {
        if !replace && self.stat(to, false).is_ok() {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        fs::rename(self.path(from), self.path(to))
    }

    /// Removes an entry that is no folder.
    pub fn remove(&self, name: &OsStr) -> io::Result<()> {
        let path = self.path(name);
        // A link to a folder is removed as a folder is.
        fs::remove_file(&path)
            .or_else(|error| if path.is_symlink() { fs::remove_dir(&path) } else { Err(error) })
    }

    /// Removes an empty folder.
    pub fn remove_folder(&self, name: &OsStr) -> io::Result<()> {
        fs::remove_dir(self.path(name))
    }

    /// A folder's read-only flag stops nothing.
    pub fn unlock(&self, _name: &OsStr, _stat: &Stat) -> io::Result<()> {
        Ok(())
    }

    /// Restored files keep the ACL that they inherit.
    pub fn passes_on_acl(&self) -> bool {
        false
    }

    /// Gives the folder itself its time.
    pub fn set_own_metadata(&self, metadata: &Metadata) -> io::Result<()> {
        set_time(&open_for_metadata(&self.0)?, metadata.modified)
    }

    /// Sets the time of a folder that was there before.
    pub fn leave(&self, _permissions: u32, modified: Time) -> io::Result<()> {
        set_time(&open_for_metadata(&self.0)?, modified)
    }

    /// Gives a link its time.
    pub fn set_metadata_of(
        &self,
        name: &OsStr,
        _link: bool,
        metadata: &Metadata,
    ) -> io::Result<()> {
        set_time(&open_for_metadata(&self.path(name))?, metadata.modified)
    }

    /// Gives a file that is already there its metadata.
    pub fn set_file_metadata(&self, name: &OsStr, metadata: &Metadata) -> io::Result<()> {
        set_metadata(&open_for_metadata(&self.path(name))?, metadata, false)
    }

    fn path(&self, name: &OsStr) -> PathBuf {
        match (self.0.as_os_str().is_empty(), name.len()) {
            (true, 1) => format!(r"{}:\", name.display()).into(),
            (true, _) => format!(r"\\{}", name.display()).into(),
            (false, _) => self.0.join(name),
        }
    }
}

/// A folder has no metadata but its time, which every restore sets.
pub fn is_unfinished(_folder: &Stat) -> bool {
    false
}

/// Owners are not known here.
pub fn is_ours(_stat: &Stat) -> bool {
    true
}

/// Holes cannot be told, so data may be anywhere.
pub fn seek_data(_file: &File, offset: u64) -> u64 {
    offset
}

/// Describes an open file.
pub fn stat(file: &File) -> io::Result<Stat> {
    Ok(describe(&file.metadata()?, Path::new("")))
}

/// None are kept.
pub fn attributes(_file: &File) -> io::Result<Attributes> {
    Ok(Vec::new())
}

/// Gives an open file its time and read-only flag.
pub fn set_metadata(file: &File, metadata: &Metadata, _clear_acls: bool) -> io::Result<()> {
    set_time(file, metadata.modified)?;
    let mut permissions = file.metadata()?.permissions();
    permissions.set_readonly(metadata.permissions & 0o200 == 0);
    file.set_permissions(permissions)
}

/// Writes `bytes` at `offset`.
pub fn write_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        match file.seek_write(bytes, offset)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            len => (bytes, offset) = (&bytes[len..], offset + len as u64),
        }
    }
    Ok(())
}

/// The nearest name to these bytes.
pub fn name_from_bytes(bytes: Vec<u8>) -> OsString {
    String::from_utf8_lossy(&bytes).into_owned().into()
}

/// Whether `name` names an entry of a folder, and no drive, stream or other folder.
pub fn is_plain_name(name: &OsStr) -> bool {
    let name = name.to_string_lossy();
    !matches!(&*name, "" | "." | "..") && !name.contains(['/', '\\', ':', '\0'])
}

/// Windows has no such numbers.
pub fn own_ids() -> (u32, u32) {
    (0, 0)
}

/// Nothing needs preparing.
pub fn prepare_process() {}

/// Left to whatever starts the agent: Task Scheduler runs its tasks below normal priority.
pub fn lower_priority() {}

/// The default stays.
pub fn enlarge_receive_buffer(_socket: &std::net::UdpSocket, _bytes: usize) {}

/// There is only the log.
pub fn notify(_message: &str) {}

/// Ctrl-C.
pub struct StopSignals(CtrlC);

impl StopSignals {
    /// Starts catching it.
    pub fn new() -> io::Result<Self> {
        ctrl_c().map(Self)
    }

    /// Waits for the next.
    pub async fn next(&mut self) {
        self.0.recv().await;
    }
}

fn open_for_metadata(path: &Path) -> io::Result<File> {
    let flags = FILE_FLAG_BACKUP_SEMANTICS | FILE_FLAG_OPEN_REPARSE_POINT;
    OpenOptions::new().access_mode(FILE_WRITE_ATTRIBUTES).custom_flags(flags).open(path)
}

fn set_time(file: &File, Time(seconds, nanoseconds): Time) -> io::Result<()> {
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let time =
        if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
    let time = time.and_then(|time| time.checked_add(Duration::from_nanos(nanoseconds.into())));
    file.set_times(FileTimes::new().set_modified(time.ok_or(io::ErrorKind::InvalidInput)?))
}

fn describe(metadata: &fs::Metadata, path: &Path) -> Stat {
    let (kind, permissions) = match metadata.file_type() {
        kind if kind.is_symlink() => (NodeKind::Link, 0o777),
        kind if kind.is_dir() => (NodeKind::Folder, 0o755),
        _ => (NodeKind::File, if metadata.permissions().readonly() { 0o444 } else { 0o644 }),
    };
    // The standard library does not tell a file's number, so a folder is known by its real path.
    let mut hasher = DefaultHasher::new();
    (kind == NodeKind::Folder).then_some(path).hash(&mut hasher);
    let modified = metadata.modified().map(time).unwrap_or_default();
    Stat {
        kind,
        permissions,
        size: metadata.len(),
        modified,
        changed: modified,
        identity: (0, if kind == NodeKind::Folder { hasher.finish() } else { 0 }),
        links: 1,
        ..Stat::default()
    }
}

fn time(time: SystemTime) -> Time {
    let nanoseconds = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    };
    Time::from_nanoseconds(nanoseconds)
}
