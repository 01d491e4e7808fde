//! Measures the line's delay while blocks are being sent, and applies the governor's rate.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use libp2p::swarm::ConnectionId;
use parking_lot::Mutex;
use tokio::{sync::Notify, time::sleep};

use super::{Line, governor::Governor};
use crate::{address, echo::Echo, peers::Link, shared::Shared};

/// Between steps of the governor.
const STEP: Duration = Duration::from_millis(100);
/// Between a probe's answer and the next probe. A step takes the best of a few, which hides a
/// busy processor.
const PROBE_GAP: Duration = Duration::from_millis(20);
/// Connections probed at once. All show the same uplink.
const PROBED_MAX: usize = 3;
/// Probing outlasts the gap between two blocks.
const LINGER: Duration = Duration::from_secs(2);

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

/// Notes that bytes of a block are about to be sent on `link`.
pub(crate) fn on_sending(shared: &Arc<Shared>, link: &Link) {
    let line = &shared.line;
    if address::is_loopback(&link.remote) || line.bandwidth().ignore_delay {
        return;
    }
    let mut probed = line.watch.probed.lock();
    if let Some(used) = probed.get_mut(&link.id) {
        *used = Instant::now();
    } else if probed.len() < PROBED_MAX {
        if probed.is_empty() {
            let rate = line.watch.governor.lock().resume(line.watch.now());
            line.limit_upload(|limits| limits.1 = Some(rate));
            line.watch.begun.notify_one();
        }
        probed.insert(link.id, Instant::now());
        tokio::spawn(probe(shared.clone(), link.clone()));
    }
}

pub(crate) fn on_sent(line: &Line, bytes: usize) {
    line.watch.sent.fetch_add(bytes as u64, Ordering::Relaxed);
}

async fn probe(shared: Arc<Shared>, link: Link) {
    let (line, watch) = (&shared.line, &shared.line.watch);
    let in_use = || watch.probed.lock().get(&link.id).is_some_and(|used| used.elapsed() < LINGER);
    if let Ok(mut echo) = Echo::open(&link).await {
        while in_use() {
            let asked = watch.now();
            let Ok(arrived) = echo.peer_clock().await else { break };
            let delay = arrived.as_secs_f64() - asked;
            watch.governor.lock().sample(watch.now(), link.id, delay);
            sleep(PROBE_GAP).await;
        }
    } else {
        sleep(LINGER).await;
    }
    let mut probed = watch.probed.lock();
    probed.remove(&link.id);
    if probed.is_empty() {
        line.limit_upload(|limits| limits.1 = None);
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
