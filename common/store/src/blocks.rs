//! A folder of block files. Each holds its manifest, so the folder alone says what is in it.
//!
//! A file is the magic, a format version (2 bytes), the block's index (2), the manifest's length
//! (4), the signed manifest and the block. Numbers are big-endian.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use porch_core::{
    ids::{BlockId, Hash},
    limits,
    manifest::CheckedManifest,
    signed::DocumentError,
};

use crate::durable::{self, Draft};

const MAGIC: &[u8; 8] = b"porchblk";
const VERSION: u16 = 1;

/// Why a block cannot be stored or read.
#[derive(Debug, thiserror::Error)]
pub enum BlockError {
    #[error("the block is not here")]
    Missing,
    #[error("the block does not match its manifest")]
    Damaged,
    #[error("the block has format version {0}, made by a newer Porch; upgrade Porch here")]
    Newer(u16),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for BlockError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Damaged,
            _ => Self::Io(error),
        }
    }
}

/// The blocks under one folder.
#[derive(Debug, Clone)]
pub struct BlockStore {
    root: PathBuf,
}

impl BlockStore {
    /// Opens the store, creating its folder and clearing what a crash left.
    pub fn open(root: &Path) -> io::Result<Self> {
        durable::create_folder(root)?;
        durable::sweep_drafts(root)?;
        Ok(Self { root: root.to_owned() })
    }

    /// The store in `root`, for looking at it while another process may be writing to it.
    pub fn at(root: &Path) -> Self {
        Self { root: root.to_owned() }
    }

    /// The store's folder.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Starts storing the block at `index` of a stripe.
    pub fn begin(&self, manifest: &CheckedManifest, index: u16) -> Result<BlockWriter, BlockError> {
        let expected = manifest.hash(index).ok_or(BlockError::Damaged)?;
        let mut draft = Draft::new(&self.root)?;
        draft.write_all(&header(manifest, index))?;
        let path = self.path(manifest.block(index));
        Ok(BlockWriter { draft, path, expected, hasher: blake3::Hasher::new() })
    }

    /// Opens a block after checking all of it against its manifest.
    pub fn read(&self, block: BlockId) -> Result<Block, BlockError> {
        let mut opened = self.read_unchecked(block)?;
        let hash = blake3::Hasher::new().update_reader(&mut opened)?.finalize();
        if opened.manifest.hash(block.index) != Some(hash.into()) {
            return Err(BlockError::Damaged);
        }
        opened.rewind()?;
        Ok(opened)
    }

    /// The manifest of a block, without reading the block.
    pub fn manifest(&self, block: BlockId) -> Result<CheckedManifest, BlockError> {
        Ok(self.read_unchecked(block)?.manifest)
    }

    /// Whether the block has a file, sound or not.
    pub fn contains(&self, block: BlockId) -> io::Result<bool> {
        self.path(block).try_exists()
    }

    /// Removes a block; one that is already gone is no error.
    pub fn remove(&self, block: BlockId) -> io::Result<()> {
        durable::remove(&self.path(block))
    }

    /// Calls `visit` with every block and the length of its file. An error means that the listing
    /// is incomplete.
    pub fn for_each(
        &self,
        mut visit: impl FnMut(BlockId, u64) -> io::Result<()>,
    ) -> io::Result<()> {
        for owner_folder in fs::read_dir(&self.root)? {
            let owner_folder = owner_folder?;
            let Ok(owner) = owner_folder.file_name().to_string_lossy().parse() else { continue };
            for shard in fs::read_dir(owner_folder.path())? {
                let shard = shard?;
                if !shard.file_type()?.is_dir() {
                    continue;
                }
                for file in fs::read_dir(shard.path())? {
                    let file = file?;
                    let name = file.file_name();
                    let parts = name.to_str().and_then(|name| name.split_once('.'));
                    let parsed = parts.and_then(|(s, i)| Some((s.parse().ok()?, i.parse().ok()?)));
                    match (parsed, file.metadata()) {
                        (Some((stripe, index)), Ok(metadata)) => {
                            visit(BlockId { owner, stripe, index }, metadata.len())?;
                        }
                        (Some(_), Err(error)) if error.kind() != io::ErrorKind::NotFound => {
                            return Err(error);
                        }
                        _ => {}
                    }
                }
            }
        }
        Ok(())
    }

