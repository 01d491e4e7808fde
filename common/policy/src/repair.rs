//! When to rebuild a stripe's missing blocks, and in which way.

mod joint;

pub use joint::{JointGroup, Needy, group};
use porch_core::limits::INDICES_PER_SEAT;
use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

use crate::code::Code;

/// When missing blocks are rebuilt.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trigger {
    /// All of them, at once. Whole batches make the best groups for joint repair.
    #[default]
    Eager,
    /// All of them, once the stripe is down to its [`threshold`].
    Threshold,
    /// Look at blocks in random order until a [`threshold`] of placed ones is seen, and rebuild the
    /// missing ones met on the way (Datta and Aberer, 2005). It spreads the work over some hours.
    Sampling,
}

impl Trigger {
    /// How many blocks to rebuild now. Ask once a policy hour for each stripe.
    pub fn blocks_due(&self, code: Code, placed: u16, rng: &mut impl Rng) -> u16 {
        let trigger = if is_urgent(code, placed) { Self::Eager } else { *self };
        trigger.blocks_due_at(threshold(code), code, placed, rng)
    }

    /// The bare rule at any threshold, with no exception for urgent stripes.
    pub fn blocks_due_at(
        &self,
        threshold: u16,
        code: Code,
        placed: u16,
        rng: &mut impl Rng,
    ) -> u16 {
        let missing = code.n.saturating_sub(placed);
        match self {
            _ if placed < code.k => 0,
            Self::Threshold if placed > threshold => 0,
            Self::Sampling if placed >= threshold => {
                let (mut seen, mut met) = (0, 0);
                while seen < threshold && met < missing {
                    if rng.random_range(0..code.n - seen - met) < missing - met {
                        met += 1;
                    } else {
                        seen += 1;
                    }
                }
                met
            }
            Self::Eager | Self::Threshold | Self::Sampling => missing,
        }
    }
}

/// The placed blocks at which lazy repair stops waiting: half the redundancy is gone. A stripe that
/// left the buffer early is therefore due under every trigger.
pub fn threshold(code: Code) -> u16 {
    code.enough_to_leave_buffer()
}

/// Whether at most a quarter of the redundancy is left, so that the repair waits for nothing.
pub fn is_urgent(code: Code, placed: u16) -> bool {
    placed < code.n && placed <= code.k + code.redundancy() / 4
}

/// A sort key that puts the most endangered stripe first: the blocks it can still lose.
pub fn margin(code: Code, placed: u16) -> i32 {
    i32::from(placed) - i32::from(code.k)
}

/// How missing blocks are rebuilt.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    /// The owner codes them from its local copy.
    LocalCopy,
    /// The owner fetches `k` blocks and sends out all the missing ones.
    Central,
    /// Each newcomer pulls mixed blocks straight from helpers.
    Joint,
}

impl Way {
    /// Blocks that cross the WAN to rebuild `missing` blocks of one stripe. Joint repair is taken
    /// to find other stripes to group with.
    pub fn blocks_moved(&self, code: Code, missing: u16, helpers_online: u16) -> f64 {
        let (k, missing) = (f64::from(code.k), f64::from(missing));
        match self {
            Self::LocalCopy => missing,
            Self::Central => k + missing,
            Self::Joint => {
                let spare = helpers_online.saturating_sub(code.k).min(INDICES_PER_SEAT - 1);
                missing * (k + f64::from(spare)) / f64::from(spare + 1)
            }
        }
    }
}

/// The way that moves the fewest bytes. A tie goes to joint repair, which spares the owner's
/// uplink. With fewer than `k` helpers online it is central, which can gather blocks over time.
pub fn cheapest(code: Code, missing: u16, has_local_copy: bool, helpers_online: u16) -> Way {
    let cost = |way: Way| way.blocks_moved(code, missing, helpers_online);
    if has_local_copy {
        Way::LocalCopy
    } else if helpers_online >= code.k && cost(Way::Joint) <= cost(Way::Central) {
        Way::Joint
    } else {
        Way::Central
    }
}
