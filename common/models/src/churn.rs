//! Threshold and sampling repair under churn (Datta and Aberer, 2005).
//!
//! The state is the number of blocks online. A round is churn, then repair; repair needs k online.

use nalgebra::{DMatrix, RowDVector};
use serde::Serialize;

use crate::{
    error::{self, Result, finite, probability, require, uncertain},
    math::{binomial, choose, tail},
};

/// The change in the distribution below which it counts as steady.
const STEADY: f64 = 1e-14;
/// Each doubles the rounds played, so this many outlast any mixing that `f64` can express.
const DOUBLINGS_MAX: usize = 64;
/// Bisections of the chance of leaving, for seven digits.
const BISECTIONS: usize = 24;

/// When and how much to repair.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Strategy {
    /// Probe all holders, and restore all n blocks if fewer than this many are online.
    Threshold(usize),
    /// Probe in random order until this many answer, and replace the silent ones met on the way.
    Sampling(usize),
}

/// A stripe under churn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Churn {
    /// Blocks that rebuild a stripe.
    pub k: usize,
    /// Blocks of a stripe.
    pub n: usize,
    /// The chance that an online block goes offline in a round.
    pub leave: f64,
    /// The chance that an offline block returns in a round.
    pub back: f64,
    /// The repair.
    pub strategy: Strategy,
    /// Leaves stripes out once they are unavailable, though churn could bring them back.
    pub drop_unavailable: bool,
}

/// The long run.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Steady {
    /// The chance that fewer than k blocks are online before repair.
    pub unavailability: f64,
    /// Blocks repaired per round.
    pub repairs: f64,
    /// The same by the published formula, which weights by `online` and so understates it.
    pub repairs_as_published: f64,
    /// Holders probed per round.
    pub probes: f64,
    /// The chance of each number of blocks online, averaged over before and after repair.
    pub online: Vec<f64>,
}

impl Churn {
    /// Plays rounds from a whole stripe until nothing changes.
    pub fn steady(&self) -> Result<Steady> {
        self.check()?;
        let (churn, repair) = (self.churn(), self.repair());
        let mut rounds = &churn * &repair;
        if self.drop_unavailable {
            rounds.columns_mut(0, self.k).fill(0.0);
        }
        let mut after = RowDVector::zeros(self.n + 1);
        for _ in 0..DOUBLINGS_MAX {
            rounds /= rounds.row(self.n).sum();
            let earlier = std::mem::replace(&mut after, rounds.row(self.n).into_owned());
            if (earlier - &after).abs().sum() < STEADY {
                break;
            }
            rounds = &rounds * &rounds;
        }
        let before = &after * churn;
        let online = (&before + after) / 2.0;
        let repaired = RowDVector::from_fn(self.n + 1, |_, from| {
            (from..=self.n).map(|to| repair[(from, to)] * (to - from) as f64).sum::<f64>()
        });
        let probes = RowDVector::from_fn(self.n + 1, |_, from| match self.strategy {
            Strategy::Sampling(wanted) if from >= wanted => wanted as f64 + repaired[from],
            _ => self.n as f64,
        });
        let mut as_published = repaired.clone();
        if let Strategy::Sampling(wanted) = self.strategy {
            // The formula also charges a whole repair when exactly the sample is online.
            as_published[wanted] = (self.n - wanted) as f64;
        }
        Ok(Steady {
            unavailability: finite(before.columns(0, self.k).sum())?,
            repairs: before.dot(&repaired),
            repairs_as_published: online.dot(&as_published),
            probes: before.dot(&probes),
            online: online.iter().copied().collect(),
        })
    }

    /// The chance that `stripes` independent stripes all stay available when each home fails, at
    /// the same moment, with the chance `share`.
    pub fn survival(&self, share: f64, stripes: u64) -> Result<f64> {
        probability(share, "the share that fails")?;
        let online = self.steady()?.online.into_iter().enumerate();
        let one =
            online.map(|(count, chance)| chance * tail(&binomial(count, 1.0 - share), self.k));
        Ok(one.sum::<f64>().min(1.0).powf(stripes as f64))
    }

    /// The largest chance of leaving at which unavailability stays within `target`.
    pub fn tolerated_leave(&self, target: f64) -> Result<f64> {
        uncertain(target, "the target unavailability")?;
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..BISECTIONS {
            let leave = f64::midpoint(low, high);
            let within = Self { leave, ..*self }.steady()?.unavailability <= target;
            *(if within { &mut low } else { &mut high }) = leave;
        }
        Ok(low)
    }

    fn check(&self) -> Result<()> {
        error::code(self.k, self.n)?;
        uncertain(self.leave, "the chance of leaving")?;
        uncertain(self.back, "the chance of returning")?;
        let (Strategy::Threshold(count) | Strategy::Sampling(count)) = self.strategy;
        let (k, n) = (self.k, self.n);
        let rule = format!("a threshold or sample must be from k ({k}) to n ({n}), not {count}");
        require((k..=n).contains(&count), &rule)
    }

    fn churn(&self) -> DMatrix<f64> {
        let mut moves = DMatrix::zeros(self.n + 1, self.n + 1);
        for from in 0..=self.n {
            let returns = binomial(self.n - from, self.back);
            for (left, leaving) in binomial(from, self.leave).into_iter().enumerate() {
                for (returned, returning) in returns.iter().enumerate() {
                    moves[(from, from - left + returned)] += leaving * returning;
                }
            }
        }
        moves
    }

    fn repair(&self) -> DMatrix<f64> {
        let n = self.n;
        DMatrix::from_fn(n + 1, n + 1, |from, to| match self.strategy {
            _ if from < self.k => f64::from(to == from),
            Strategy::Threshold(count) | Strategy::Sampling(count) if from < count => {
                f64::from(to == n)
            }
            Strategy::Threshold(_) => f64::from(to == from),
            Strategy::Sampling(count) => to.checked_sub(from).map_or(0.0, |silent| {
                choose(count + silent - 1, silent) * choose(n - count - silent, from - count)
                    / choose(n, from)
            }),
        })
    }
}
