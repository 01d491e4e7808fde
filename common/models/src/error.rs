//! Refusals, and the checks that lead to them.

use porch_core::limits::{MODEL_BLOCKS_MAX, MODEL_HOMES_MAX};

/// Why a model gives no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ModelError {
    /// An input is outside the model's domain.
    #[error("{0}")]
    Invalid(String),
    /// Solving would take too much time or memory.
    #[error("this is too large to solve: the limit is {limit} {what}; choose smaller numbers")]
    TooLarge {
        /// What is counted.
        what: &'static str,
        /// The most that is accepted.
        limit: usize,
    },
    /// The answer is not a finite number.
    #[error("the answer is out of the range of floating point; choose less extreme numbers")]
    OutOfRange,
}

pub(crate) type Result<T> = std::result::Result<T, ModelError>;

pub(crate) fn require(holds: bool, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(ModelError::Invalid(rule.to_owned())) }
}

pub(crate) fn within(size: usize, limit: usize, what: &'static str) -> Result<()> {
    if size <= limit { Ok(()) } else { Err(ModelError::TooLarge { what, limit }) }
}

pub(crate) fn probability(value: f64, name: &str) -> Result<()> {
    require((0.0..=1.0).contains(&value), &format!("{name} must be from 0 to 1, not {value}"))
}

pub(crate) fn uncertain(value: f64, name: &str) -> Result<()> {
    require(value > 0.0 && value < 1.0, &format!("{name} must be above 0 and below 1, not {value}"))
}

pub(crate) fn positive(value: f64, name: &str) -> Result<()> {
    require(value > 0.0 && value.is_finite(), &format!("{name} must be above 0, not {value}"))
}

pub(crate) fn finite(value: f64) -> Result<f64> {
    if value.is_finite() { Ok(value) } else { Err(ModelError::OutOfRange) }
}

pub(crate) fn code(k: usize, n: usize) -> Result<()> {
    require((1..=n).contains(&k), &format!("k must be from 1 to n ({n}), not {k}"))?;
    within(n, MODEL_BLOCKS_MAX, "blocks in a stripe")
}

pub(crate) fn homes(homes: usize, n: usize) -> Result<()> {
    require(homes >= n, &format!("{n} blocks need at least {n} homes, not {homes}"))?;
    within(homes, MODEL_HOMES_MAX, "homes")
}

/// A threshold that a stripe can fall to and still be repaired.
pub(crate) fn threshold(threshold: usize, k: usize, n: usize) -> Result<()> {
    let rule = format!("the threshold must be at least k ({k}) and below n ({n}), not {threshold}");
    require((k..n).contains(&threshold), &rule)
}
