//! Reading one file into blobs.

use std::io::{self, Read, Take};

use super::{
    blobs::BlobSink,
    chunker::{CHUNK_BYTES_MAX, Chunker},
    texture,
};
use crate::{
    report::Progress,
    vault::{self, BlobId, Vault, pack::BlobKind, tree::Node},
};

/// Holes are passed over in steps of this size.
pub const HOLE_BYTES: u64 = CHUNK_BYTES_MAX as u64;
/// The ids of more, at 67 bytes each, would crowd all else out of their folder's list.
const CHUNKS_MAX: u64 = porch_core::limits::BLOB_BYTES_MAX / 128;

/// Why an entry is not in the snapshot.
pub enum Failure {
    /// This entry cannot be read; the others may.
    Unreadable(io::Error),
    /// The backup cannot go on.
    Fatal(anyhow::Error),
}

impl Failure {
    /// Whether the entry is said not to exist.
    pub fn is_absence(&self) -> bool {
        matches!(self, Self::Unreadable(error) if error.kind() == io::ErrorKind::NotFound)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Fatal(error)
    }
}

/// A file with holes.
pub trait Holes {
    /// Where its first data at or after `offset` is.
    fn next_data(&self, offset: u64) -> u64;

    /// Has reading go on from `offset`.
    fn go_to(&self, offset: u64) -> io::Result<()>;
}

/// Cuts bytes into blobs.
pub struct ContentReader<'a, 'b> {
    pub blobs: &'a mut BlobSink<'b>,
    pub progress: &'a dyn Progress,
    /// Whether the file that was last read looks encrypted.
    pub is_opaque: bool,
    vault: &'a Vault,
    chunker: Chunker,
    /// The id of the chunk that holes are made of, once it has come up.
    zeros: Option<BlobId>,
}

impl<'a, 'b> ContentReader<'a, 'b> {
    pub fn new(vault: &'a Vault, blobs: &'a mut BlobSink<'b>, progress: &'a dyn Progress) -> Self {
        let secret = vault.cipher.derive("porch 2026 chunker seed v1");
        let chunker = Chunker::new(u64::from_le_bytes(std::array::from_fn(|at| secret[at])));
        Self { blobs, progress, is_opaque: false, vault, chunker, zeros: None }
    }

    /// Gives `node` the content of `stream`, and the size of exactly that. The `holes` of the
    /// file that it reads are skipped.
    pub fn read(
        &mut self,
        stream: &mut Take<impl Read>,
        holes: Option<&dyn Holes>,
        node: &mut Node,
    ) -> Result<(), Failure> {
        let (mut content, mut size) = (Vec::new(), 0);
        self.chunker.reset();
        self.is_opaque = false;
        while let Some(chunk) = self.chunker.next(stream)? {
            self.vault.surroundings.check()?;
            self.is_opaque |= size == 0 && texture::is_opaque(chunk);
            let is_hole = chunk.len() == CHUNK_BYTES_MAX && vault::is_zeros(chunk);
            let id = match self.zeros.filter(|_| is_hole) {
                Some(id) => id,
                None => self.blobs.add(BlobKind::Data, chunk)?,
            };
            self.zeros = self.zeros.or(is_hole.then_some(id));
            content.push(id);
            let mut len = chunk.len() as u64;
            // After a chunk of this length the chunker has read nothing ahead.
            if let Some(file) = holes.filter(|_| is_hole) {
                let ahead = file.next_data(size + len) - (size + len);
                let chunks = ahead.min(stream.limit()) / HOLE_BYTES;
                if content.len() as u64 + chunks > CHUNKS_MAX {
                    return Err(
                        io::Error::other("it is too large for a snapshot, holes included").into()
                    );
                }
                content.resize(content.len() + chunks as usize, id);
                stream.set_limit(stream.limit() - chunks * HOLE_BYTES);
                len += chunks * HOLE_BYTES;
                file.go_to(size + len)?;
            }
            size += len;
            self.progress.add(len);
        }
        (node.content, node.size) = (Some(content), size);
        Ok(())
    }
}
