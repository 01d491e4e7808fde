//! Analytical models of redundant storage, and the planner that applies them to a circle.
//!
//! Throughout, a stripe has n blocks at n different homes, and any k of them rebuild it. Times are
//! in hours. Chances of loss get as small as 1e-29, so they are summed from small terms and never
//! taken as one minus a chance of survival.

#![warn(missing_docs)]

mod chain;
pub mod churn;
mod error;
pub mod fluid;
pub mod lifetime;
mod math;
pub mod placement;
pub mod planner;
pub mod regenerating;
pub mod sizing;
pub mod threshold;

pub use error::ModelError;

/// Hours in a year of 365 days.
pub const YEAR_HOURS: f64 = 8760.0;
