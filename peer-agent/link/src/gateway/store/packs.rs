//! Reading many packs, of which only a few fit the gateway's buffer at once.

use std::{
    collections::HashSet,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use porch_core::ids::{ObjectName, RestoreId};
use porch_repo::store::{is_gone, reason};
use porch_wire::{
    lan::{Progress, Reply, Request},
    refusal::Reason,
};

use super::{GatewayStore, unexpected};

impl GatewayStore {
    /// Has the gateway fetch `packs`, whether or not this device stays.
    pub fn want(&self, restore: RestoreId, packs: &[ObjectName]) -> Result<()> {
        self.order_in_pages(packs, |packs| Request::Want { restore, packs })
    }

    /// Calls `read` for each pack as it becomes ready, on up to `threads` threads, and returns the
    /// packs that are lost, or that so many answers in a row have called out of reach.
    pub(super) fn read_wanted(
        &self,
        restore: RestoreId,
        packs: &[ObjectName],
        (threads, patience): (usize, Option<u32>),
        read: impl Fn(ObjectName) -> Result<()> + Sync,
    ) -> Result<Vec<ObjectName>> {
        let mut pending: HashSet<ObjectName> = packs.iter().copied().collect();
        let (mut lost, mut blocked, mut counted) = (Vec::new(), 0, None);
        self.want(restore, packs)?;
        while !pending.is_empty() {
            let mut progress = self.progress(restore)?;
            if progress.remaining == 0 {
                // The gateway has forgotten the restore, as after rebuilding its catalogue.
                self.0.pause()?;
                let left = packs.iter().filter(|pack| pending.contains(*pack));
                self.want(restore, &left.copied().collect::<Vec<_>>())?;
                continue;
            }
            let before = std::mem::replace(&mut counted, progress.fetched_bytes);
            self.0.add_fetched(
                counted
                    .zip(before)
                    .map_or(0, |(now, before): (u64, u64)| now.saturating_sub(before)),
            );
            let waiting = progress.waiting.take().filter(|_| progress.ready.is_empty());
            blocked = if waiting.is_some() { blocked + 1 } else { 0 };
            if patience.is_some_and(|most| blocked > most) {
                lost.extend(packs.iter().filter(|pack| pending.contains(*pack)));
                break;
            }
            self.0.set_waiting(waiting);
            if progress.ready.is_empty() && progress.lost.is_empty() {
                self.0.pause()?;
                continue;
            }
            lost.extend(progress.lost.iter().filter(|pack| pending.remove(*pack)));
            // An earlier run of the same restore may have wanted packs that this one does not.
            let (ready, unwanted) = progress.ready.iter().partition(|pack| pending.remove(*pack));
            self.release(restore, progress.lost)?;
            self.release(restore, unwanted)?;
            lost.extend(self.read_ready(restore, ready, threads, &read)?);
        }
        self.0.set_waiting(None);
        Ok(lost)
    }

    /// How far the gateway has come with a restore.
    fn progress(&self, restore: RestoreId) -> Result<Progress> {
        match self.0.ask(&Request::Progress { restore }) {
            Ok(Reply::Progress(progress)) => Ok(progress),
            Ok(_) => Err(unexpected()),
            Err(error) if reason(&error) == Some(Reason::NotFound) => Ok(Progress::default()),
            Err(error) => Err(error),
        }
    }

    fn release(&self, restore: RestoreId, packs: Vec<ObjectName>) -> Result<()> {
        if packs.is_empty() {
            return Ok(());
        }
        match self.0.order(&Request::Release { restore, packs }) {
            Err(error) if reason(&error) == Some(Reason::NotFound) => Ok(()),
            outcome => outcome,
        }
    }

    fn read_ready(
        &self,
        restore: RestoreId,
        ready: Vec<ObjectName>,
        threads: usize,
        read: &(impl Fn(ObjectName) -> Result<()> + Sync),
    ) -> Result<Vec<ObjectName>> {
        let threads = threads.min(ready.len());
        let queue = Mutex::new(ready.into_iter());
        let next = || queue.lock().next();
        let (lost, failed) = (Mutex::new(Vec::new()), AtomicBool::new(false));
        let drain = || {
            while let Some(pack) = next().filter(|_| !failed.load(Ordering::Relaxed)) {
                match read(pack) {
                    Err(error) if is_gone(&error) => lost.lock().push(pack),
                    outcome => outcome?,
                }
                self.release(restore, vec![pack])?;
            }
            Ok(())
        };
        let work = || drain().inspect_err(|_| failed.store(true, Ordering::Relaxed));
        thread::scope(|scope| {
            let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
            workers.into_iter().try_for_each(|worker| {
                worker.join().unwrap_or_else(|_| Err(anyhow!("a reader of packs crashed")))
            })
        })?;
        Ok(lost.into_inner())
    }
}
