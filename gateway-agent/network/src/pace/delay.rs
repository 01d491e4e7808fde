//! Hands the line's measured delay to the governor, and applies the rate that it gives.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicU64, Ordering},
    time::{Duration, Instant},
};

use libp2p::swarm::ConnectionId;
use parking_lot::Mutex;
use tokio::{sync::Notify, time::sleep};

use super::{Line, governor::Governor};

/// Between steps of the governor.
const STEP: Duration = Duration::from_millis(100);
/// Connections probed at once. All show the same uplink.
const PROBED_MAX: usize = 3;

pub(crate) struct Watch {
    started: Instant,
    /// The connections being probed, and when each last carried a block.
    probed: Mutex<HashMap<ConnectionId, Instant>>,
    governor: Mutex<Governor<ConnectionId>>,
    sent: AtomicU64,
    begun: Notify,
}

impl Watch {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            probed: Mutex::default(),
            governor: Mutex::new(Governor::new()),
            sent: AtomicU64::new(0),
            begun: Notify::new(),
        }
    }

    fn now(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }
}

impl Line {
    /// Notes that a connection carries a block now, and tells whether to start probing it.
    pub fn wants_probe(&self, connection: ConnectionId) -> bool {
        let mut probed = self.watch.probed.lock();
        let is_new = !probed.contains_key(&connection);
        if is_new && probed.len() >= PROBED_MAX {
            return false;
        }
        if probed.is_empty() {
            let rate = self.watch.governor.lock().resume(self.watch.now());
            self.limit_upload(|limits| limits.1 = Some(rate));
            self.watch.begun.notify_one();
        }
        probed.insert(connection, Instant::now());
        is_new
    }

    /// Whether a probed connection carried a block within `span`.
    pub fn carried_within(&self, connection: ConnectionId, span: Duration) -> bool {
        self.watch.probed.lock().get(&connection).is_some_and(|used| used.elapsed() < span)
    }

    /// Takes in a probe that left at `sent`, and `arrived` by the peer's clock.
    pub fn on_probe(&self, connection: ConnectionId, sent: Instant, arrived: Duration) {
        let sent = sent.saturating_duration_since(self.watch.started);
        let delay = arrived.as_secs_f64() - sent.as_secs_f64();
        self.watch.governor.lock().sample(self.watch.now(), connection, delay);
    }

    /// Notes that a connection is no longer probed.
    pub fn end_probe(&self, connection: ConnectionId) {
        let mut probed = self.watch.probed.lock();
        probed.remove(&connection);
        if probed.is_empty() {
            self.limit_upload(|limits| limits.1 = None);
        }
    }

    /// Counts bytes that a stream has sent.
    pub fn on_sent(&self, bytes: usize) {
        self.watch.sent.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

pub(super) async fn govern(line: &Line) {
    let watch = &line.watch;
    loop {
        watch.begun.notified().await;
        loop {
            sleep(STEP).await;
            let probed = watch.probed.lock();
            if probed.is_empty() {
                break;
            }
            let sent = watch.sent.load(Ordering::Relaxed);
            if let Some(rate) = watch.governor.lock().step(watch.now(), sent) {
                watch.sent.fetch_sub(sent, Ordering::Relaxed);
                line.limit_upload(|limits| limits.1 = Some(rate));
            }
        }
    }
}
