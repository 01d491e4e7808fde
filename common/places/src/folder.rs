//! A folder, on a disk that may be unplugged at any moment or mounted somewhere else next time.

use std::{
    fs,
    io::{self, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use futures::{StreamExt, TryStreamExt, future::BoxFuture};
use parking_lot::Mutex;
use porch_core::{ids::Kind, limits, text::printable};
use porch_store::{
    durable::{self, Draft},
    mounts,
};
use tokio::{
    fs::File,
    io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt},
};
use tokio_util::io::ReaderStream;

use crate::{
    marker::Marker,
    place::{Chunks, Fault, Place, Visit},
};

const CHUNK_BYTES: usize = 256 << 10;
/// As deep as the packs of a further vault lie.
const DEPTH_MAX: usize = 4;

#[derive(Clone)]
pub struct Folder {
    /// Where it was when it was added.
    path: PathBuf,
    marker: Option<Marker>,
    /// Where it was last found.
    found: Arc<Mutex<PathBuf>>,
}

impl Folder {
    pub fn new(path: PathBuf, marker: Option<Marker>) -> Self {
        Self { found: Arc::new(Mutex::new(path.clone())), path, marker }
    }

    /// Where its marker is now. No other folder is ever touched, so neither is a bare mount point.
    fn root(&self) -> Result<PathBuf> {
        let Some(marker) = self.marker else { return Ok(self.path.clone()) };
        let is_marked = |folder: &PathBuf| {
            let text = durable::read(&folder.join(Marker::FILE), limits::TEXT_FILE_BYTES_MAX);
            text.is_ok_and(|it| Marker::parse(&it).is_ok_and(|it| it == Some(marker)))
        };
        let mut known = [self.found.lock().clone(), self.path.clone()].into_iter();
        let found = known.find(is_marked).or_else(|| elsewhere(&self.path).find(is_marked));
        let found = found.ok_or_else(|| Fault::Unplugged.because("its disk is not plugged in"))?;
        self.found.lock().clone_from(&found);
        Ok(found)
    }

    /// Runs `work` on its root. What that found counts only if the disk was there all the while.
    async fn at_root<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let folder = self.clone();
        let checked = move || {
            let root = folder.root()?;
            let outcome = work(&root);
            anyhow::ensure!(folder.root()? == root, Fault::Unplugged.because("its disk has moved"));
            outcome.map_err(|error| explained(&root, &error))
        };
        tokio::task::spawn_blocking(checked).await?
    }

    async fn checked<T: Send + 'static>(&self, outcome: io::Result<T>) -> Result<T> {
        match outcome {
            Ok(value) => Ok(value),
            failed => self.at_root(|_| failed).await,
        }
    }
}

/// The same folder on every other disk: each end of its path, under each mount point.
fn elsewhere(path: &Path) -> impl Iterator<Item = PathBuf> {
    let ends = move || path.ancestors().filter_map(|above| path.strip_prefix(above).ok());
    mounts::disks().into_iter().flat_map(move |disk| ends().map(move |end| disk.join(end)))
}

fn explained(root: &Path, error: &io::Error) -> anyhow::Error {
    let root = printable(&root.to_string_lossy());
    Fault::Refused.because(match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            format!("the disk of {root} is full; free some space there")
        }
        io::ErrorKind::ReadOnlyFilesystem => format!(
            "{root} is read-only for the gateway; mount it for writing, under /mnt, /media or /srv"
        ),
        io::ErrorKind::PermissionDenied => {
            format!("the gateway's user may not use {root}; give that user the folder")
        }
        _ => format!("cannot use {root} ({error}); check its disk"),
    })
}

fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn add_files(root: &Path, folder: &str, files: &mut Vec<(String, u64)>) -> io::Result<()> {
    for entry in unless_missing(fs::read_dir(root.join(folder)))?.into_iter().flatten() {
        let entry = entry?;
        let path = format!("{folder}/{}", entry.file_name().to_string_lossy());
        match unless_missing(entry.path().metadata())? {
            Some(found) if found.is_file() => files.push((path, found.len())),
            Some(found) if found.is_dir() && path.matches('/').count() < DEPTH_MAX => {
                add_files(root, &path, files)?;
            }
            _ => {}
        }
    }
    Ok(())
}

impl Place for Folder {
    fn whereabouts(&self) -> String {
        printable(&self.found.lock().to_string_lossy())
    }