    fn read_unchecked(&self, block: BlockId) -> Result<Block, BlockError> {
        let mut file = File::open(self.path(block)).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => BlockError::Missing,
            _ => BlockError::Io(error),
        })?;
        let (manifest, index) = read_header(&mut file)?;
        if manifest.block(index) != block {
            return Err(BlockError::Damaged);
        }
        let start = file.stream_position()?;
        Ok(Block { bytes: file.take(manifest.block_len.into()), start, manifest })
    }

    fn path(&self, block: BlockId) -> PathBuf {
        // A thousand stripes to a folder keeps folders small and young circles tidy.
        let shard = format!("{:x}", block.stripe.number() >> 10);
        let name = format!("{}.{}", block.stripe, block.index);
        self.root.join(block.owner.to_string()).join(shard).join(name)
    }
}

/// What precedes the bytes in a block file.
pub fn header(manifest: &CheckedManifest, index: u16) -> Vec<u8> {
    let manifest = manifest.as_bytes();
    let len = (manifest.len() as u32).to_be_bytes();
    [&MAGIC[..], &VERSION.to_be_bytes(), &index.to_be_bytes(), &len, manifest].concat()
}

/// Reads and checks what [`header`] wrote.
pub fn read_header(file: &mut impl Read) -> Result<(CheckedManifest, u16), BlockError> {
    let mut fixed = [0; 16];
    file.read_exact(&mut fixed)?;
    let [magic @ .., v0, v1, i0, i1, l0, l1, l2, l3] = fixed;
    let version = u16::from_be_bytes([v0, v1]);
    let manifest_len = u32::from_be_bytes([l0, l1, l2, l3]) as usize;
    if magic == *MAGIC && version > VERSION {
        return Err(BlockError::Newer(version));
    }
    if magic != *MAGIC || version != VERSION || manifest_len > limits::MANIFEST_BYTES_MAX {
        return Err(BlockError::Damaged);
    }
    let mut manifest = vec![0; manifest_len];
    file.read_exact(&mut manifest)?;
    match CheckedManifest::open(manifest) {
        Ok(manifest) => Ok((manifest, u16::from_be_bytes([i0, i1]))),
        Err(DocumentError::Newer { version, .. }) => Err(BlockError::Newer(version)),
        Err(_) => Err(BlockError::Damaged),
    }
}

/// A block on its way into the store. Dropping it stores nothing.
pub struct BlockWriter {
    draft: Draft,
    path: PathBuf,
    expected: Hash,
    hasher: blake3::Hasher,
}

impl BlockWriter {
    /// Checks the hash and syncs. Only after this may the block be acknowledged.
    pub fn commit(self) -> Result<(), BlockError> {
        if self.expected != self.hasher.finalize().into() {
            return Err(BlockError::Damaged);
        }
        Ok(self.draft.commit(&self.path)?)
    }
}

impl Write for BlockWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.draft.write_all(bytes)?;
        self.hasher.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// An open block. Reading gives its bytes, without the header.
pub struct Block {
    pub manifest: CheckedManifest,
    bytes: io::Take<File>,
    start: u64,
}

impl Block {
    /// The file, and where in it the block's bytes start.
    pub fn into_file(self) -> (File, u64) {
        (self.bytes.into_inner(), self.start)
    }
}

impl Read for Block {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(into)
    }
}

impl Seek for Block {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let len = u64::from(self.manifest.block_len);
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => len.checked_add_signed(by),
            SeekFrom::Current(by) => (len - self.bytes.limit()).checked_add_signed(by),
        };
        let position = position.ok_or(io::ErrorKind::InvalidInput)?.min(len);
        self.bytes.get_mut().seek(SeekFrom::Start(self.start + position))?;
        self.bytes.set_limit(len - position);
        Ok(position)
    }
}
