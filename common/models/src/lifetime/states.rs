//! The states of the lifetime chain and the events between them.

use std::{
    collections::HashMap,
    ops::{Add, Sub},
};

use porch_core::limits::{DENSE_STATES_MAX, LIFETIME_STATES_MAX, ON_TIME_KINDS_MAX};

use super::{Model, Repair};
use crate::{
    error::{Result, within},
    math::{choose, normalised},
};

/// Homes, counted by their kind of on-time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Homes([u16; ON_TIME_KINDS_MAX]);

impl Homes {
    pub fn total(self) -> usize {
        self.0.iter().map(|&count| usize::from(count)).sum()
    }

    fn one(kind: usize) -> Self {
        Self(std::array::from_fn(|at| u16::from(at == kind)))
    }

    fn of(self, kind: usize) -> f64 {
        self.0[kind].into()
    }

    /// Each kind present, as one home of it and their number.
    fn kinds(self) -> impl Iterator<Item = (usize, Self, f64)> {
        let all = (0..ON_TIME_KINDS_MAX).map(move |kind| (kind, Self::one(kind), self.of(kind)));
        all.filter(|&(_, _, count)| count > 0.0)
    }

    /// Every way to take `total` of these homes.
    fn subsets(self, total: usize) -> Vec<Self> {
        let mut partial = vec![Self::default()];
        for kind in 0..ON_TIME_KINDS_MAX {
            let later: u16 = self.0[kind + 1..].iter().sum();
            let extend = |taken: Self| {
                let wanted = (total - taken.total()) as u16;
                (wanted.saturating_sub(later)..=wanted.min(self.0[kind])).map(move |count| {
                    let mut taken = taken;
                    taken.0[kind] = count;
                    taken
                })
            };
            partial = partial.into_iter().flat_map(extend).collect();
        }
        partial
    }
}

impl Add for Homes {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|kind| self.0[kind] + other.0[kind]))
    }
}

/// Stops at zero for each kind.
impl Sub for Homes {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(std::array::from_fn(|kind| self.0[kind].saturating_sub(other.0[kind])))
    }
}

/// How far a repair has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Phase {
    /// No download has finished.
    Idle,
    Download {
        busy: Homes,
        done: Homes,
    },
    /// The server has the stripe, and no upload has finished.
    Ready,
    Upload {
        busy: Homes,
        done: Homes,
    },
}

/// The holders online, and the repair.
pub type State = (Homes, Phase);

/// Every live state that can be reached, numbered.
pub struct Graph {
    pub states: Vec<State>,
    /// By source: targets and rates. A target may come more than once.
    pub moves: Vec<Vec<(usize, f64)>>,
    pub losses: Vec<f64>,
    /// The chance of starting in each of the first states.
    pub start: Vec<f64>,
}

impl Graph {
    pub fn explore(model: &Model) -> Result<Self> {
        let kinds = &model.environment.on_times;
        let whole = choose(model.n + kinds.len() - 1, model.n);
        within(whole as usize, DENSE_STATES_MAX, "states in one phase of repair")?;
        let picks = normalised(kinds.iter().map(|kind| kind.share * kind.hours).collect());
        let mut events = Events { model, picks, moves: Vec::new(), loss: 0.0 };
        let (mut states, start): (Vec<_>, _) = events
            .draws(model.n)
            .into_iter()
            .map(|(online, chance)| ((online, Phase::Idle), chance))
            .unzip();
        let mut numbers: HashMap<State, usize> = states.iter().copied().zip(0..).collect();
        let (mut moves, mut losses) = (Vec::new(), Vec::new());
        while let Some(&state) = states.get(moves.len()) {
            events.list(state);
            let numbered = events.moves.drain(..).map(|(target, rate)| {
                let number = numbers.entry(target).or_insert_with(|| {
                    states.push(target);
                    states.len() - 1
                });
                (*number, rate)
            });
            moves.push(numbered.collect());
            losses.push(std::mem::take(&mut events.loss));
            within(states.len(), LIFETIME_STATES_MAX, "states")?;
        }
        Ok(Self { states, moves, losses, start })
    }
}

/// Gathers what can happen in one state.
struct Events<'a> {
    model: &'a Model,
    /// The chance that a home picked among those online is of each kind.
    picks: Vec<f64>,
    moves: Vec<(State, f64)>,
    loss: f64,
}

