//! When each node is online. Times are seconds from the start.

mod avt;
mod synthetic;

use std::ops::Range;

pub use avt::BadTrace;
use rand::seq::SliceRandom;
pub use synthetic::Habits;

use crate::random;

/// Seconds in an hour.
pub const HOUR: u32 = 3600;
/// Seconds in a day.
pub const DAY: u32 = 24 * HOUR;

/// Nodes online less often are mostly probes that got lucky once.
const AVAILABILITY_MIN: f64 = 0.01;

/// The availability of a set of nodes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Trace {
    /// The nodes.
    pub nodes: Vec<Node>,
    /// Its length.
    pub seconds: u32,
}

/// A home or a device.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Node {
    /// When it is online, in order and without overlap.
    pub periods: Vec<Range<u32>>,
    /// When it leaves for good, with all it holds.
    pub departs: Option<u32>,
}

impl Trace {
    /// Its length in whole hours.
    pub fn hours(&self) -> u32 {
        self.seconds / HOUR
    }

    /// The mean share of the time that a node is online.
    pub fn availability(&self) -> f64 {
        let online: f64 = self.nodes.iter().map(|node| f64::from(node.online_seconds())).sum();
        online / f64::from(self.seconds.max(1)) / self.nodes.len().max(1) as f64
    }

    /// The nodes that are online at least 1% of the time.
    pub fn without_passers_by(mut self) -> Self {
        let least = AVAILABILITY_MIN * f64::from(self.seconds);
        self.nodes.retain(|node| f64::from(node.online_seconds()) >= least);
        self
    }

    /// Deals the nodes at random into `parts` traces of nearly equal size.
    pub fn deal(&self, parts: usize, seed: u64) -> Vec<Self> {
        let mut nodes: Vec<&Node> = self.nodes.iter().collect();
        nodes.shuffle(&mut random::stream(seed, 0));
        let part = |first| nodes.iter().skip(first).step_by(parts).map(|&node| node.clone());
        (0..parts).map(|at| Self { nodes: part(at).collect(), seconds: self.seconds }).collect()
    }
}

impl Node {
    /// Whether it is online at that instant.
    pub fn is_online(&self, at: u32) -> bool {
        let next = self.periods.partition_point(|period| period.end <= at);
        self.periods.get(next).is_some_and(|period| period.start <= at)
    }

    /// Whether it has left for good by then.
    pub fn has_departed(&self, at: u32) -> bool {
        self.departs.is_some_and(|departs| departs <= at)
    }

    fn online_seconds(&self) -> u32 {
        self.periods.iter().map(|period| period.end - period.start).sum()
    }
}
