//! Everything that differs between operating systems.
//!
//! Files are reached by name through an open [`Folder`], never by a whole path, so that depth has
//! no limit and a link cannot lead a restore out of its target.

mod time;

use std::{
    ffi::OsString,
    io,
    path::{Component, Path, PathBuf},
};

use serde::{Deserialize, Serialize};

pub use self::time::Time;

#[cfg_attr(unix, path = "platform/unix.rs")]
#[cfg_attr(windows, path = "platform/windows.rs")]
mod system;

pub use system::*;

/// Tells a file from every other one that is mounted: its device and inode.
pub type Identity = (u64, u64);

/// What kind of thing an entry is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeKind {
    #[default]
    File,
    #[serde(rename = "dir")]
    Folder,
    #[serde(rename = "symlink")]
    Link,
    Fifo,
    #[serde(rename = "dev")]
    BlockDevice,
    #[serde(rename = "chardev")]
    CharacterDevice,
    /// Or anything else that holds no data and cannot be made again.
    #[serde(other)]
    Socket,
}

/// What the file system says of a file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stat {
    pub kind: NodeKind,
    /// The low twelve bits of a Unix mode.
    pub permissions: u32,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub modified: Time,
    pub changed: Time,
    pub identity: Identity,
    pub links: u64,
    /// The number of a device file.
    pub device: u64,
    /// It takes less room than its size.
    pub sparse: bool,
}

/// What a backup or restore has to know of a file system.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(windows, allow(dead_code, reason = "Windows tells none apart"))]
pub enum FileSystem {
    Usual,
    /// Such as /proc: the system makes its files up.
    MadeUp,
    /// Such as exFAT or a share: it may number its files anew, and keep no owners or permissions.
    Foreign,
}

/// Extended attributes, which on Linux include ACLs.
pub type Attributes = Vec<(OsString, Vec<u8>)>;

/// What a restore gives a file besides its content.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Metadata {
    pub permissions: u32,
    pub uid: u32,
    pub gid: u32,
    pub modified: Time,
    pub attributes: Attributes,
}

/// `path` from the root. Links stay as typed, unless `..` makes them matter.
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
    Ok(full)
}

/// The name of this computer.
pub fn host_name() -> String {
    // rustic_core knows how to ask every system.
    let snapshot = rustic_core::SnapshotOptions::default().to_snapshot();
    snapshot.map(|snapshot| snapshot.hostname).unwrap_or_default()
}

/// A thread with stack enough to recurse through the deepest folders. Only what it uses counts
/// as memory.
pub fn deep_thread() -> std::thread::Builder {
    std::thread::Builder::new().stack_size(porch_core::limits::FOLDER_DEPTH_MAX * (16 << 10))
}

/// Threads for work that keeps a core busy. More would only add memory: a LAN is no faster.
pub fn busy_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(4)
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
