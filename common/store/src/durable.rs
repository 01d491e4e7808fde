//! Writing files so that a crash leaves the old content or the new, and success means synced.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use porch_core::{limits, text};
use tempfile::NamedTempFile;

use crate::system::{self, sync_folder};

/// Starts the names of unfinished files.
const DRAFT_PREFIX: &str = ".draft-";
/// As many as Linux follows.
const LINKS_MAX: usize = 40;

/// A file being written, readable by its user alone. Dropping it removes it.
pub struct Draft(NamedTempFile);

impl Draft {
    /// Starts a file in `folder`, which must be on the file system of its final place.
    pub fn new(folder: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(DRAFT_PREFIX).make_in(folder, system::create_private_file).map(Self)
    }

    /// The open file.
    pub fn file(&self) -> &File {
        self.0.as_file()
    }

    /// Makes what was written so far last.
    pub fn sync(&self) -> io::Result<()> {
        system::sync(self.file())
    }

    /// Syncs the file, gives it its real name and syncs that too.
    pub fn commit(self, path: &Path) -> io::Result<()> {
        self.sync()?;
        let folder = folder_of(path);
        create_folder(folder)?;
        system::persist(self.0, path)?;
        sync_folder(folder)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Replaces the file at `path` with `bytes`.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    create_folder(folder_of(path))?;
    let mut draft = Draft::new(folder_of(path))?;
    draft.write_all(bytes)?;
    draft.commit(path)
}

/// Changes a file that a person may have linked or shared. Its links, permissions and owner stay.
pub fn rewrite(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let path = &behind_links(path)?;
    let old = match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return replace(path, bytes),
        old => old?,
    };
    if system::has_other_names(&old) {
        // A new file would have only this one. Editors make the same exception.
        let mut file = File::options().write(true).open(path)?;
        file.write_all(bytes)?;
        file.set_len(bytes.len() as u64)?;
        return system::sync(&file);
    }
    let mut draft = Draft::new(folder_of(path))?;
    draft.write_all(bytes)?;
    system::give_access(draft.file(), &old);
    draft.commit(path)
}

/// The file that `path` leads to, which need not exist yet; `path` itself if it is no link.
pub fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut end = path.to_owned();
    for _ in 0..LINKS_MAX {
        let Ok(target) = end.read_link() else { break };
        end = folder_of(&end).join(target);
    }
    // Neither /dev/null may be replaced, nor a folder made on the mount point of an absent disk.
    let is_usable = end.symlink_metadata().map_or(folder_of(&end).is_dir(), |it| it.is_file());
    if end != path && !is_usable {
        let end = text::printable(&end.to_string_lossy());
        return Err(io::Error::other(format!(
            "it is a link to {end}, which is no file; mount its disk, or remove the link"
        )));
    }
    Ok(end)
}

/// Creates a folder and its parents, for their user alone, and syncs each new name.
pub fn create_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = folder_of(path);
    if parent != path {
        create_folder(parent)?;
    }
    // Losing a race to create it is no error.
    system::create_private_folder(path)
        .or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })?;
    sync_folder(parent)
}

/// Removes a file; one that is already gone is no error.
pub fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}

/// The same, and it lasts if the disk is pulled out next.
pub fn remove_for_good(path: &Path) -> io::Result<()> {
    if path.try_exists()? {
        remove(path).and_then(|()| sync_folder(folder_of(path)))
    } else {
        Ok(())
    }
}

/// Whether a read failed because the disk cannot give those bytes back, as with a bad sector.
pub fn is_unreadable(error: &io::Error) -> bool {
    // EIO on every Unix, and ERROR_CRC on Windows.
    error.raw_os_error() == Some(if cfg!(windows) { 23 } else { 5 })
}

/// Removes the drafts that a crash left in `folder`.
pub fn sweep_drafts(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(DRAFT_PREFIX) {
            remove(&entry.path())?;
        }
    }
    Ok(())
}

/// Reads a whole file. One of over `len_max` bytes is a `FileTooLarge` error.
pub fn read(path: &Path, len_max: u64) -> io::Result<Vec<u8>> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    // A pipe has no length until it is read.
    if file.metadata()?.len() > len_max
        || file.take(len_max + 1).read_to_end(&mut bytes)? as u64 > len_max
    {
        let limit = porch_core::units::size(len_max);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, format!("it is over {limit}")));
    }
    Ok(bytes)
}

/// Reads a small file that a person may have saved with any editor.
pub fn read_text(path: &Path) -> io::Result<String> {
    let bytes = read(path, limits::TEXT_FILE_BYTES_MAX)?;
    text::decode(&bytes).map_err(|error| io::Error::new(io::ErrorKind::InvalidData, error))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn a_rewritten_file_keeps_its_links_and_permissions() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        fs::create_dir(at("dotfiles")).unwrap();
        symlink("dotfiles/between", at("link")).unwrap();
        symlink("../real", at("dotfiles/between")).unwrap();
        let mode = || at("real").metadata().unwrap().permissions().mode() & 0o777;
        rewrite(&at("link"), b"made").unwrap();
        assert_eq!(mode(), 0o600);
        fs::set_permissions(at("real"), PermissionsExt::from_mode(0o640)).unwrap();
        rewrite(&at("link"), b"changed").unwrap();
        assert_eq!((fs::read(at("real")).unwrap(), mode()), (b"changed".into(), 0o640));
        fs::hard_link(at("real"), at("twin")).unwrap();
        rewrite(&at("link"), b"short").unwrap();
        assert_eq!(fs::read(at("twin")).unwrap(), b"short");
        assert!(at("link").is_symlink() && at("dotfiles/between").is_symlink());
    }

    #[test]
    fn a_link_that_leads_to_no_file_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        for (name, target) in [("a", "unmounted/file"), ("b", "."), ("c", "c"), ("d", "c")] {
            let link = folder.path().join(name);
            symlink(target, &link).unwrap();
            assert!(rewrite(&link, b"").is_err() && link.is_symlink(), "{name}");
        }
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 4);
    }
}
