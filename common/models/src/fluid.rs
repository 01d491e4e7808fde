//! The mean and spread of repair traffic (Dalle, Giroire, Monteiro and Pérennes, 2008).
//!
//! One disk's failure hits many stripes at once, so traffic varies far more than independent
//! stripes would make it. The state is the share of stripes at each level of
//! [`ThresholdRepair`]; its first and second moments each follow a linear map.

use nalgebra::{DMatrix, DVector};
use porch_core::limits::FLUID_SPARE_BLOCKS_MAX;
use serde::Serialize;

use crate::{
    ModelError,
    error::{self, Result, finite, require, within},
    threshold::ThresholdRepair,
};

/// How much a failed disk held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Disks {
    /// The average: the fluid model.
    Equal,
    /// In proportion to its age, since disks start empty: the refined fluid model.
    Filling,
}

/// How many disks fail in one step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Failures {
    /// Any number.
    Poisson,
    /// At most one, as published. It understates the spread.
    Bernoulli,
}

/// The long-run load of repair.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Load {
    /// The mean share of stripes under repair.
    pub repairing: f64,
    /// Its standard deviation over its mean.
    pub spread: f64,
    /// The closed form of `spread`.
    pub spread_approximate: f64,
    /// Blocks moved per stripe and hour.
    pub traffic_mean: f64,
    /// Its standard deviation, which does not shrink with the number of stripes.
    pub traffic_deviation: f64,
}

/// Solves the model for stripes spread over `homes` disks.
pub fn load(repair: &ThresholdRepair, homes: usize, disks: Disks, form: Failures) -> Result<Load> {
    repair.check()?;
    error::homes(homes, repair.n)?;
    within(repair.n - repair.k, FLUID_SPARE_BLOCKS_MAX, "blocks beyond k")?;
    require(repair.disk_hours >= 1.0, "a disk must last at least the step, one hour")?;
    let rate = homes as f64 / repair.disk_hours;
    let content_squared = if disks == Disks::Equal { 1.0 } else { 2.0 };
    let (mend, fail) = maps(repair, homes);
    let both = mend.kronecker(&mend);
    let same = DMatrix::identity(mend.nrows(), mend.nrows());
    let pair = fail.kronecker(&same) + same.kronecker(&fail);
    let pair = (pair + fail.kronecker(&fail) * content_squared) * rate;
    let (first, second) = match form {
        Failures::Poisson => ((fail * rate).exp() * mend, pair.exp() * both),
        Failures::Bernoulli => {
            require(rate <= 1.0, "the Bernoulli form needs at most one disk failure an hour")?;
            (&mend + fail * &mend * rate, &both + pair * &both)
        }
    };
    let (first, second) = (fixed_point(first)?, fixed_point(second)?);
    let moments = |weight: &dyn Fn(usize) -> f64| {
        let weights =
            DVector::from_fn(first.len(), |level, _| weight(level) * repair.repair_chance(level));
        let mean = weights.dot(&first);
        (mean, (weights.kronecker(&weights).dot(&second) - mean * mean).max(0.0).sqrt())
    };
    let (repairing, deviation) = moments(&|_| repair.repair_hours);
    let (traffic_mean, traffic_deviation) = moments(&|level| (repair.n - level) as f64);
    Ok(Load {
        repairing,
        spread: finite(deviation / repairing)?,
        spread_approximate: (content_squared / (rate * (2.0 * repair.repair_hours - 1.0))).sqrt(),
        traffic_mean,
        traffic_deviation,
    })
}

/// One step of repair, and the change that the failure of an average disk makes.
fn maps(repair: &ThresholdRepair, homes: usize) -> (DMatrix<f64>, DMatrix<f64>) {
    let top = repair.n - repair.k;
    let mut mend = DMatrix::identity(top + 1, top + 1);
    let mut fail = DMatrix::zeros(top + 1, top + 1);
    for level in 0..=top {
        mend[(level, level)] -= repair.repair_chance(level);
        mend[(top, level)] += repair.repair_chance(level);
        let hit = (repair.k + level) as f64 / homes as f64;
        fail[(level, level)] -= hit;
        fail[(level.checked_sub(1).unwrap_or(top), level)] += hit;
    }
    (mend, fail)
}

/// The vector that `map` leaves alone and whose entries sum to one.
fn fixed_point(map: DMatrix<f64>) -> Result<DVector<f64>> {
    let (size, last) = (map.nrows(), map.nrows() - 1);
    let mut system = map - DMatrix::identity(size, size);
    system.row_mut(last).fill(1.0);
    let sums = DVector::from_fn(size, |row, _| f64::from(row == last));
    system.lu().solve(&sums).ok_or(ModelError::OutOfRange)
}
