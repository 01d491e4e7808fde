//! This home's vaults as their clients see them: storing, reading and deleting objects.

pub mod delete;
pub mod read;
pub mod store;

use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use porch_wire::{lan::Task, refusal::Reason};
use tokio::sync::watch;

use crate::{
    catalogue::{
        objects,
        stripes::{self, Local},
    },
    claims::{Claim, Claims},
    gateway::Gateway,
    transfer::refuse,
};

/// What is coming into the vaults right now.
pub struct Intake {
    /// Bytes promised to objects that are on their way in.
    reserved: Claims<()>,
    /// Senders that wait for room.
    waiting: Claims<()>,
    /// Keeps them in order, so that a large object is not passed for ever.
    queue: tokio::sync::Mutex<()>,
    /// Running backups (`false`) and prunes (`true`).
    tasks: Claims<bool>,
    last_change: Mutex<Instant>,
}

impl Intake {
    /// Nothing is coming in.
    pub fn new(changed: &watch::Sender<()>) -> Self {
        Self {
            reserved: Claims::new(changed),
            waiting: Claims::new(changed),
            queue: tokio::sync::Mutex::new(()),
            tasks: Claims::new(changed),
            last_change: Mutex::new(Instant::now()),
        }
    }

    /// Whether a sender waits for room in the buffer.
    pub fn needs_room(&self) -> bool {
        self.waiting.total() > 0
    }

    /// Whether more objects are about to come.
    pub fn is_busy(&self) -> bool {
        self.tasks.total() + self.reserved.total() + self.waiting.total() > 0
    }

    /// How long ago an object last came or went.
    pub fn quiet_for(&self) -> Duration {
        self.last_change.lock().elapsed()
    }

    fn is_pruning(&self) -> bool {
        self.tasks.amount(&true) > 0
    }

    fn note_change(&self) {
        *self.last_change.lock() = Instant::now();
    }
}

/// Bytes of the buffer's share for own backups that are in use.
pub fn buffered_bytes(gateway: &Gateway) -> Result<u64> {
    gateway.read(|db| Ok(objects::unsealed_bytes(db)? + stripes::local_bytes(db, Local::Outgoing)?))
}

/// Waits until the catalogue is filled. Until then any listing would be incomplete.
pub async fn opened(gateway: &Gateway) -> Result<()> {
    gateway.until(|| Ok(gateway.is_recovered().then_some(()))).await
}

/// Waits until no task of the other kind runs, and keeps such tasks out while the claim lasts.
/// This only saves wasted work: safety comes from the basis of each change.
pub async fn begin(gateway: &Gateway, task: Task) -> Result<Claim<bool>> {
    opened(gateway).await?;
    let is_prune = task == Task::Prune;
    if let (true, [_, ..]) = (is_prune, &gateway.circle.unheard()[..]) {
        let homes = porch_core::text::list(&gateway.circle.unheard());
        return Err(refuse(
            Reason::Busy,
            format!(
                "{homes} may hold snapshots that the gateway has not heard of since its recovery; prune once they are back or timed out"
            ),
        ));
    }
    let tasks = &gateway.intake.tasks;
    let claim = || {
        // The catalogue's lock makes looking and claiming one step.
        gateway.read(|_| Ok((tasks.amount(&!is_prune) == 0).then(|| tasks.add(is_prune, 1))))
    };
    gateway.until(claim).await
}
