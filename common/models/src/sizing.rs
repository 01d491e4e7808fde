//! How many blocks it takes for k of them to be online (van Kempen, 2013).
//!
//! Homes are taken to be online independently of each other.

use porch_core::limits::SIZING_BLOCKS_MAX;
use serde::Serialize;

use crate::{
    ModelError,
    error::{Result, probability, require, within},
    math::{add_trial, poisson_binomial, tail},
};

/// Relative slack, so that rounding cannot break an exact tie with the target.
const TIE: f64 = 1e-12;

/// The fewest blocks that reach a target.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Size {
    /// Blocks to place.
    pub n: usize,
    /// The chance that at least k of them are online.
    pub availability: f64,
}

/// The chance that at least `k` of these homes are online.
pub fn availability(k: usize, homes: &[f64]) -> Result<f64> {
    within(homes.len(), SIZING_BLOCKS_MAX, "blocks")?;
    homes.iter().try_for_each(|&home| probability(home, "an availability"))?;
    Ok(tail(&poisson_binomial(homes), k))
}

/// The smallest n when every home is online with the same chance.
pub fn blocks_needed(k: usize, availability: f64, target: f64) -> Result<Size> {
    probability(availability, "the availability")?;
    require(availability > 0.0, "homes that are never online reach no target")?;
    grow(k, std::iter::repeat_n(availability, SIZING_BLOCKS_MAX), target)?
        .ok_or(ModelError::TooLarge { what: "blocks", limit: SIZING_BLOCKS_MAX })
}

/// The smallest n among homes of unequal availability, taking the most available first.
pub fn blocks_needed_among(k: usize, homes: &[f64], target: f64) -> Result<Size> {
    let best = availability(k, homes)?;
    let mut homes = homes.to_vec();
    homes.sort_by(|a, b| b.total_cmp(a));
    grow(k, homes.iter().copied(), target)?.ok_or_else(|| {
        ModelError::Invalid(format!(
            "all {} homes together reach only {best:.6}; add homes, or lower k or the target",
            homes.len()
        ))
    })
}

fn grow(k: usize, homes: impl Iterator<Item = f64>, target: f64) -> Result<Option<Size>> {
    require(k >= 1, "k must be at least 1")?;
    within(k, SIZING_BLOCKS_MAX, "blocks")?;
    probability(target, "the target")?;
    let (mut online, mut certain) = (vec![1.0], 0);
    for (n, home) in (1..).zip(homes) {
        add_trial(&mut online, home);
        certain += usize::from(home == 1.0);
        // Compare on the side whose terms are small, where a sum keeps its digits.
        let reached = if target == 1.0 {
            let rule = "only homes that are always online reach a target of 1; lower the target";
            require(certain == n, rule)?;
            true
        } else if target > 0.5 {
            online.iter().take(k).sum::<f64>() <= (1.0 - target) * (1.0 + TIE) + f64::EPSILON / 4.0
        } else {
            tail(&online, k) >= target * (1.0 - TIE)
        };
        if n >= k && reached {
            return Ok(Some(Size { n, availability: tail(&online, k) }));
        }
    }
    Ok(None)
}