    /// It also removes what a crash left half written.
    fn top(&self) -> BoxFuture<'_, Result<Vec<String>>> {
        let is_ours = self.marker.is_some();
        Box::pin(self.at_root(move |root| {
            // On a disk that is read-only, they do no harm.
            let _ = is_ours.then(|| durable::sweep_drafts(root));
            let entries = unless_missing(fs::read_dir(root))?.into_iter().flatten();
            entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
        }))
    }

    fn list<'a>(&'a self, folder: &'a str, visit: Visit<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let (folder, mut files) = (folder.to_owned(), Vec::new());
            let files =
                self.at_root(move |root| add_files(root, &folder, &mut files).map(|()| files));
            files.await?.iter().for_each(|(path, len)| visit(path, *len));
            Ok(())
        })
    }

    fn get<'a>(
        &'a self,
        path: &'a str,
        range: Option<Range<u64>>,
    ) -> BoxFuture<'a, Result<Option<Chunks<'static>>>> {
        Box::pin(async move {
            let (path, range) = (path.to_owned(), range.unwrap_or(0..u64::MAX));
            let opened = self.at_root(|root| unless_missing(fs::File::open(root.join(path))));
            let Some(mut file) = opened.await?.map(File::from_std) else { return Ok(None) };
            self.checked(file.seek(SeekFrom::Start(range.start)).await).await?;
            let wanted = file.take(range.end.saturating_sub(range.start));
            let folder = self.clone();
            let check = move |chunk: io::Result<_>| {
                let folder = folder.clone();
                // A bad sector cuts the file short, which its reader takes for damage.
                let is_bad = chunk.as_ref().is_err_and(durable::is_unreadable);
                async move {
                    match is_bad {
                        true => folder.at_root(|_| Ok(bytes::Bytes::new())).await,
                        false => folder.checked(chunk).await,
                    }
                }
            };
            Ok(Some(ReaderStream::with_capacity(wanted, CHUNK_BYTES).then(check).boxed()))
        })
    }

    fn put<'a>(
        &'a self,
        path: &'a str,
        _: u64,
        mut chunks: Chunks<'a>,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let is_new = self.marker.is_none();
            let begin = move |root: &Path| {
                is_new.then(|| durable::create_folder(root)).transpose()?;
                let draft = Draft::new(root)?;
                Ok((draft.file().try_clone()?, draft))
            };
            let (file, draft) = self.at_root(begin).await?;
            let mut file = File::from_std(file);
            while let Some(chunk) = chunks.try_next().await? {
                self.checked(file.write_all(&chunk).await).await?;
            }
            self.checked(file.flush().await).await?;
            // This takes long, so the marker is looked at again after it.
            self.checked(file.sync_all().await).await?;
            drop(file);
            let path = path.to_owned();
            self.at_root(move |root| {
                let path = root.join(path);
                if path.ends_with(Kind::Config.folder()) {
                    for folder in ["data", "index", "keys", "locks", "snapshots"] {
                        durable::create_folder(&path.with_file_name(folder))?;
                    }
                }
                draft.commit(&path)
            })
            .await
        })
    }

    fn remove<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Result<()>> {
        let path = path.to_owned();
        Box::pin(self.at_root(|root| durable::remove_for_good(&root.join(path))))
    }
}

#[cfg(test)]
mod tests {
    use porch_core::ids::{Hash, HomeId};

    use super::*;
    use crate::place::{read, write};

    #[tokio::test]
    async fn only_the_disk_with_its_marker_is_written_to_or_believed() {
        let temp = tempfile::tempdir().unwrap();
        let (path, away) = (temp.path().join("usb"), temp.path().join("away"));
        let [ours, other] = [1, 2].map(|it| Marker { home: HomeId([1; 32]), copy: Hash([it; 32]) });
        let mark = async |it: Marker| {
            write(&Folder::new(path.clone(), None), Marker::FILE, it.text().into()).await
        };
        mark(ours).await.unwrap();
        let folder = Folder::new(path.clone(), Some(ours));
        write(&folder, "data/ab/cd", b"photo".to_vec()).await.unwrap();
        assert_eq!(read(&folder, "data/ab/cd", Some(1..99), 9).await.unwrap().unwrap(), b"hoto");
        let spoilt = futures::stream::iter([Ok("x".into()), Err(anyhow::anyhow!("wrong hash"))]);
        assert!(folder.put("data/ab/cd", 1, spoilt.boxed()).await.is_err());
        assert_eq!(read(&folder, "data/ab/cd", None, 9).await.unwrap().unwrap(), b"photo");

        fs::rename(&path, &away).unwrap();
        mark(other).await.unwrap();
        for failed in [
            write(&folder, "index/ef", Vec::new()).await,
            folder.list("data", &mut |_, _| {}).await,
            read(&folder, "data/ab/cd", None, 9).await.map(drop),
        ] {
            assert_eq!(Fault::of(&failed.unwrap_err()), Some(Fault::Unplugged));
        }
        assert_eq!(fs::read_dir(&path).unwrap().count(), 1);
    }
}
