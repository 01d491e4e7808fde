//! The loop that every worker runs in. A worker's queue is in the catalogue, so it keeps nothing
//! that a restart would miss.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use tokio::sync::watch;

use super::Gateway;

/// Workers also look this often when nothing woke them, which serves all their timers.
const TICK: Duration = Duration::from_secs(1);
/// In a long quiet they look less often, down to this, so that an idle router stays idle.
const TICK_MAX: Duration = Duration::from_secs(5);
/// A failing worker, say on a full disk, tries again this soon.
const RETRY: Duration = Duration::from_secs(2);

/// A job that the daemon keeps doing.
pub trait Worker: Send + 'static {
    /// Names the job in logs and in `status`.
    const NAME: &'static str;
    /// The least time between two steps, so that a burst of changes is taken as one.
    const PAUSE: Duration = Duration::from_millis(50);

    /// Does what can be done now.
    fn step(&mut self, gateway: &Arc<Gateway>) -> impl Future<Output = Result<()>> + Send;
}

/// Steps a worker whenever something changed.
pub async fn drive<W: Worker>(gateway: Arc<Gateway>, mut worker: W) {
    let mut changes = gateway.changes();
    loop {
        let outcome = worker.step(&gateway).await;
        gateway.note_outcome(W::NAME, &outcome);
        tokio::time::sleep(if outcome.is_ok() { W::PAUSE } else { RETRY }).await;
        changes.next().await;
    }
}

/// Tells a task that something may have changed since it last looked.
pub struct Changes {
    changed: watch::Receiver<()>,
    last: Instant,
}

impl Changes {
    pub(super) fn new(changed: watch::Receiver<()>) -> Self {
        Self { changed, last: Instant::now() }
    }

    /// Waits for a change, or a short while.
    pub async fn next(&mut self) {
        // A timer that the last change started is then late by a tenth at most.
        let tick = (self.last.elapsed() / 10).clamp(TICK, TICK_MAX);
        if tokio::time::timeout(tick, self.changed.changed()).await.is_ok() {
            self.last = Instant::now();
        }
    }
}

/// Says yes once for each policy hour.
#[derive(Default)]
pub struct Hourly(Option<u64>);

impl Hourly {
    /// Whether this is the first call in the current hour.
    pub fn is_due(&mut self, gateway: &Gateway) -> bool {
        let hour = gateway.hour();
        self.0.replace(hour) != Some(hour)
    }
}
