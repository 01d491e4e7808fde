//! Which stripes are needed on the gateway, by whom, and whom their fetches wait for.

use parking_lot::Mutex;
use porch_core::ids::HomeId;
use porch_host::claims::{Claim, Claims};
use porch_host::signal::Signal;
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};
use tokio::time::Instant;

use crate::tables::stripes::StripeRow;

/// A fetched stripe stays this long after a read, since a pack is often read in several ranges.
const READ_LINGER: Duration = Duration::from_secs(60);
/// A restore whose device asked this lately goes before detached ones.
const ATTENDED: Duration = Duration::from_secs(60);

/// Who needs a stripe, most pressing first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// A client is waiting for these bytes.
    Reader,
    /// A repair with little margin left.
    Urgent,
    /// Any other work of the gateway.
    Background,
}

/// Keeps a stripe on the gateway, fetching it first if need be.
pub type Lease = Claim<(Need, StripeRow)>;

/// Which stripes are needed on the gateway right now.
pub struct Demand {
    leases: Claims<(Need, StripeRow)>,
    state: Mutex<State>,
    changed: Signal,
}

#[derive(Default)]
struct State {
    /// The stripes that restores need next.
    windows: BTreeSet<StripeRow>,
    last_read: BTreeMap<StripeRow, Instant>,
    last_asked: BTreeMap<i64, Instant>,
    fetched_bytes: u64,
    /// For each stripe being fetched, the holders whose block is on a sleeping device.
    asleep: BTreeMap<StripeRow, BTreeSet<HomeId>>,
}

impl Demand {
    /// Nothing is needed yet.
    pub fn new(changed: &Signal) -> Self {
        Self { leases: Claims::new(changed), state: Mutex::default(), changed: changed.clone() }
    }

    /// Has a stripe fetched and kept for as long as the lease lasts.
    pub fn lease(&self, stripe: StripeRow, need: Need) -> Lease {
        let lease = self.leases.add((need, stripe), 1);
        self.changed.ring();
        lease
    }

    /// Whether a lease or a restore needs a stripe now.
    pub fn is_wanted(&self, stripe: StripeRow) -> bool {
        self.state.lock().windows.contains(&stripe)
            || self.leases.keys().iter().any(|(_, row)| *row == stripe)
    }

    /// Notes that a stripe was read, so that a client's next range finds it.
    pub fn note_read(&self, stripe: StripeRow, need: Need) {
        let last_read = &mut self.state.lock().last_read;
        last_read.retain(|_, at| at.elapsed() < READ_LINGER);
        if need == Need::Reader {
            last_read.insert(stripe, Instant::now());
        }
    }

    /// Counts bytes that have come from friends for somebody who waits.
    pub fn note_fetched(&self, bytes: u64) {
        self.state.lock().fetched_bytes += bytes;
    }

    /// All of those since the start.
    pub fn fetched_bytes(&self) -> u64 {
        self.state.lock().fetched_bytes
    }

    /// Notes that a restore's device is there.
    pub fn note_asked(&self, restore: i64) {
        let last_asked = &mut self.state.lock().last_asked;
        last_asked.retain(|_, at| at.elapsed() < ATTENDED);
        last_asked.insert(restore, Instant::now());
    }

    /// Every lease, most pressing first.
    pub fn leases(&self) -> Vec<(Need, StripeRow)> {
        self.leases.keys()
    }

    /// Replaces the stripes that restores need next.
    pub fn set_windows(&self, stripes: BTreeSet<StripeRow>) {
        self.state.lock().windows = stripes;
    }

    /// The holders whose block of a stripe was found to be on a sleeping device.
    pub fn sleepers(&self, stripe: StripeRow) -> BTreeSet<HomeId> {
        self.state.lock().asleep.get(&stripe).cloned().unwrap_or_default()
    }

    /// Notes whether a holder is one of those.
    pub fn set_asleep(&self, stripe: StripeRow, home: HomeId, is_asleep: bool) {
        let asleep = &mut self.state.lock().asleep;
        let sleepers = asleep.entry(stripe).or_default();
        if is_asleep {
            sleepers.insert(home)
        } else {
            sleepers.remove(&home)
        };
    }

    /// Forgets the sleepers of the stripes that are no longer being fetched.
    pub fn retain_sleepers(&self, is_fetching: impl Fn(&StripeRow) -> bool) {
        self.state.lock().asleep.retain(|stripe, _| is_fetching(stripe));
    }

    /// When a client read a stripe, if that was lately.
    pub fn last_read(&self, stripe: StripeRow) -> Option<Instant> {
        self.state.lock().last_read.get(&stripe).copied().filter(|at| at.elapsed() < READ_LINGER)
    }

    /// Whether a restore's device asked after it lately.
    pub fn is_attended(&self, restore: i64) -> bool {
        self.state.lock().last_asked.get(&restore).is_some_and(|at| at.elapsed() < ATTENDED)
    }
}
