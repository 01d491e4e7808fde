//! Mean time to data loss by placement (Caron, Giroire, Mazauric, Monteiro and Pérennes, 2010).
//!
//! In each step every home fails independently. A stripe is lost if more than n − k of its holders
//! fail in one step; all else is repaired before the next. Every placement loses the same number of
//! stripes on average. They differ in how rarely, and so in how many at a time.

use std::collections::HashMap;

use porch_core::limits::{DENSE_STATES_MAX, RING_WORK_MAX};

use crate::{
    chain::Chain,
    error::{self, Result, finite, require, uncertain, within},
    math::{any_of, binomial, choose, ln_choose_row, tail},
};

/// Which homes hold a stripe.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    /// Any n, drawn afresh for each stripe.
    Global,
    /// One of the disjoint clusters of n.
    Buddy,
    /// Any n neighbours on a ring.
    Chain,
}

/// Homes and the stripes they hold.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct System {
    /// Homes in all.
    pub homes: usize,
    /// Blocks that rebuild a stripe.
    pub k: usize,
    /// Blocks of a stripe.
    pub n: usize,
    /// The chance that a home fails in one step.
    pub failure: f64,
    /// Stripes in all. Buddy and chain placement assume that they fill every cluster and window.
    pub stripes: u64,
}

impl System {
    /// The exact chance that some stripe is lost in one step.
    pub fn loss_chance(&self, placement: Placement) -> Result<f64> {
        self.check()?;
        match placement {
            Placement::Global => Ok(self.global()),
            Placement::Buddy => {
                let rule =
                    format!("buddy placement needs homes to be a multiple of n ({})", self.n);
                require(self.homes.is_multiple_of(self.n), &rule)?;
                let cluster = tail(&binomial(self.n, self.failure), self.fatal());
                Ok(any_of((self.homes / self.n) as f64, cluster))
            }
            Placement::Chain => self.ring(),
        }
    }

    /// The exact mean time to data loss, in steps.
    pub fn mttdl(&self, placement: Placement) -> Result<f64> {
        finite(1.0 / self.loss_chance(placement)?)
    }

    /// Its first-order approximation, for rare failures.
    pub fn mttdl_approximate(&self, placement: Placement) -> Result<f64> {
        self.check()?;
        let clusters = self.homes as f64 / self.n as f64;
        let exposed = match placement {
            Placement::Global => self.stripes as f64,
            Placement::Buddy => clusters,
            Placement::Chain => clusters * self.fatal() as f64,
        };
        let one = choose(self.n, self.fatal()) * self.failure.powi(self.fatal() as i32);
        finite(1.0 / (exposed * one))
    }

    /// A shortcut for chain placement that cuts the ring open.
    pub fn mttdl_line(&self) -> Result<f64> {
        finite(1.0 / Windows::new(self)?.read(0, self.homes).1)
    }

    /// A shortcut for chain placement: homes read along an endless line until a loss, per ring.
    pub fn mttdl_absorption(&self) -> Result<f64> {
        let windows = Windows::new(self)?;
        let mut chain = Chain::new(windows.patterns.len());
        for (from, next) in windows.next.iter().enumerate() {
            for (&to, chance) in next.iter().zip([1.0 - self.failure, self.failure]) {
                *chain.moves[from].get_mut(to).unwrap_or(&mut chain.exits[from]) += chance;
            }
        }
        finite(chain.collect(vec![vec![1.0]; windows.next.len()])[0][0] / self.homes as f64)
    }

    fn check(&self) -> Result<()> {
        error::code(self.k, self.n)?;
        error::homes(self.homes, self.n)?;
        uncertain(self.failure, "the chance of failure")?;
        require(self.stripes > 0, "there must be at least one stripe")
    }

    /// The fewest failures that lose a stripe.
    fn fatal(&self) -> usize {
        self.n - self.k + 1
    }

