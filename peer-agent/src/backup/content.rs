//! Reading one file into blobs.

use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Read, Seek, SeekFrom, Take},
};

use super::{
    blobs::BlobSink,
    chunker::{CHUNK_BYTES_MAX, Chunker},
};
use crate::{
    interrupt,
    output::progress::Meter,
    platform::{self, NodeKind},
    vault::{self, BlobId, Vault, pack::BlobKind, tree::Node},
};

/// A file that changes while it is read is read again, if it is small enough for that to help.
const READS_MAX: usize = 3;
const REREAD_BYTES_MAX: u64 = 64 << 20;
const HOLE_BYTES: u64 = CHUNK_BYTES_MAX as u64;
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

pub struct ContentReader<'a, 'b> {
    pub blobs: &'a mut BlobSink<'b>,
    pub meter: &'a Meter,
    chunker: Chunker,
    /// The id of the chunk that holes are made of, once it has come up.
    zeros: Option<BlobId>,
}

impl<'a, 'b> ContentReader<'a, 'b> {
    pub fn new(vault: &Vault, blobs: &'a mut BlobSink<'b>, meter: &'a Meter) -> Self {
        let secret = vault.cipher.derive("porch 2026 chunker seed v1");
        let chunker = Chunker::new(u64::from_le_bytes(std::array::from_fn(|at| secret[at])));
        Self { blobs, meter, chunker, zeros: None }
    }

    /// The entry for an open file, and whether the file held still.
    pub fn file(&mut self, name: &OsStr, mut file: &File) -> Result<(Node, bool), Failure> {
        let mut before = platform::stat(file)?;
        if before.kind != NodeKind::File {
            return Err(io::Error::other("it stopped being a file while it was opened").into());
        }
        let (mut reads, mut slack) = (1, HOLE_BYTES);
        loop {
            let mut node = Node::new(name, &before);
            // The bound ends the reading of a file that grows as fast as we read.
            let mut stream = file.take(before.size.saturating_add(slack));
            self.read(&mut stream, before.sparse.then_some(file), &mut node)?;
            let after = platform::stat(file)?;
            let is_steady = (after.size, after.modified) == (before.size, before.modified);
            if stream.limit() == 0 && after.size == before.size && slack == HOLE_BYTES {
                // Its file system does not know its size.
                slack = u64::MAX;
            } else if is_steady || reads >= READS_MAX || after.size > REREAD_BYTES_MAX {
                return Ok((node, is_steady));
            }
            file.rewind()?;
            (before, reads) = (after, reads + 1);
        }
    }

    /// Gives `node` the content of `stream`, and the size of exactly that. If the stream reads the
    /// file `sparse`, that one's holes are skipped.
    pub fn read(
        &mut self,
        stream: &mut Take<impl Read>,
        sparse: Option<&File>,
        node: &mut Node,
    ) -> Result<(), Failure> {
        let (mut content, mut size) = (Vec::new(), 0);
        self.chunker.reset();
        while let Some(chunk) = self.chunker.next(stream)? {
            interrupt::check().map_err(anyhow::Error::from)?;
            let is_hole = chunk.len() == CHUNK_BYTES_MAX && vault::is_zeros(chunk);
            let id = match self.zeros.filter(|_| is_hole) {
                Some(id) => id,
                None => self.blobs.add(BlobKind::Data, chunk)?,
            };
            self.zeros = self.zeros.or(is_hole.then_some(id));
            content.push(id);
            let mut len = chunk.len() as u64;
            // After a chunk of this length the chunker has read nothing ahead.
            if let Some(mut file) = sparse.filter(|_| is_hole) {
                let ahead = platform::seek_data(file, size + len) - (size + len);
                let chunks = ahead.min(stream.limit()) / HOLE_BYTES;
                if content.len() as u64 + chunks > CHUNKS_MAX {
                    return Err(
                        io::Error::other("it is too large for a snapshot, holes included").into()
                    );
                }
                content.resize(content.len() + chunks as usize, id);
                stream.set_limit(stream.limit() - chunks * HOLE_BYTES);
                len += chunks * HOLE_BYTES;
                file.seek(SeekFrom::Start(size + len))?;
            }
            size += len;
            self.meter.add(len);
        }
        (node.content, node.size) = (Some(content), size);
        Ok(())
    }
}
