//! Drops blobs that the vault has, and hands the rest to the threads that seal them.

use std::{collections::BTreeSet, mem, thread};

use anyhow::{Result, ensure};
use crossbeam_channel::{Receiver, Sender};
use porch_core::{limits, units};

use crate::{
    cipher::Cipher,
    platform,
    vault::{
        BlobId,
        index::Index,
        name_of,
        pack::{BlobKind, Sealer},
        writer::{self, PackWriter, Stopped},
    },
};

/// Small blobs travel between threads in batches of about this size.
const BATCH_BYTES: usize = 256 << 10;

/// Blobs end to end, with the kind, id and length of each.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    blobs: Vec<(BlobKind, BlobId, usize)>,
}

/// Where a walk puts its blobs.
pub struct BlobSink<'a> {
    index: &'a Index,
    added: BTreeSet<(BlobId, BlobKind)>,
    batch: Batch,
    /// The way to the sealers, and the way back for their empty batches.
    sealers: Option<(Sender<Batch>, Receiver<Batch>)>,
    /// The plain bytes of all new blobs.
    pub added_bytes: u64,
}

impl<'a> BlobSink<'a> {
    /// A sink that only counts.
    pub fn discarding(index: &'a Index) -> Self {
        Self {
            index,
            added: BTreeSet::new(),
            batch: Batch::default(),
            sealers: None,
            added_bytes: 0,
        }
    }

    /// Stores `plain` unless the vault has it, and returns its id.
    pub fn add(&mut self, kind: BlobKind, plain: &[u8]) -> Result<BlobId> {
        ensure!(
            plain.len() as u64 <= limits::BLOB_BYTES_MAX,
            "the list of one folder's files is over {}; split the folder or exclude it",
            units::size(limits::BLOB_BYTES_MAX)
        );
        let id = name_of(plain);
        if self.index.position(kind, id).is_none() && self.added.insert((id, kind)) {
            self.added_bytes += plain.len() as u64;
            self.batch.bytes.extend_from_slice(plain);
            self.batch.blobs.push((kind, id, plain.len()));
            if self.batch.bytes.len() >= BATCH_BYTES {
                self.flush()?;
            }
        }
        Ok(id)
    }

    fn flush(&mut self) -> Result<()> {
        if let Some((full, empty)) = &self.sealers {
            full.send(mem::take(&mut self.batch)).map_err(|_| Stopped)?;
            self.batch = empty.try_recv().unwrap_or_default();
        }
        self.batch.bytes.clear();
        self.batch.blobs.clear();
        Ok(())
    }
}

/// Runs `walk`, and returns once all its new blobs are in `packs`.
pub fn with_sealers(
    cipher: &Cipher,
    index: &Index,
    packs: &PackWriter<'_>,
    walk: impl FnOnce(&mut BlobSink<'_>) -> Result<()>,
) -> Result<()> {
    let (full, to_seal) = crossbeam_channel::bounded::<Batch>(1);
    let (give_back, empty) = crossbeam_channel::unbounded();
    let seal = |to_seal: Receiver<Batch>| {
        let mut sealer = Sealer::new(cipher)?;
        for batch in to_seal {
            let mut rest = &batch.bytes[..];
            for &(kind, id, len) in &batch.blobs {
                let plain;
                (plain, rest) = rest.split_at(len);
                let (blob, sealed) = sealer.seal(kind, id, plain)?;
                packs.add(blob, sealed)?;
            }
            let _ = give_back.send(batch);
        }
        Ok(())
    };
    thread::scope(|scope| {
        let queues = std::iter::repeat_n(to_seal, platform::busy_threads());
        let sealers: Vec<_> = queues.map(|queue| scope.spawn(|| seal(queue))).collect();
        let mut sink = BlobSink { sealers: Some((full, empty)), ..BlobSink::discarding(index) };
        let walked = walk(&mut sink).and_then(|()| sink.flush());
        drop(sink);
        let sealed: Vec<_> = sealers.into_iter().map(writer::join).collect();
        writer::first_cause(sealed.into_iter().chain([walked]))
    })
}
