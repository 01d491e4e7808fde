//! Linux and macOS.

pub use std::os::unix::fs::FileExt;
use std::{
    fs::{DirBuilder, File},
    io,
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::Path,
};

use rustix::fs::{FallocateFlags, fallocate, statvfs};
use tempfile::NamedTempFile;

/// Bytes that this user may still write to the disk of `folder`, and its size.
pub fn space(folder: &Path) -> io::Result<(u64, u64)> {
    let disk = statvfs(folder)?;
    Ok((disk.f_bavail.saturating_mul(disk.f_frsize), disk.f_blocks.saturating_mul(disk.f_frsize)))
}

/// Has `file` take up `bytes` of its disk without writing them.
pub fn allocate(file: &File, bytes: u64) -> io::Result<()> {
    Ok(fallocate(file, FallocateFlags::empty(), 0, bytes)?)
}

/// The number of the disk that `folder` is on.
pub fn disk_of(folder: &Path) -> io::Result<u64> {
    Ok(folder.metadata()?.dev())
}

/// Creates a folder for its user alone.
pub(crate) fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(path)
}

/// Creates a file for its user alone, where there was nothing.
pub(crate) fn create_private_file(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create_new(true).mode(0o600).open(path)
}

/// Gives a file its lasting name, in place of any that has it.
pub(crate) fn persist(file: NamedTempFile, path: &Path) -> io::Result<()> {
    file.persist(path).map(drop).map_err(|failure| failure.error)
}

/// Makes the names in a folder last.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
