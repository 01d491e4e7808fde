//! Arguments that several models share, and how they are read.

use anyhow::{Context, Result};
use clap::Args;
use porch_core::{text::printable, units};
use porch_models::YEAR_HOURS;

/// A code.
#[derive(Debug, Args)]
pub struct Code {
    /// Blocks that rebuild a stripe
    #[arg(long)]
    pub k: usize,
    /// Blocks of a stripe, each at another home
    #[arg(long)]
    pub n: usize,
}

/// Reads `0.99` or `99%`.
pub fn chance(typed: &str) -> Result<f64> {
    let value = match typed.trim().strip_suffix('%') {
        // Through text, so that 99.9% is exactly what 0.999 is.
        Some(percent) => format!("{}e-2", percent.trim()).parse(),
        None => typed.trim().parse(),
    };
    let value = value.ok().filter(|value| (0.0..=1.0).contains(value));
    value.with_context(|| format!("\"{}\" is not a chance such as 0.99 or 99%", printable(typed)))
}

/// Reads a duration, in hours. The models' year has 365 days.
pub fn hours(typed: &str) -> Result<f64> {
    let lower = typed.trim().to_lowercase();
    let years = ["years", "year", "y"].iter().find_map(|unit| lower.strip_suffix(unit));
    match years.and_then(|years| years.trim().parse::<f64>().ok()) {
        Some(years) => Ok(years * YEAR_HOURS),
        None => Ok(units::parse_duration(typed)?.as_secs_f64() / 3600.0),
    }
}
