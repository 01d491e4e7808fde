//! Measures the line's delay while blocks are being sent.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::time::sleep;

use crate::{address, echo::Echo, peers::Link, shared::Shared};

/// Between a probe's answer and the next probe. A step takes the best of a few, which hides a
/// busy processor.
const PROBE_GAP: Duration = Duration::from_millis(20);
/// Probing outlasts the gap between two blocks.
const LINGER: Duration = Duration::from_secs(2);

/// Notes that bytes of a block are about to be sent on `link`.
pub(crate) fn on_sending(shared: &Arc<Shared>, link: &Link) {
    let line = &shared.line;
    let matters = !address::is_loopback(&link.remote) && !line.bandwidth().ignore_delay;
    if matters && line.wants_probe(link.id) {
        tokio::spawn(probe(shared.clone(), link.clone()));
    }
}

async fn probe(shared: Arc<Shared>, link: Link) {
    let line = &shared.line;
    if let Ok(mut echo) = Echo::open(&link).await {
        while line.carried_within(link.id, LINGER) {
            let sent = Instant::now();
            let Ok(arrived) = echo.peer_clock().await else { break };
            line.on_probe(link.id, sent, arrived);
            sleep(PROBE_GAP).await;
        }
    } else {
        sleep(LINGER).await;
    }
    line.end_probe(link.id);
}
