//! How long a node may be silent before its blocks stop counting.

mod adaptive;
mod pool;
pub mod published;

pub use adaptive::Tuning;
pub use pool::Pool;
use serde::{Deserialize, Serialize};

use crate::history::History;

/// Longer than any absence of a node that is online once a day.
pub const FLOOR_HOURS: u32 = 24;
/// The least timeout while there is little to go on. It outlasts Friday evening to Monday morning.
pub const START_HOURS: u32 = 72;
/// However safe the stripes look, a dead home is replaced after a week.
pub const CEILING_HOURS: u32 = 168;

/// How timeouts are set.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// From the node's habits, the circle's habits and the margin above `k`.
    #[default]
    Adaptive,
    /// van Kempen's Bayesian rule, which has no floor to speak of.
    Published,
    /// The same for every node.
    Fixed {
        /// The timeout.
        hours: u32,
    },
}

/// The weakest cluster that a node serves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Group {
    /// Blocks needed.
    pub k: u16,
    /// Blocks of a safe stripe.
    pub n: u16,
    /// Blocks online now.
    pub online: u16,
    /// Blocks online a week ago, if known. Only [`Rule::Published`] reads it.
    pub online_week_ago: Option<u16>,
}

impl Group {
    /// Stands in for the stripes of a node whose own are unknown, such as a lending device.
    pub const TYPICAL: Self = Self { k: 4, n: 8, online: 7, online_week_ago: None };
}

impl Rule {
    /// The node's timeout: it is written off once its silence is longer than this.
    pub fn hours(&self, node: &History, pool: &Pool, group: Group) -> u32 {
        match *self {
            Self::Adaptive => Tuning::DEFAULT.hours(node, pool, group),
            Self::Published => published::hours(node, pool, group),
            Self::Fixed { hours } => hours,
        }
    }

    /// Whether the node is timed out. Once written off it stays so until it is seen, because the
    /// repair that follows widens the margin and with it the timeout.
    pub fn has_expired(&self, node: &History, pool: &Pool, group: Group) -> bool {
        let silent = node.silent_hours();
        node.is_written_off() || (silent > 0 && silent > self.hours(node, pool, group))
    }
}

/// Whether this hour's observations say anything about the others. When several were expected and
/// none answered, the likelier story is that we were cut off.
pub fn hour_counts(others_expected: usize, others_seen: usize) -> bool {
    others_expected < 2 || others_seen > 0
}
