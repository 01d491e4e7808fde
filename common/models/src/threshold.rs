//! The chain of one stripe under threshold repair (Dalle, Giroire, Monteiro and Pérennes, 2008).
//!
//! A step is one hour, and level i means k + i blocks. A lost stripe is replaced by a whole one,
//! which keeps their number constant.

use serde::Serialize;

use crate::{
    error::{self, Result, finite, positive, require},
    math::binomial,
};

/// A code, its repair threshold and the disks it lives on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ThresholdRepair {
    /// Blocks that rebuild a stripe.
    pub k: usize,
    /// Blocks of a whole stripe.
    pub n: usize,
    /// A stripe with this many blocks or fewer is under repair.
    pub threshold: usize,
    /// Mean life of a disk.
    pub disk_hours: f64,
    /// Mean time to repair a stripe, at least one step.
    pub repair_hours: f64,
}

/// How many blocks a stripe can lose in one step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Losses {
    /// One, as published.
    Single,
    /// Any number.
    Multiple,
}

/// The long-run share of stripes in each state.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Steady {
    /// By level, from k blocks to n.
    pub levels: Vec<f64>,
    /// The share that is lost in each hour.
    pub lost: f64,
    /// The share under repair.
    pub repairing: f64,
    /// Blocks moved per stripe and hour. A repair fetches k and sends the missing ones.
    pub traffic_mean: f64,
    /// Its standard deviation for one stripe. For independent stripes it grows as their root.
    pub traffic_deviation: f64,
}

/// The closed form, in which every level loses blocks as fast as the top one.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Approximate {
    /// The share of stripes under repair.
    pub repairing: f64,
    /// The share that is lost in each hour.
    pub lost: f64,
}

impl ThresholdRepair {
    /// Solves the chain.
    pub fn steady(&self, losses: Losses) -> Result<Steady> {
        self.check()?;
        let top = self.n - self.k;
        let mut levels = vec![0.0; top + 1];
        let mut lost = 0.0;
        levels[top] = 1.0;
        for level in (0..=top).rev() {
            let (repaired, drops) = self.step(level, losses);
            // Until now this held the flow into the level.
            levels[level] /= repaired + drops.iter().sum::<f64>();
            for (count, chance) in (1..).zip(drops) {
                let flow = levels[level] * chance;
                *level.checked_sub(count).map_or(&mut lost, |lower| &mut levels[lower]) += flow;
            }
        }
        let total = finite(levels.iter().sum::<f64>() + lost)?;
        levels.iter_mut().for_each(|share| *share /= total);
        let moment = |power| -> f64 {
            let repairing = levels.iter().take(self.threshold - self.k + 1).enumerate();
            repairing.map(|(level, share)| share * ((self.n - level) as f64).powi(power)).sum()
        };
        Ok(Steady {
            lost: lost / total,
            repairing: moment(0),
            traffic_mean: moment(1) / self.repair_hours,
            traffic_deviation: (moment(2) - moment(1).powi(2)).max(0.0).sqrt() / self.repair_hours,
            levels,
        })
    }

    /// The closed form, which holds only while a stripe loses well under one block an hour.
    pub fn approximate(&self) -> Result<Approximate> {
        self.check()?;
        let loss = self.n as f64 * self.disk_failure();
        require(loss < 1.0, "the closed form needs disks that last more than n hours")?;
        let odds = loss * self.repair_hours / (1.0 - loss);
        let per_level = 1.0 / ((self.n - self.threshold) as f64 + odds);
        let falls = (odds / (1.0 + odds)).powi((self.threshold - self.k + 1) as i32);
        Ok(Approximate { repairing: finite(odds * per_level)?, lost: loss * falls * per_level })
    }

    pub(crate) fn check(&self) -> Result<()> {
        error::code(self.k, self.n)?;
        error::threshold(self.threshold, self.k, self.n)?;
        positive(self.disk_hours, "the life of a disk")?;
        positive(self.repair_hours, "the repair time")?;
        require(self.repair_hours >= 1.0, "the repair time must be at least the step, one hour")
    }

    /// The chance that a disk fails in one step.
    pub(crate) fn disk_failure(&self) -> f64 {
        -(-1.0 / self.disk_hours).exp_m1()
    }

    /// The chance that a stripe at this level would finish repair in one step.
    pub(crate) fn repair_chance(&self, level: usize) -> f64 {
        if self.k + level <= self.threshold { 1.0 / self.repair_hours } else { 0.0 }
    }

    /// The chances of a repair, and of losing one block, two blocks and so on.
    fn step(&self, level: usize, losses: Losses) -> (f64, Vec<f64>) {
        let failures = binomial(self.k + level, self.disk_failure());
        let repair = self.repair_chance(level);
        match losses {
            Losses::Single => (repair * (1.0 - failures[1]), vec![failures[1]]),
            Losses::Multiple => {
                (repair, failures[1..].iter().map(|p| p * (1.0 - repair)).collect())
            }
        }
    }
}
