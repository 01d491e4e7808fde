//! When to challenge a holder.

/// A challenge moves a few kilobytes, so asking daily costs nothing and finds a wiped disk sooner
/// than a timeout would find a dead home.
pub const INTERVAL_HOURS: u32 = 24;
/// Damage comes in runs: a holder that just failed is asked about other blocks soon.
pub const SUSPECT_INTERVAL_HOURS: u32 = 2;

/// Whether to audit a holder now. A `suspect` failed an audit lately.
pub fn is_due(hours_since_last: u32, suspect: bool) -> bool {
    hours_since_last >= if suspect { SUSPECT_INTERVAL_HOURS } else { INTERVAL_HOURS }
}
