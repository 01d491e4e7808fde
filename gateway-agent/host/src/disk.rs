//! Small helpers for disk work from async code.

use std::{
    fs::File,
    io::{self, Read},
    sync::Arc,
};

use porch_store::system::FileExt;
use sha2::{Digest, Sha256};
use tokio::runtime::{Handle, RuntimeFlavor};

/// Runs work that blocks, while other threads take over this one's async tasks.
pub fn blocking<T>(work: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        // There is no other thread to take them.
        Ok(RuntimeFlavor::CurrentThread) => work(),
        _ => tokio::task::block_in_place(work),
    }
}

/// Whether an error comes from a full disk.
pub fn is_full(error: &anyhow::Error) -> bool {
    use io::ErrorKind::{QuotaExceeded, StorageFull};
    error.chain().any(|cause| {
        let sqlite = cause.downcast_ref::<rusqlite::Error>().and_then(|e| e.sqlite_error_code());
        let io = cause.downcast_ref::<io::Error>().map(io::Error::kind);
        sqlite == Some(rusqlite::ErrorCode::DiskFull)
            || matches!(io, Some(StorageFull | QuotaExceeded))
    })
}

/// The SHA-256 of all that `source` gives.
pub fn sha256(mut source: impl Read) -> io::Result<[u8; 32]> {
    let (mut hasher, mut slice) = (Sha256::new(), vec![0; porch_core::limits::SLICE_BYTES]);
    loop {
        match source.read(&mut slice)? {
            0 => return Ok(hasher.finalize().into()),
            len => hasher.update(&slice[..len]),
        }
    }
}

/// Equal-length stretches of files, read side by side one slice at a time, as the coder wants them.
pub struct Columns {
    /// Each file, where its stretch starts, and its length.
    stretches: Vec<(Arc<File>, u64, u64)>,
    slices: Vec<Vec<u8>>,
    position: u64,
}

impl Columns {
    /// Reads these stretches. One that is shorter than the others gives short or empty slices.
    pub fn new(stretches: Vec<(Arc<File>, u64, u64)>) -> Self {
        Self { slices: vec![Vec::new(); stretches.len()], stretches, position: 0 }
    }

    /// The next slice of every stretch, or `None` when all have ended.
    pub fn read(&mut self) -> io::Result<Option<Vec<&[u8]>>> {
        // Wide codes read narrower slices, so that memory does not grow with k.
        let width = (porch_core::limits::SLICE_BYTES / self.slices.len().div_ceil(4).max(1)) & !63;
        for ((file, start, len), slice) in self.stretches.iter().zip(&mut self.slices) {
            slice.resize(len.saturating_sub(self.position).min(width as u64) as usize, 0);
            file.read_exact_at(slice, start + self.position)?;
        }
        self.position += width as u64;
        let any = self.slices.iter().any(|slice| !slice.is_empty());
        Ok(any.then(|| self.slices.iter().map(Vec::as_slice).collect()))
    }
}

/// A block that is computed as it is read, as a combination of other blocks.
pub struct Combined {
    columns: Columns,
    combination: porch_coding::Combination,
    slice: io::Cursor<Vec<u8>>,
}

impl Combined {
    /// The combination of these columns. It is as long as the longest of them.
    pub fn new(columns: Columns, combination: porch_coding::Combination) -> Self {
        Self { columns, combination, slice: io::Cursor::default() }
    }
}

impl Read for Combined {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.slice.position() == self.slice.get_ref().len() as u64 {
            let Some(inputs) = self.columns.read()? else { return Ok(0) };
            let width = inputs.iter().map(|input| input.len()).max().unwrap_or(0);
            self.slice.get_mut().resize(width, 0);
            self.slice.set_position(0);
            self.combination.apply(&inputs, self.slice.get_mut())?;
        }
        self.slice.read(into)
    }
}
