//! Gathers sealed blobs into packs, and stores the packs and their index.
//!
//! A fixed number of buffers goes round between the threads that fill packs and those that send
//! them, which bounds both memory and what an interrupted backup has to send again.

use std::{
    mem,
    sync::atomic::{AtomicU64, Ordering},
    thread,
};

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, Sender, bounded};
use parking_lot::Mutex;
use porch_core::{
    ids::{Kind, ObjectId},
    limits,
};
use porch_wire::lan::Terms;

use super::{
    Vault,
    index::{Index, IndexObject},
    lease::Lease,
    pack::{Blob, BlobKind, Pack, PackContents},
};

/// One pack travels while the gateway syncs the other.
const SENDERS: usize = 2;
/// Larger packs would make a backup take over 100 MB.
const DATA_PACKS_A_STRIPE: u64 = 3;
/// Trees are read a few at a time, and their packs stay on the gateway, so small ones suit them.
const TREE_PACKS_A_STRIPE: u64 = 8;

/// Another thread of the pipeline failed; its error is the one to report.
#[derive(Debug, thiserror::Error)]
#[error("the work was stopped")]
pub struct Stopped;

/// The error that started it all, among those of a pipeline's threads.
pub fn first_cause(outcomes: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    let errors = outcomes.into_iter().filter_map(Result::err);
    errors.min_by_key(|error| error.is::<Stopped>()).map_or(Ok(()), Err)
}

/// Waits for a thread of a pipeline.
pub fn join<T>(thread: thread::ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().unwrap_or_else(|_| Err(anyhow!("a thread crashed")))
}

/// Takes sealed blobs from any number of threads.
pub struct PackWriter<'a> {
    index: &'a IndexWriter<'a>,
    /// The packs being filled: with trees, with data, and with data that lost packs have too. Those
    /// are kept apart, so that they can go if their originals come back.
    open: [Mutex<Pack>; 3],
    /// Hands a full pack to a sender.
    hand_over: &'a (dyn Fn(Pack) -> Result<()> + Sync),
    /// An empty buffer for a pack of data, or nothing from a sender that has failed.
    spare: Receiver<Option<Vec<u8>>>,
    /// Packs that were handed to the senders, and for each in time whether it arrived.
    unconfirmed: AtomicU64,
    arrived: Receiver<bool>,
}

impl PackWriter<'_> {
    /// Adds a blob, waiting while the gateway is behind.
    pub fn add(&self, blob: Blob, sealed: &[u8]) -> Result<()> {
        let is_data = blob.kind == BlobKind::Data;
        let packs = if is_data { DATA_PACKS_A_STRIPE } else { TREE_PACKS_A_STRIPE };
        let limit = self.index.vault.surroundings.stripe_bytes() / packs;
        let is_second = is_data && self.index.known.lost_original(blob.id).is_some();
        let mut pack = self.open[usize::from(is_data) + usize::from(is_second)].lock();
        if !pack.has_room(sealed.len(), limit) {
            self.send(&mut pack)?;
        }
        if is_data && pack.blobs.is_empty() {
            pack.bytes = self.spare.recv().ok().flatten().ok_or(Stopped)?;
            pack.bytes.clear();
            pack.bytes.reserve_exact(limit as usize);
        }
        pack.push(blob, sealed);
        Ok(())
    }

    /// Lists a pack that the gateway already has in the new index.
    pub fn keep(&self, contents: PackContents) -> Result<()> {
        self.index.add(contents)
    }

    /// Returns once all that was added, and its index, is on the gateway. Nothing may be added meanwhile.
    pub fn settle(&self) -> Result<()> {
        self.open.iter().try_for_each(|pack| self.send(&mut pack.lock()))?;
        for _ in 0..self.unconfirmed.swap(0, Ordering::SeqCst) {
            self.arrived.recv().ok().filter(|has_arrived| *has_arrived).ok_or(Stopped)?;
        }
        self.index.flush(&mut self.index.pending.lock())
    }

    fn send(&self, pack: &mut Pack) -> Result<()> {
        if !pack.blobs.is_empty() {
            (self.hand_over)(mem::take(pack))?;
            self.unconfirmed.fetch_add(1, Ordering::SeqCst);
        }
        Ok(())
    }
}