    fn global(&self) -> f64 {
        let all = ln_choose_row(self.homes, self.n)[self.n];
        let one_stripe = |failed: usize| -> f64 {
            let hit = ln_choose_row(failed, self.n);
            let spared = ln_choose_row(self.homes - failed, self.n);
            (self.fatal()..=self.n).map(|j| (hit[j] + spared[self.n - j] - all).exp()).sum()
        };
        let failures = binomial(self.homes, self.failure).into_iter().enumerate();
        failures
            .filter(|&(failed, chance)| failed >= self.fatal() && chance >= f64::MIN_POSITIVE)
            .map(|(failed, chance)| chance * any_of(self.stripes as f64, one_stripe(failed)))
            .sum()
    }

    /// Fixes the first n − 1 homes, reads the others at random, then those first ones again.
    fn ring(&self) -> Result<f64> {
        let (windows, width) = (Windows::new(self)?, self.n - 1);
        let work = windows.patterns.len().pow(2).saturating_mul(self.homes);
        within(work, RING_WORK_MAX, "for homes times the square of chain placement's states")?;
        let mut total = tail(&binomial(width, self.failure), self.fatal());
        for (start, &pattern) in windows.patterns.iter().enumerate() {
            let (masses, mut lost) = windows.read(start, self.homes - width);
            for (state, mass) in masses.into_iter().enumerate() {
                let end = (0..width).rev().try_fold(state, |state, age| {
                    let next = windows.next[state][(pattern >> age & 1) as usize];
                    (next < windows.next.len()).then_some(next)
                });
                lost += if end.is_none() { mass } else { 0.0 };
            }
            let failed = pattern.count_ones() as i32;
            total +=
                lost * self.failure.powi(failed) * (1.0 - self.failure).powi(width as i32 - failed);
        }
        Ok(total.min(1.0))
    }
}

/// An automaton that reads homes in order and remembers which of the last n − 1 failed.
struct Windows {
    /// The newest home is the lowest bit. State 0 has no failure.
    patterns: Vec<u64>,
    /// The state after a sound home and after a failed one. One past the last state means loss.
    next: Vec<[usize; 2]>,
    failure: f64,
}

impl Windows {
    fn new(system: &System) -> Result<Self> {
        system.check()?;
        within(system.n, u64::BITS as usize, "blocks in exact chain placement")?;
        let states: f64 = (0..system.fatal()).map(|failed| choose(system.n - 1, failed)).sum();
        let states = states.round() as usize;
        within(states, DENSE_STATES_MAX, "states in exact chain placement")?;
        let (mut patterns, mut next) = (vec![0_u64], Vec::new());
        let mut numbers = HashMap::from([(0, 0)]);
        while let Some(&pattern) = patterns.get(next.len()) {
            next.push([0, 1].map(|bit| {
                let window = pattern << 1 | bit;
                if window.count_ones() as usize >= system.fatal() {
                    return states;
                }
                let kept = window & ((1 << (system.n - 1)) - 1);
                *numbers.entry(kept).or_insert_with(|| {
                    patterns.push(kept);
                    patterns.len() - 1
                })
            }));
        }
        Ok(Self { patterns, next, failure: system.failure })
    }

    /// The mass in each state, and the mass lost, after reading `homes` random homes.
    fn read(&self, start: usize, homes: usize) -> (Vec<f64>, f64) {
        let lost = self.next.len();
        let (mut now, mut then) = (vec![0.0; lost + 1], vec![0.0; lost + 1]);
        now[start] = 1.0;
        for _ in 0..homes {
            then.fill(0.0);
            then[lost] = now[lost];
            for (&[sound, failed], mass) in self.next.iter().zip(&now) {
                then[sound] += mass * (1.0 - self.failure);
                then[failed] += mass * self.failure;
            }
            std::mem::swap(&mut now, &mut then);
        }
        let lost = now.pop().unwrap_or_default();
        (now, lost)
    }
}
