//! Sharing the line: caps, turns between friends, and backing off when its delay rises.

mod delay;
mod governor;
mod pacer;
mod turns;

use parking_lot::Mutex;
use porch_core::limits;

use self::delay::Watch;
pub(crate) use self::{
    pacer::{Allowances, Pacer},
    turns::Flow,
};
use crate::settings::Bandwidth;

/// How a stream's bytes rank on the line.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Class {
    /// Requests and answers: never paced or paused.
    #[default]
    Control,
    /// Restores and urgent repairs, which get nearly all of a full line.
    Urgent,
    /// Every other block.
    Bulk,
}

/// The home's line to the internet.
pub(crate) struct Line {
    pub upload: Pacer,
    pub download: Pacer,
    /// Unlimited, or stopped. Relaying goes on during a pause, or friends would lose each other.
    pub pause: Pacer,
    /// What is relayed for members, and for strangers. Both also count as upload.
    pub relay: Pacer,
    pub strangers: Pacer,
    watch: Watch,
    /// What the owner chose, and the rate that the line's delay allows.
    limits: Mutex<(Bandwidth, Option<u64>)>,
}

impl Line {
    pub fn new(bandwidth: Bandwidth) -> Self {
        let [upload, download, pause, relay, strangers] = std::array::from_fn(|_| Pacer::new());
        strangers.set_rate(Some(limits::STRANGER_RELAY_BYTES_PER_SECOND));
        let (watch, limits) = (Watch::new(), Mutex::default());
        let line = Self { upload, download, pause, relay, strangers, watch, limits };
        line.set(bandwidth);
        line
    }

    pub fn set(&self, bandwidth: Bandwidth) {
        self.download.set_rate(bandwidth.download);
        self.pause.set_rate(bandwidth.paused.then_some(0));
        self.relay.set_rate(bandwidth.relay);
        self.limit_upload(|limits| limits.0 = bandwidth);
    }

    pub fn bandwidth(&self) -> Bandwidth {
        self.limits.lock().0
    }

    pub fn relays(&self) -> bool {
        self.bandwidth().relay != Some(0)
    }

    fn limit_upload(&self, change: impl FnOnce(&mut (Bandwidth, Option<u64>))) {
        let mut limits = self.limits.lock();
        change(&mut limits);
        let (chosen, allowed) = *limits;
        let allowed = allowed.filter(|_| !chosen.ignore_delay);
        self.upload.set_rate(chosen.upload.into_iter().chain(allowed).min());
    }

    pub async fn run(&self) {
        let pacers = [&self.upload, &self.download, &self.pause, &self.relay, &self.strangers];
        tokio::join!(futures::future::join_all(pacers.map(Pacer::run)), delay::govern(self));
    }
}