struct IndexWriter<'a> {
    vault: &'a Vault,
    lease: &'a Lease,
    known: &'a Index,
    pending: Mutex<IndexObject>,
}

impl IndexWriter<'_> {
    fn add(&self, contents: PackContents) -> Result<()> {
        let mut pending = self.pending.lock();
        let blobs: usize = pending.packs.iter().map(|pack| pack.blobs.len()).sum();
        if blobs + contents.blobs.len() > limits::INDEX_BLOBS_MAX {
            self.flush(&mut pending)?;
        }
        pending.packs.push(contents);
        Ok(())
    }

    fn flush(&self, pending: &mut IndexObject) -> Result<()> {
        if !pending.packs.is_empty() {
            self.lease.save_index(self.vault, &mem::take(pending))?;
        }
        Ok(())
    }
}

/// Runs `fill`, and returns the bytes of packs sent once they and their index are on the gateway.
/// `sending` hears of each pack just before it leaves.
pub fn write_packs(
    vault: &Vault,
    (lease, known): (&Lease, &Index),
    sending: &(dyn Fn(&PackContents) + Sync),
    fill: impl FnOnce(&PackWriter<'_>) -> Result<()>,
) -> Result<u64> {
    let index = IndexWriter { vault, lease, known, pending: Mutex::default() };
    let sent = AtomicU64::new(0);
    let (full, to_send) = bounded::<Pack>(0);
    let (give_back, spare) = crossbeam_channel::unbounded();
    for _ in 0..=SENDERS {
        give_back.send(Some(Vec::new()))?;
    }
    let (failure, (confirm, arrived)) = (Mutex::new(None), crossbeam_channel::unbounded());
    let send = |pack: Pack, give_back: &Sender<_>| {
        let is_tree = pack.blobs.iter().any(|blob| blob.kind == BlobKind::Tree);
        let (bytes, contents) = pack.finish(&vault.cipher);
        sending(&contents);
        let originals =
            contents.blobs.iter().map(|blob| known.lost_original(blob.id).filter(|_| !is_tree));
        let originals =
            originals.collect::<Option<Vec<_>>>().map(|it| it.into_iter().flatten().collect());
        let terms = Terms { pinned: is_tree, originals, ..Terms::default() };
        lease.put(ObjectId { kind: Kind::Pack, name: contents.id }, &bytes, terms)?;
        sent.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        if !is_tree {
            let _ = give_back.send(Some(bytes));
        }
        index.add(contents)?;
        let _ = confirm.send(true);
        Ok(())
    };
    let senders = if vault.surroundings.threads() == 0 { 0 } else { SENDERS };
    let filled = thread::scope(|scope| {
        let own = (senders == 0).then(|| give_back.clone());
        for (to_send, give_back) in std::iter::repeat_n((to_send, give_back), senders) {
            let (send, failure, confirm) = (&send, &failure, &confirm);
            scope.spawn(move || {
                for pack in to_send.iter().take_while(|_| failure.lock().is_none()) {
                    if let Err(error) = send(pack, &give_back) {
                        failure.lock().get_or_insert(error);
                        let _ = (give_back.send(None), confirm.send(false));
                        return;
                    }
                }
            });
        }
        // The senders end when this does.
        let full = full;
        let hand_over = &|pack| match &own {
            Some(give_back) => send(pack, give_back),
            None => Ok(full.send(pack).or(Err(Stopped))?),
        };
        let (open, unconfirmed) = Default::default();
        let writer = PackWriter { index: &index, open, hand_over, spare, unconfirmed, arrived };
        fill(&writer)?;
        writer.open.iter().try_for_each(|pack| writer.send(&mut pack.lock()))
    });
    first_cause([filled, failure.into_inner().map_or(Ok(()), Err)])?;
    index.flush(&mut index.pending.lock())?;
    Ok(sent.into_inner())
}
