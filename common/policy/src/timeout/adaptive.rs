//! The default rule: wait while the node is likely enough to return, and ask for better odds the
//! thinner the margin above `k` is.

use serde::Serialize;

use super::{CEILING_HOURS, FLOOR_HOURS, Group, Pool, START_HOURS, pool::Tail};
use crate::history::{History, WEEK_HOURS};

/// A node watched for less than this may not have shown its weekends yet.
const NEW_NODE_HOURS: u32 = 2 * WEEK_HOURS;
/// Returns from absences of over a day after which the pool knows what weekends look like.
const LONG_RETURNS_KNOWN: u32 = 30;
/// With fewer blocks online above `k`, no odds justify waiting longer than a weekend: in a small
/// code, half the redundancy is a single block.
const SPARE_BLOCKS_FOR_PATIENCE: u16 = 2;
/// Before any evidence: this many absences, of which `PRIOR_RETURN_RATE` ended, half of them within
/// `PRIOR_MEDIAN_HOURS`, with a heavy tail.
const PRIOR_ABSENCES: f64 = 20.0;
const PRIOR_RETURN_RATE: f64 = 0.9;
const PRIOR_MEDIAN_HOURS: f64 = 8.0;

/// The free parameters of the adaptive rule.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Tuning {
    /// How many of the node's own absences the pooled ones are worth.
    pub pool_weight: f64,
    /// With this share of the redundancy online, or less, no odds are worth waiting for.
    pub thin_margin: f64,
    /// With this share, or more, any odds are.
    pub ample_margin: f64,
}

impl Tuning {
    /// What the gateway uses. `docs/internals/simulation.md` shows how it was chosen.
    pub const DEFAULT: Self = Self { pool_weight: 8.0, thin_margin: 0.0, ample_margin: 0.25 };

    /// The shortest silence after which a return is less likely than the group can afford.
    pub fn hours(&self, node: &History, pool: &Pool, group: Group) -> u32 {
        let knows_weekends = node.observed_hours() >= NEW_NODE_HOURS
            || pool.returned.longer_than(FLOOR_HOURS) >= LONG_RETURNS_KNOWN;
        let floor = if knows_weekends { FLOOR_HOURS } else { START_HOURS };
        let spare = group.online.saturating_sub(group.k);
        let ceiling = if spare < SPARE_BLOCKS_FOR_PATIENCE { START_HOURS } else { CEILING_HOURS };
        let redundancy = f64::from(group.n.saturating_sub(group.k).max(1));
        let margin = f64::from(spare) / redundancy;
        let tolerated = (self.ample_margin - margin) / (self.ample_margin - self.thin_margin);
        if tolerated <= 0.0 {
            return ceiling;
        }

        let own = Tail::of(node.absences());
        let returned = f64::from(pool.returned.total()) + PRIOR_ABSENCES * PRIOR_RETURN_RATE;
        let departed = f64::from(pool.departed) + PRIOR_ABSENCES * (1.0 - PRIOR_RETURN_RATE);
        let chance_of_return = |hours: u32| {
            let prior =
                PRIOR_ABSENCES * PRIOR_RETURN_RATE / (1.0 + f64::from(hours) / PRIOR_MEDIAN_HOURS);
            let pooled = (f64::from(pool.returned.longer_than(hours)) + prior) / returned;
            let tail = (f64::from(own.longer_than(hours)) + self.pool_weight * pooled)
                / (f64::from(own.total()) + self.pool_weight);
            returned * tail / (returned * tail + departed)
        };
        (floor..ceiling).find(|&hours| chance_of_return(hours) <= tolerated).unwrap_or(ceiling)
    }
}
