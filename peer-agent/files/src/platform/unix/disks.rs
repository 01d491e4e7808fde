//! Mounts, kinds of file system, marks and holes.

use std::{
    ffi::OsStr,
    fs::File,
    io,
    path::{Path, PathBuf},
};

use porch_repo::entry::Stat;
use rustix::{fs, io::Errno};

use super::Folder;
use crate::platform::FileSystem;

#[cfg(target_os = "linux")]
impl Folder {
    /// Whether the system's own backup is told to pass an entry over. Linux has no such mark.
    pub fn is_marked_out(&self, _name: &OsStr) -> bool {
        false
    }

    /// A second handle on it, for a thread that calls [`Self::read_ahead`].
    pub fn for_reading_ahead(&self) -> Option<Self> {
        self.0.try_clone().ok().map(Self)
    }

    /// Has the system begin to read a file, and does not wait for that.
    pub fn read_ahead(&self, name: &OsStr) {
        let flags = fs::OFlags::NOFOLLOW | fs::OFlags::NONBLOCK | fs::OFlags::NOCTTY;
        if let Ok(file) = self.open_at(name, flags) {
            let _ = fs::fadvise(file, 0, None, fs::Advice::WillNeed);
        }
    }

    /// Describes an entry from what the system remembers, so that a mount that hangs is not asked.
    pub fn glance(&self, name: &OsStr) -> io::Result<Stat> {
        use fs::{AtFlags, StatxFlags};

        use porch_repo::time::Time;

        let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT | AtFlags::STATX_DONT_SYNC;
        let ask = |wanted| fs::statx(&self.0, name, flags, wanted);
        // Another user's mount tells only its device.
        let Ok(seen) = ask(StatxFlags::BASIC_STATS).or_else(|_| ask(StatxFlags::empty())) else {
            return self.stat(name, false);
        };
        Ok(Stat {
            kind: super::kind_of(if seen.stx_mode == 0 {
                libc::S_IFDIR
            } else {
                seen.stx_mode.into()
            }),
            permissions: if seen.stx_mode & 0o7777 == 0 {
                0o755
            } else {
                u32::from(seen.stx_mode) & 0o7777
            },
            uid: seen.stx_uid,
            gid: seen.stx_gid,
            size: seen.stx_size,
            modified: Time(seen.stx_mtime.tv_sec, seen.stx_mtime.tv_nsec),
            identity: (fs::makedev(seen.stx_dev_major, seen.stx_dev_minor), seen.stx_ino),
            ..Stat::default()
        })
    }

    /// The kind of file system that the folder is on.
    pub fn file_system(&self) -> FileSystem {
        const MADE_UP: [(&str, u32); 15] = [
            ("proc", 0x9fa0),
            ("sysfs", 0x6265_6572),
            ("devpts", 0x1cd1),
            ("cgroup", 0x0027_e0eb),
            ("cgroup2", 0x6367_7270),
            ("debugfs", 0x6462_6720),
            ("tracefs", 0x7472_6163),
            ("securityfs", 0x7363_6673),
            ("selinuxfs", 0xf97c_ff8c),
            ("bpf", 0xcafe_4a11),
            ("configfs", 0x6265_6570),
            ("efivarfs", 0xde5e_81e4),
            ("mqueue", 0x1980_0202),
            ("binfmt_misc", 0x4249_4e4d),
            ("fusectl", 0x6573_5543),
        ];
        const FOREIGN: [(&str, u32); 8] = [
            ("vfat", 0x4d44),
            ("exfat", 0x2011_bab0),
            ("ntfs", 0x5346_544e),
            ("ntfs3", 0x7366_746e),
            ("fuse", 0x6573_5546),
            ("cifs", 0xff53_4d42),
            ("smb2", 0xfe53_4d42),
            ("9p", 0x0102_1997),
        ];
        let magic = fs::fstatfs(&self.0).map_or(0, |about| about.f_type as u32);
        let is_among = |known: &[(&str, u32)]| known.iter().any(|(_, known)| *known == magic);
        if is_among(&MADE_UP) {
            FileSystem::MadeUp
        } else if is_among(&FOREIGN) {
            FileSystem::Foreign
        } else {
            FileSystem::Usual
        }
    }
}

#[cfg(not(target_os = "linux"))]
impl Folder {
    /// Whether Time Machine is told to pass an entry over.
    pub fn is_marked_out(&self, name: &OsStr) -> bool {
        use crate::platform::marks;

        let mark = self.short_path(name).and_then(|it| xattr::get(it, marks::EXCLUSION).ok()?);
        mark.is_some_and(|value| marks::is_exclusion(&value))
    }

    /// Describes an entry. Here that always asks its file system.
    pub fn glance(&self, name: &OsStr) -> io::Result<Stat> {
        self.stat(name, false)
    }

    /// The kind of file system that the folder is on.
    pub fn file_system(&self) -> FileSystem {
        let Ok(about) = fs::fstatfs(&self.0) else { return FileSystem::Usual };
        let name = about.f_fstypename.iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0);
        match &name.collect::<Vec<u8>>()[..] {
            b"devfs" | b"fdesc" | b"procfs" => FileSystem::MadeUp,
            b"msdos" | b"exfat" | b"ntfs" | b"smbfs" | b"webdav" | b"macfuse" => {
                FileSystem::Foreign
            }
            _ => FileSystem::Usual,
        }
    }
}

/// Where the first data at or after `offset` is; `offset` if holes cannot be told. It may move the
/// file's position.
pub fn seek_data(file: &File, offset: u64) -> u64 {
    // macOS passes over data that the offset is in, and APFS may call unsynced data a hole.
    if cfg!(target_os = "macos") {
        return offset;
    }
    match fs::seek(file, fs::SeekFrom::Data(offset)) {
        Ok(data) => data.max(offset),
        Err(Errno::NXIO) => super::stat(file).map_or(offset, |stat| stat.size.max(offset)),
        Err(_) => offset,
    }
}

/// Where this device has what a snapshot of it has at `path`.
pub fn local_path(path: &Path) -> PathBuf {
    path.to_owned()
}

/// Only on Windows can a program keep others from reading its files.
#[derive(Default)]
pub struct Shadows {}

impl Shadows {
    /// There is no second way to a file that met a `refusal`.
    pub fn read(&mut self, _: &Folder, _name: &OsStr, refusal: io::Error) -> io::Result<File> {
        Err(refusal)
    }
}
