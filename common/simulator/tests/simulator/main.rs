//! The simulator on small cases whose answers are known.

#![allow(clippy::unwrap_used, reason = "helpers of tests may fail as tests do")]

mod avt;
mod circle;
mod studies;

use porch_simulator::trace::{HOUR, Node};

/// A node that is online in these hours.
fn node(periods: &[(u32, u32)], departs: Option<u32>) -> Node {
    let periods = periods.iter().map(|&(start, end)| start * HOUR..end * HOUR).collect();
    Node { periods, departs: departs.map(|hour| hour * HOUR) }
}
