//! How many blocks a stripe has, and when to code it afresh.

use std::fmt;

use porch_core::limits::{BLOCKS_MAX, INDICES_PER_SEAT};
use serde::{Deserialize, Serialize};

/// Wider automatic codes would add connections and repair traffic for little more safety.
pub const AUTO_BLOCKS_MAX: u16 = 32;

/// Any `k` of the `n` placed blocks rebuild a stripe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Code {
    /// Blocks needed.
    pub k: u16,
    /// Blocks placed.
    pub n: u16,
}

impl Code {
    /// Seats in a cluster, the spare ones included.
    pub fn seats(&self) -> u16 {
        self.n.saturating_add((self.n / 4).max(2))
    }

    /// Block indices that a manifest lists.
    pub fn indices(&self) -> u16 {
        self.seats().saturating_mul(INDICES_PER_SEAT)
    }

    /// The seat that owns a block index.
    pub fn seat_of(&self, index: u16) -> u16 {
        index % self.seats()
    }

    /// The block indices of a seat. A first placement uses the first.
    pub fn indices_of(&self, seat: u16) -> [u16; INDICES_PER_SEAT as usize] {
        std::array::from_fn(|turn| seat.saturating_add(self.seats().saturating_mul(turn as u16)))
    }

    /// Blocks that a safe stripe can lose.
    pub fn redundancy(&self) -> u16 {
        self.n.saturating_sub(self.k)
    }

    /// Placed blocks with which a stripe may leave a full buffer, as degraded.
    pub fn enough_to_leave_buffer(&self) -> u16 {
        self.k + self.redundancy() / 2
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-of-{}", self.k, self.n)
    }
}

/// The code for new stripes. `k` and `n` are the settings, `None` for `auto`; a home alone has no
/// code. An `n` set by hand stands even when homes are lacking, and caps `k`.
pub fn choose(k: Option<u16>, n: Option<u16>, homes_with_room: usize) -> Option<Code> {
    if homes_with_room == 0 {
        return None;
    }
    let homes = u16::try_from(homes_with_room).unwrap_or(u16::MAX);
    let n = match (k, n) {
        (_, Some(n)) => n,
        (Some(k), None) => homes.min(AUTO_BLOCKS_MAX.max(k.saturating_mul(2))).max(k),
        (None, None) => homes.min(AUTO_BLOCKS_MAX),
    };
    let n = n.clamp(1, BLOCKS_MAX);
    Some(Code { k: k.unwrap_or(n / 2).clamp(1, n), n })
}

/// Whether a stripe is worth uploading again under `target`.
///
/// Gains must come in doublings, so a circle that grows one home at a time uploads its data a
/// handful of times, not once for each home. Saving a third of the space at no cost in margin is a
/// gain too.
pub fn should_recode(current: Code, target: Code, homes_usable: usize) -> bool {
    let fits = |code: Code| usize::from(code.n) <= homes_usable;
    if !fits(target) {
        return false;
    }
    let (before, after) = (current.redundancy(), target.redundancy());
    let first_redundancy = before == 0 && after > 0;
    let twice_as_wide = target.n / 2 >= current.n && after > before;
    let twice_as_redundant = target.k <= current.k && after / 2 >= before && after - before >= 2;
    let space = |code: Code, other: Code| u32::from(code.n) * u32::from(other.k);
    let a_third_smaller =
        after >= before && 3 * space(target, current) <= 2 * space(current, target);
    !fits(current) || first_redundancy || twice_as_wide || twice_as_redundant || a_third_smaller
}

/// Whether to move a stripe's live objects into a new stripe. More than half must be dead, so that
/// compacting always frees more than it uploads.
pub fn should_compact(live_bytes: u64, stripe_bytes: u64) -> bool {
    live_bytes.saturating_mul(2) < stripe_bytes
}
