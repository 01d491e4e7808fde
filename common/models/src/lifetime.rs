//! A stripe's lifetime when on-times are hyper-exponential (Dandoush, Alouf and Nain, 2014).
//!
//! Replication is k = 1. A regenerating code is distributed repair with the shorter download of
//! [`crate::regenerating::sizes`]. The paper's own tables do not follow from its model; this is the
//! model.

mod solve;
mod states;

use porch_core::limits::{ON_TIME_KINDS_MAX, TRANSIENT_STATES_MAX};
use serde::Serialize;

use crate::{
    chain::Chain,
    error::{self, Result, finite, positive, probability, require, within},
    math::tail,
};
use states::Graph;

/// How far from one the shares of the on-times may sum, for figures rounded to three places.
const SHARES_SLACK: f64 = 0.002;

/// One exponential part of the distribution of on-times.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct OnTime {
    /// The share of on-times that are of this kind.
    pub share: f64,
    /// Their mean.
    pub hours: f64,
}

/// How homes come and go.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Environment {
    /// The kinds of on-time.
    pub on_times: Vec<OnTime>,
    /// The mean off-time.
    pub off_hours: f64,
    /// The chance that a returning home still has its block.
    pub keeps: f64,
}

impl Environment {
    /// The published fit to a pool of Condor workstations.
    pub fn condor() -> Self {
        Self::fit(&[(0.592, 0.094), (0.408, 3.704)], 0.522, 0.8)
    }

    /// The published fit to the machines of a student laboratory, CSIL.
    pub fn csil() -> Self {
        Self::fit(&[(0.464, 250.3), (0.197, 1.425), (0.339, 33.39)], 48.0, 0.3)
    }

    /// The published fit to PlanetLab servers.
    pub fn planetlab() -> Self {
        Self::fit(&[(1.0, 181.0)], 61.0, 0.3)
    }

    /// The mean on-time.
    pub fn on_hours(&self) -> f64 {
        self.on_times.iter().map(|kind| kind.share * kind.hours).sum()
    }

    /// The share of time that a home is online.
    pub fn uptime(&self) -> f64 {
        self.on_hours() / (self.on_hours() + self.off_hours)
    }

    fn fit(on_times: &[(f64, f64)], off_hours: f64, keeps: f64) -> Self {
        let on_times = on_times.iter().map(|&(share, hours)| OnTime { share, hours }).collect();
        Self { on_times, off_hours, keeps }
    }

    fn check(&self) -> Result<()> {
        within(self.on_times.len(), ON_TIME_KINDS_MAX, "kinds of on-time")?;
        for kind in &self.on_times {
            positive(kind.share, "the share of an on-time")?;
            positive(kind.hours, "an on-time")?;
        }
        let total: f64 = self.on_times.iter().map(|kind| kind.share).sum();
        let rule = format!("the shares of the on-times must sum to 1, not {total}");
        require((total - 1.0).abs() <= SHARES_SLACK, &rule)?;
        positive(self.off_hours, "the off-time")?;
        probability(self.keeps, "the chance that a block lasts")
    }
}

/// Who repairs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Repair {
    /// A newcomer downloads k blocks and rebuilds one.
    Distributed,
    /// A server downloads k blocks and uploads all the missing ones.
    Central {
        /// The mean time of one upload.
        upload_hours: f64,
    },
}

/// A stripe, its repair and its holders.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    /// Blocks that rebuild a stripe.
    pub k: usize,
    /// Blocks of a whole stripe.
    pub n: usize,
    /// Repair runs while this many blocks or fewer are online.
    pub threshold: usize,
    /// Who repairs.
    pub repair: Repair,
    /// The mean time of one download.
    pub download_hours: f64,
    /// How holders come and go.
    pub environment: Environment,
}

/// The life of a stripe that starts whole.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Lifetime {
    /// Live states of the chain.
    pub states: usize,
    /// The expected time until loss.
    pub hours: f64,
    /// The mean number of blocks online.
    pub mean_online: f64,
    /// The share of its life with at least k blocks online.
    pub availability: f64,
    /// The share of its life with each number of blocks online.
    pub online: Vec<f64>,
}

impl Model {
    /// Solves the chain.
    pub fn lifetime(&self) -> Result<Lifetime> {
        let graph = self.graph()?;
        let times = solve::hours_by_blocks_online(&graph, self.n)?;
        let hours = finite(times.iter().sum())?;
        let online: Vec<_> = times.iter().map(|time| time / hours).collect();
        Ok(Lifetime {
            states: graph.states.len(),
            hours,
            mean_online: finite(online.iter().zip(0..).map(|(p, n)| p * f64::from(n)).sum())?,
            availability: tail(&online, self.k),
            online,
        })
    }

    /// The chance of loss within `hours`.
    pub fn loss_chance(&self, hours: f64) -> Result<f64> {
        positive(hours, "the time")?;
        let graph = self.graph()?;
        within(
            graph.states.len(),
            TRANSIENT_STATES_MAX,
            "states for the chance of loss by a time",
        )?;
        let mut chain = Chain::new(graph.states.len());
        for (from, moves) in graph.moves.iter().enumerate() {
            moves.iter().for_each(|&(to, rate)| chain.moves[from][to] += rate);
        }
        chain.exits = graph.losses;
        Ok(chain.exit_chances(hours)?.iter().zip(graph.start).map(|(lost, p)| lost * p).sum())
    }

    fn graph(&self) -> Result<Graph> {
        error::code(self.k, self.n)?;
        error::threshold(self.threshold, self.k, self.n)?;
        self.environment.check()?;
        positive(self.download_hours, "the download time")?;
        if let Repair::Central { upload_hours } = self.repair {
            positive(upload_hours, "the upload time")?;
        }
        Graph::explore(self)
    }
}
