//! Drops blobs that the vault has, and hands the rest to the threads that seal them.

use std::{collections::BTreeSet, mem, thread};

use anyhow::{Result, ensure};
use crossbeam_channel::{Receiver, Sender};
use porch_core::{limits, units};

use crate::{
    cipher::Cipher,
    vault::{
        BlobId, Vault,
        index::Index,
        name_of,
        pack::{Blob, BlobKind, Sealer},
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

impl Batch {
    fn seal(&self, sealer: &mut Sealer<'_>, packs: &PackWriter<'_>) -> Result<()> {
        let mut rest = &self.bytes[..];
        for &(kind, id, len) in &self.blobs {
            let plain;
            (plain, rest) = rest.split_at(len);
            let (blob, sealed) = sealer.seal(kind, id, plain)?;
            packs.add(blob, sealed)?;
        }
        Ok(())
    }
}

/// The way to the gateway.
struct Outlet<'a> {
    cipher: &'a Cipher,
    packs: &'a PackWriter<'a>,
    full: Sender<Batch>,
    /// The sealers give each batch back, or nothing if they fail.
    done: Receiver<Option<Batch>>,
    out: usize,
    /// Stands in for the sealers, if there are none.
    sealer: Option<Sealer<'a>>,
}

/// Where a walk puts its blobs.
pub struct BlobSink<'a> {
    index: &'a Index,
    added: BTreeSet<(BlobId, BlobKind)>,
    batch: Batch,
    outlet: Option<Outlet<'a>>,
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
            outlet: None,
            added_bytes: 0,
        }
    }

    /// Stores `plain` unless the vault has it, and returns its id.
    pub fn add(&mut self, kind: BlobKind, plain: &[u8]) -> Result<BlobId> {
        let id = name_of(plain);
        if self.is_new(kind, id, plain.len() as u64)? {
            self.batch.bytes.extend_from_slice(plain);
            self.batch.blobs.push((kind, id, plain.len()));
            if self.batch.bytes.len() >= BATCH_BYTES {
                self.flush()?;
            }
        }
        Ok(id)
    }

    /// The same for a tree that is compressed already.
    pub fn add_packed_tree(&mut self, id: BlobId, plain_len: u64, packed: Vec<u8>) -> Result<()> {
        if self.is_new(BlobKind::Tree, id, plain_len)?
            && let Some(Outlet { cipher, packs, .. }) = &self.outlet
        {
            let sealed = cipher.sealed(&packed);
            drop(packed);
            let (length, uncompressed_length) = (sealed.len() as u32, plain_len as u32);
            let blob = Blob { id, kind: BlobKind::Tree, offset: 0, length, uncompressed_length };
            packs.add(blob, &sealed)?;
        }
        Ok(())
    }

    /// Returns once all that was added, and its index, is on the gateway.
    pub fn settle(&mut self) -> Result<()> {
        self.flush()?;
        let Some(outlet) = &mut self.outlet else { return Ok(()) };
        for _ in 0..mem::take(&mut outlet.out) {
            outlet.done.recv().ok().flatten().ok_or(Stopped)?;
        }
        outlet.packs.settle()
    }

    fn is_new(&mut self, kind: BlobKind, id: BlobId, plain_len: u64) -> Result<bool> {
        ensure!(
            plain_len <= limits::BLOB_BYTES_MAX,
            "the list of one folder's files is over {}; split the folder or exclude it",
            units::size(limits::BLOB_BYTES_MAX)
        );
        let is_new = !self.index.reuses(kind, id) && self.added.insert((id, kind));
        self.added_bytes += if is_new { plain_len } else { 0 };
        Ok(is_new)
    }

    fn flush(&mut self) -> Result<()> {
        if let Some(Outlet { sealer: Some(sealer), packs, .. }) = &mut self.outlet {
            self.batch.seal(sealer, packs)?;
        } else if let Some(outlet) = &mut self.outlet {
            outlet.full.send(mem::take(&mut self.batch)).map_err(|_| Stopped)?;
            match outlet.done.try_recv() {
                Ok(done) => self.batch = done.ok_or(Stopped)?,
                Err(_) => outlet.out += 1,
            }
        }
        self.batch.bytes.clear();
        self.batch.blobs.clear();
        Ok(())
    }
}

/// Runs `walk`, and returns once all its new blobs are in `packs`.
pub fn with_sealers(
    vault: &Vault,
    index: &Index,
    packs: &PackWriter<'_>,
    walk: impl FnOnce(&mut BlobSink<'_>) -> Result<()>,
) -> Result<()> {
    let (cipher, threads) = (&vault.cipher, vault.surroundings.threads());
    let sealer = (threads == 0).then(|| Sealer::new(cipher)).transpose()?;
    let (full, to_seal) = crossbeam_channel::bounded::<Batch>(1);
    let (give_back, done) = crossbeam_channel::unbounded();
    let seal = |to_seal: Receiver<Batch>| {
        let mut sealer = Sealer::new(cipher)?;
        for batch in to_seal {
            batch.seal(&mut sealer, packs)?;
            let _ = give_back.send(Some(batch));
        }
        Ok(())
    };
    thread::scope(|scope| {
        let queues = std::iter::repeat_n(to_seal, threads);
        let seal = |queue| seal(queue).inspect_err(|_: &anyhow::Error| drop(give_back.send(None)));
        let sealers: Vec<_> = queues.map(|queue| scope.spawn(move || seal(queue))).collect();
        let outlet = Some(Outlet { cipher, packs, full, done, out: 0, sealer });
        let mut sink = BlobSink { outlet, ..BlobSink::discarding(index) };
        let walked = walk(&mut sink).and_then(|()| sink.flush());
        drop(sink);
        let sealed: Vec<_> = sealers.into_iter().map(writer::join).collect();
        writer::first_cause(sealed.into_iter().chain([walked]))
    })
}
