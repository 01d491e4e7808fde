//! The backups, prunes and uploads that are under way.

use std::time::Duration;

use parking_lot::Mutex;
use porch_host::claims::Claims;
use porch_host::signal::Signal;
use tokio::time::Instant;

/// What is coming into the vaults right now.
pub struct Intake {
    /// Bytes promised to objects that are on their way in.
    pub reserved: Claims<()>,
    /// Senders that wait for room.
    pub waiting: Claims<()>,
    /// Keeps them in order, so that a large object is not passed for ever.
    pub queue: tokio::sync::Mutex<()>,
    /// Running backups (`false`) and prunes (`true`).
    pub tasks: Claims<bool>,
    last_change: Mutex<Instant>,
}

impl Intake {
    /// Nothing is coming in.
    pub fn new(changed: &Signal) -> Self {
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

    /// Whether a prune is running.
    pub fn is_pruning(&self) -> bool {
        self.tasks.amount(&true) > 0
    }

    /// Notes that an object came or went.
    pub fn note_change(&self) {
        *self.last_change.lock() = Instant::now();
    }
}
