//! Telling any number of tasks that something changed. They are woken in a fixed order, which
//! tokio's `watch` does not promise, so that a simulation can be replayed.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::SeqCst},
};

use tokio::sync::Notify;

/// Its clones ring the same listeners.
#[derive(Clone, Default)]
pub struct Signal(Arc<(AtomicU64, Notify)>);

/// Hears every ring after it was made, also one that comes while it is not waiting.
pub struct Listener {
    signal: Signal,
    heard: u64,
}

impl Signal {
    /// Wakes every listener.
    pub fn ring(&self) {
        self.0.0.fetch_add(1, SeqCst);
        self.0.1.notify_waiters();
    }

    /// Starts listening.
    pub fn listen(&self) -> Listener {
        Listener { signal: self.clone(), heard: self.0.0.load(SeqCst) }
    }
}

impl Listener {
    /// Waits for a ring that it has not heard yet.
    pub async fn next(&mut self) {
        let (rings, notify) = &*self.signal.0;
        let rung = notify.notified();
        if rings.load(SeqCst) == self.heard {
            rung.await;
        }
        self.heard = rings.load(SeqCst);
    }
}
