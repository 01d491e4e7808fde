//! The questions put to the simulator.

pub mod backup;
pub mod checks;
pub mod circles;
pub mod timeouts;

use crate::trace::Trace;

fn describe(trace: &Trace) -> String {
    format!(
        "The trace has {} nodes over {:.1} days, online {:.0}% of the time on average.",
        trace.nodes.len(),
        f64::from(trace.hours()) / 24.0,
        100.0 * trace.availability()
    )
}
