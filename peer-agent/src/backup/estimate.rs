//! Adding up a backup's size beside the walk, for the progress bar and to say its cost first.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use anyhow::Result;
use porch_core::{limits::MIB, text};
use porch_wire::lan::{Cost, Request};

use super::sources::Sources;
use crate::{
    gateway::Gateway,
    output::{self, progress::Meter},
    platform,
    vault::snapshot::Snapshot,
};

/// A smaller backup is out within minutes.
const LARGE_BYTES: u64 = 64 * MIB;

/// Bytes of `paths` that the vault has from other backups, as far as their sizes tell.
pub fn known_bytes<'a>(paths: &[String], others: impl Iterator<Item = &'a Snapshot>) -> u64 {
    let within = others.filter(|other| other.paths.iter().all(|path| paths.contains(path)));
    within.map(|other| other.summary.total_bytes_processed).max().unwrap_or(0)
}

/// Runs `work`, and gives the cost if that was said. It is for a large first backup, of which the
/// vault has `first_known` bytes.
pub fn beside<T>(
    sources: &Sources,
    meter: &Meter,
    (gateway, first_known): (&Gateway, Option<u64>),
    work: impl FnOnce() -> T,
) -> (T, Option<Cost>) {
    let done = AtomicBool::new(false);
    let count = || {
        let total = sources.total_bytes(&done);
        if done.load(Ordering::Relaxed) {
            return None;
        }
        meter.set_total(total);
        let new = total.saturating_sub(first_known?);
        // The backup itself meets whatever is wrong with the gateway.
        (new >= LARGE_BYTES).then(|| say_cost(gateway, new).ok()).flatten().flatten()
    };
    thread::scope(|scope| {
        // Without this thread there is only no estimate.
        let counter = (meter.is_watched() || first_known.is_some())
            .then(|| platform::deep_thread().spawn_scoped(scope, count).ok());
        let outcome = work();
        done.store(true, Ordering::Relaxed);
        (outcome, counter.flatten().and_then(|counter| counter.join().ok()?))
    })
}

fn say_cost(gateway: &Gateway, bytes: u64) -> Result<Option<Cost>> {
    let Some(cost) = gateway.cost(bytes)? else { return Ok(None) };
    cost.lines.iter().for_each(|line| output::note(text::printable(line)));
    gateway.order(&Request::Expect { bytes }).map(|()| Some(cost))
}
