//! What every place can do, and how it fails. Paths are relative to it, with `/` between names.

use std::ops::Range;

use anyhow::{Result, ensure};
use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use porch_core::units::size;

/// A file's bytes, in order.
pub type Chunks<'a> = BoxStream<'a, Result<Bytes>>;

/// Is told each file's path and length.
pub type Visit<'a> = &'a mut (dyn FnMut(&str, u64) + Send);

/// Files that are written whole. A failure that a caller can act on is a [`Trouble`].
pub trait Place: Send + Sync {
    /// Where it is now, for people.
    fn whereabouts(&self) -> String;

    /// The names of the files and folders at its top.
    fn top(&self) -> BoxFuture<'_, Result<Vec<String>>>;

    /// Visits all files under `folder`. It fails if it may have missed any.
    fn list<'a>(&'a self, folder: &'a str, visit: Visit<'a>) -> BoxFuture<'a, Result<()>>;

    /// A file, or what it has of a range; `None` if there is no such file.
    fn get<'a>(
        &'a self,
        path: &'a str,
        range: Option<Range<u64>>,
    ) -> BoxFuture<'a, Result<Option<Chunks<'static>>>>;

    /// Stores a file of `len` bytes for good. If `chunks` fails, even at its end, nothing changes.
    fn put<'a>(&'a self, path: &'a str, len: u64, chunks: Chunks<'a>) -> BoxFuture<'a, Result<()>>;

    /// Removes a file, if it is there.
    fn remove<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Result<()>>;
}

/// Why a place did not do as asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// Its disk is not plugged in.
    Unplugged,
    /// It gave no answer, which may pass by itself.
    Silent,
    /// It said no.
    Refused,
}

/// A fault, in words that name the next step.
#[derive(Debug, thiserror::Error)]
#[error("{words}")]
pub struct Trouble {
    pub fault: Fault,
    pub words: String,
}

impl Fault {
    /// The fault behind an error, if a place caused that.
    pub fn of(error: &anyhow::Error) -> Option<Self> {
        error.downcast_ref::<Trouble>().map(|trouble| trouble.fault)
    }

    /// It, as an error.
    pub fn because(self, words: impl Into<String>) -> anyhow::Error {
        Trouble { fault: self, words: words.into() }.into()
    }
}

/// A file or a range of it, in memory. More than `len_max` bytes are an error.
pub async fn read(
    place: &dyn Place,
    path: &str,
    range: Option<Range<u64>>,
    len_max: u64,
) -> Result<Option<Vec<u8>>> {
    let Some(mut chunks) = place.get(path, range).await? else { return Ok(None) };
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.try_next().await? {
        ensure!((bytes.len() + chunk.len()) as u64 <= len_max, "{path} is over {}", size(len_max));
        bytes.extend_from_slice(&chunk);
    }
    Ok(Some(bytes))
}

/// Stores a file from memory.
pub async fn write(place: &dyn Place, path: &str, bytes: Vec<u8>) -> Result<()> {
    place.put(path, bytes.len() as u64, stream::iter([Ok(bytes.into())]).boxed()).await
}