impl Events<'_> {
    fn list(&mut self, (online, phase): State) {
        match (phase, self.model.repair) {
            (Phase::Idle, _) => self.idle(online),
            (Phase::Download { busy, done }, _) => self.download(online, busy, done),
            (Phase::Ready, Repair::Central { upload_hours }) => self.ready(online, upload_hours),
            (Phase::Upload { busy, done }, Repair::Central { upload_hours }) => {
                self.upload(online, busy, done, upload_hours);
            }
            (Phase::Ready | Phase::Upload { .. }, Repair::Distributed) => {}
        }
    }

    fn idle(&mut self, online: Homes) {
        let k = self.model.k;
        for (kind, one, count) in online.kinds() {
            if online.total() == k {
                self.loss += self.leaving(kind, count);
            } else {
                self.go(online - one, Phase::Idle, self.leaving(kind, count));
            }
        }
        self.returns(online, Phase::Idle);
        if online.total() <= self.model.threshold {
            for sources in online.subsets(k) {
                let ways = online.0.iter().zip(sources.0);
                let ways: f64 =
                    ways.map(|(&all, taken)| choose(all.into(), taken.into())).product();
                self.downloads(online, sources, Homes::default(), ways / choose(online.total(), k));
            }
        }
    }

    fn download(&mut self, online: Homes, busy: Homes, done: Homes) {
        let doomed = self.model.repair == Repair::Distributed && online.total() < self.model.k;
        let spare = online - busy - done;
        for (kind, one, count) in online.kinds() {
            if doomed {
                self.loss += self.leaving(kind, count);
                continue;
            }
            let unread = self.leaving(kind, count - busy.of(kind));
            self.go(online - one, Phase::Download { busy, done }, unread);
            let read = self.leaving(kind, busy.of(kind));
            if spare.total() == 0 {
                self.loss += read;
            }
            for (_, other, spares) in spare.kinds() {
                let phase = Phase::Download { busy: busy - one + other, done };
                self.go(online - one, phase, read * spares / spare.total() as f64);
            }
        }
        self.returns(online, Phase::Download { busy, done });
        self.downloads(online, busy, done, 1.0);
    }

    /// One of the `busy` downloads finishes.
    fn downloads(&mut self, online: Homes, busy: Homes, done: Homes, chance: f64) {
        for (_, one, count) in busy.kinds() {
            let rate = chance * count / self.model.download_hours;
            if busy.total() > 1 {
                self.go(online, Phase::Download { busy: busy - one, done: done + one }, rate);
            } else if self.model.repair == Repair::Distributed {
                for (newcomer, chance) in self.draws(1) {
                    self.go(online + newcomer, Phase::Idle, rate * chance);
                }
            } else {
                self.go(online, Phase::Ready, rate);
            }
        }
    }

    fn ready(&mut self, online: Homes, upload_hours: f64) {
        for (kind, one, count) in online.kinds() {
            self.go(online - one, Phase::Ready, self.leaving(kind, count));
        }
        for (targets, chance) in self.draws(self.model.n - online.total()) {
            self.uploads(online, targets, Homes::default(), chance / upload_hours);
        }
    }

    fn upload(&mut self, online: Homes, busy: Homes, done: Homes, upload_hours: f64) {
        for (new, chance) in self.draws(1) {
            for (kind, one, count) in online.kinds() {
                let phase = Phase::Upload { busy: busy + new, done };
                self.go(online - one, phase, self.leaving(kind, count) * chance);
            }
            for (kind, one, count) in busy.kinds().filter(|&(_, one, _)| one != new) {
                let phase = Phase::Upload { busy: busy - one + new, done };
                self.go(online, phase, self.leaving(kind, count) * chance);
            }
            for (kind, one, count) in done.kinds() {
                let phase = Phase::Upload { busy: busy + new, done: done - one };
                self.go(online, phase, self.leaving(kind, count) * chance);
            }
        }
        self.uploads(online, busy, done, 1.0 / upload_hours);
    }

    /// One of the `busy` uploads finishes, each at `rate`.
    fn uploads(&mut self, online: Homes, busy: Homes, done: Homes, rate: f64) {
        for (_, one, count) in busy.kinds() {
            if busy.total() > 1 {
                self.go(online, Phase::Upload { busy: busy - one, done: done + one }, rate * count);
            } else {
                self.go(online + busy + done, Phase::Idle, rate);
            }
        }
    }

    /// A holder returns with its block. The last one to do so ends the repair.
    fn returns(&mut self, online: Homes, phase: Phase) {
        let environment = &self.model.environment;
        let missing = self.model.n - online.total();
        let rate = missing as f64 * environment.keeps / environment.off_hours;
        let phase = if missing == 1 { Phase::Idle } else { phase };
        for (kind, on_time) in environment.on_times.iter().enumerate() {
            self.go(online + Homes::one(kind), phase, rate * on_time.share);
        }
    }

    /// Every outcome of picking `count` homes among those online, with its chance.
    fn draws(&self, count: usize) -> Vec<(Homes, f64)> {
        let plenty = std::array::from_fn(|kind| u16::from(kind < self.picks.len()) * count as u16);
        let chance = |drawn: Homes| {
            let (mut left, mut chance) = (count, 1.0);
            for (&taken, pick) in drawn.0.iter().zip(&self.picks) {
                chance *= choose(left, taken.into()) * pick.powi(taken.into());
                left -= usize::from(taken);
            }
            chance
        };
        Homes(plenty).subsets(count).into_iter().map(|drawn| (drawn, chance(drawn))).collect()
    }

    fn leaving(&self, kind: usize, count: f64) -> f64 {
        count / self.model.environment.on_times[kind].hours
    }

    fn go(&mut self, online: Homes, phase: Phase, rate: f64) {
        if rate > 0.0 {
            self.moves.push(((online, phase), rate));
        }
    }
}
