//! Everything that differs between operating systems.
//!
//! Files are reached by name through an open [`Folder`], never by a whole path, so that depth has
//! no limit and a link cannot lead a restore out of its target.

pub mod desktop;
#[cfg(any(windows, test))]
mod flags;
#[cfg(any(target_os = "macos", test))]
mod marks;

use std::{
    ffi::{OsStr, OsString},
    io,
    path::{Component, Path, PathBuf},
};

use porch_repo::{os::Os, spelling};

#[cfg_attr(unix, path = "platform/unix.rs")]
#[cfg_attr(windows, path = "platform/windows.rs")]
mod system;

pub use system::*;

/// What a backup or restore has to know of a file system.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileSystem {
    Usual,
    /// Such as /proc: the system makes its files up.
    #[cfg_attr(windows, allow(dead_code, reason = "Windows has none"))]
    MadeUp,
    /// Such as exFAT or a share: it may number its files anew, and keep no owners or permissions.
    Foreign,
}

/// `path` from the root, spelled as its disk spells it. Links stay as typed, unless `..` makes them matter.
pub fn full_path(path: &Path) -> io::Result<PathBuf> {
    let mut full = PathBuf::new();
    for component in std::path::absolute(path)?.components() {
        if component == Component::ParentDir {
            full = full.canonicalize().unwrap_or(full);
            full.pop();
        } else {
            full.push(component);
        }
    }
    Ok(if Os::HERE.is_case_blind() { as_stored(&full) } else { full })
}

/// Or a folder that is typed in another case would be backed up as a new one.
fn as_stored(full: &Path) -> PathBuf {
    let mut stored = PathBuf::new();
    for part in full.components() {
        match part {
            Component::Normal(typed) => {
                stored.push(stored_name(&stored, typed).as_deref().unwrap_or(typed));
            }
            Component::Prefix(prefix) => {
                match &spelling::windows::names(&prefix.as_os_str().to_string_lossy()).as_deref() {
                    Some([drive]) => stored.push(format!("{drive}:")),
                    Some([server, share]) => stored.push(format!(r"\\{server}\{share}")),
                    _ => stored.push(part),
                }
            }
            _ => stored.push(part),
        }
    }
    stored
}

fn stored_name(folder: &Path, typed: &OsStr) -> Option<OsString> {
    let folder = Folder::open(folder).ok()?;
    // Some disks tell cases apart even here, and on them another spelling is another file.
    let identity = folder.stat(typed, false).ok()?.identity;
    let names = folder.names().ok()?;
    // Windows has a second name for each file, such as PROGRA~1.
    let is_it = |name: &&OsString| {
        identity.1 != 0 && folder.stat(name, false).is_ok_and(|it| it.identity == identity)
    };
    spelling::as_listed(typed, &names).or_else(|| names.iter().find(is_it)).cloned()
}

/// Only Linux is told what will be read.
#[cfg(not(target_os = "linux"))]
impl Folder {
    /// There is no handle for that.
    pub fn for_reading_ahead(&self) -> Option<Self> {
        None
    }

    /// It does nothing.
    pub fn read_ahead(&self, _name: &OsStr) {}
}

/// Only Windows has drive letters.
#[cfg(unix)]
pub fn map_remembered_drive(_path: &Path) -> io::Result<()> {
    Ok(())
}

/// Writes `bytes` at `offset`.
pub fn write_at(file: &std::fs::File, bytes: &[u8], offset: u64) -> io::Result<()> {
    porch_store::system::FileExt::write_all_at(file, bytes, offset)
}

/// The name of this computer.
pub fn host_name() -> String {
    gethostname::gethostname().into_string().unwrap_or_default()
}

/// Gives freed memory back to the system, now and from now on. Otherwise glibc would keep most of
/// a backup's buffers for as long as the agent runs; other allocators do not.
#[allow(unsafe_code, reason = "the standard library cannot tune the allocator")]
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: both calls take only numbers, and may be made from any thread at any time.
    unsafe {
        // Setting the threshold also stops glibc from raising it, and with it the slack it keeps.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 512 << 10);
        libc::malloc_trim(0);
    }
}
