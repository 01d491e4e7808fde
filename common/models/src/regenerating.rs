//! What regenerating codes would store and move (van Kempen, 2013; Dandoush, Alouf and Nain, 2014).
//!
//! All sizes are shares of one stripe. Ordinary repair of a block moves 1.

use serde::Serialize;

use crate::{
    error::{Result, code, finite, probability, require},
    math::{binomial, ln_choose_row},
};

/// How many homes a repair may find online.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Helpers {
    /// The n − 1 whose blocks survive.
    Survivors,
    /// All n, as the published formula has it.
    AsPublished,
}

/// The sizes of a code that repairs from k helpers with the least traffic.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Sizes {
    /// What each helper sends.
    pub piece: f64,
    /// What each holder stores.
    pub block: f64,
}

/// The sizes for this `k`.
pub fn sizes(k: usize) -> Result<Sizes> {
    code(k, k)?;
    let piece = 1.0 / (k * k - k + 1) as f64;
    Ok(Sizes { piece, block: piece * k as f64 })
}

/// Traffic of one repair that reaches `helpers` homes.
pub fn traffic(k: usize, helpers: usize) -> Result<f64> {
    code(k, helpers)?;
    Ok(helpers as f64 / (k * (helpers - k + 1)) as f64)
}

/// The chance of reaching each number of helpers, from none up.
pub fn helper_chances(n: usize, availability: f64, helpers: Helpers) -> Result<Vec<f64>> {
    code(1, n)?;
    probability(availability, "the availability")?;
    Ok(binomial(trials(n, helpers), availability))
}

/// Mean traffic of one repair under churn, given that enough helpers are online for it.
pub fn mean_traffic(k: usize, n: usize, availability: f64, helpers: Helpers) -> Result<f64> {
    code(k, n)?;
    require(k < n, "repair needs n above k")?;
    probability(availability, "the availability")?;
    require(availability > 0.0, "homes that are never online repair nothing")?;
    if availability == 1.0 {
        let rule = "the published formula has no value at an availability of 1";
        require(helpers == Helpers::Survivors, rule)?;
        return traffic(k, n - 1);
    }
    // In logarithms, since the condition may be too unlikely to represent.
    let ways = ln_choose_row(trials(n, helpers), n - 1);
    let ln_weight = |d: usize| ways[d] + d as f64 * (availability / (1.0 - availability)).ln();
    let largest = (k..n).map(ln_weight).fold(f64::MIN, f64::max);
    let (mut moved, mut total) = (0.0, 0.0);
    for reached in k..n {
        let weight = (ln_weight(reached) - largest).exp();
        moved += weight * traffic(k, reached)?;
        total += weight;
    }
    finite(moved / total)
}

fn trials(n: usize, helpers: Helpers) -> usize {
    match helpers {
        Helpers::Survivors => n - 1,
        Helpers::AsPublished => n,
    }
}
