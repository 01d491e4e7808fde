//! What each operating system does in its own way for the files that Porch keeps.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use self::unix::*;
#[cfg(windows)]
pub use self::windows::*;

/// Opens a file that is there only to be locked. Windows locks none that is open only to append.
pub fn open_lock(path: &std::path::Path) -> std::io::Result<std::fs::File> {
    std::fs::File::options().create(true).write(true).truncate(false).open(path)
}
