//! The rule of van Kempen, "Optimizing the bandwidth utilization in distributed storage systems"
//! (2013), with its inverted stop rule corrected.

use super::{CEILING_HOURS, Group, Pool, START_HOURS, pool::Tail};
use crate::history::History;

/// The rule can answer 0, and one missed probe is not an absence.
const FLOOR_HOURS: u32 = 1;

/// The largest share of a node's absences that may be longer than its timeout. `surplus` is the
/// number of blocks online now, less the number a week ago.
pub fn tolerated_tail(return_rate: f64, n: u16, surplus: i32) -> f64 {
    let share_of_returns = 0.5 - f64::from(surplus) / f64::from(n.max(1));
    let false_alarms = return_rate * share_of_returns.clamp(0.0, 1.0);
    false_alarms * (1.0 - return_rate) / (return_rate * (1.0 - false_alarms))
}

/// The shortest timeout that at most the share `tolerated_tail` of these absences outlast.
pub fn quantile(absences: impl Iterator<Item = u32>, tolerated_tail: f64) -> u32 {
    first_within(&Tail::of(absences), tolerated_tail)
}

pub(super) fn hours(node: &History, pool: &Pool, group: Group) -> u32 {
    let own = Tail::of(node.absences_last_week());
    let tail = if own.total() > 0 { &own } else { &pool.returned_last_week };
    match pool.return_rate() {
        Some(rate) if rate > 0.0 && rate < 1.0 && tail.total() > 0 => {
            let week_ago = group.online_week_ago.unwrap_or(group.online);
            let surplus = i32::from(group.online) - i32::from(week_ago);
            first_within(tail, tolerated_tail(rate, group.n, surplus)).max(FLOOR_HOURS)
        }
        _ => START_HOURS,
    }
}

fn first_within(tail: &Tail, share: f64) -> u32 {
    // Rounding must not turn an exact tie into a longer timeout.
    let allowed = share * f64::from(tail.total()) + 1e-9;
    (0..CEILING_HOURS)
        .find(|&hours| f64::from(tail.longer_than(hours)) <= allowed)
        .unwrap_or(CEILING_HOURS)
}
