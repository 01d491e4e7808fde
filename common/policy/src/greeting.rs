//! Whom to greet, so that keeping in touch costs the same in a circle of any size.

use crate::code::AUTO_BLOCKS_MAX;

/// Direct, routine greetings that a home starts in an hour. Each serves both sides, so this covers
/// a whole cluster of the widest automatic code.
pub const GREETINGS_AN_HOUR: usize = AUTO_BLOCKS_MAX as usize / 2;
/// A greeting through a relay moves as many bytes as this many direct ones.
const RELAYED_COST: u32 = 3;
/// In a large circle, a home that holds nothing of ours is wanted only as a future holder.
const UNWATCHED_HOURS: u32 = 24;

/// A friend who answered when it was last tried.
#[derive(Debug, Clone, Copy)]
pub struct Silent<H> {
    /// Who it is.
    pub home: H,
    /// Hours since it was heard.
    pub hours: f64,
    /// What [`wanted_hours`] gives for it.
    pub wanted_hours: u32,
    /// It is reached through a relay.
    pub is_relayed: bool,
}

/// Whether it matters hour by hour that one of so many `friends` is there.
pub fn is_watched(friends: usize, is_holder: bool) -> bool {
    is_holder || friends <= AUTO_BLOCKS_MAX.into()
}

/// The hours after which news of such a friend is wanted.
pub fn wanted_hours(friends: usize, is_holder: bool) -> u32 {
    if is_watched(friends, is_holder) { 1 } else { UNWATCHED_HOURS }
}

/// The hours that it takes to greet all of so many friends.
pub fn round_hours(friends: usize) -> u32 {
    friends.div_ceil(GREETINGS_AN_HOUR).try_into().unwrap_or(u32::MAX).max(1)
}

/// The hours for which a watched friend that answered is taken to be online.
pub fn fresh_hours(friends: usize, is_relayed: bool) -> u32 {
    round_hours(friends).saturating_mul(2 * cost(is_relayed))
}

fn cost(is_relayed: bool) -> u32 {
    if is_relayed { RELAYED_COST } else { 1 }
}

/// The routine greetings that a home may still start.
#[derive(Debug, Clone, Copy, Default)]
pub struct Allowance(f64);

impl Allowance {
    /// Lets `hours` pass, and gives the homes to greet now: those most overdue for their cost.
    pub fn spend<H>(&mut self, hours: f64, mut silent: Vec<Silent<H>>) -> Vec<H> {
        let most = GREETINGS_AN_HOUR as f64;
        self.0 = (self.0 + hours * most).min(most);
        let overdue = |silent: &Silent<H>| silent.hours / f64::from(silent.wanted_hours);
        silent.retain(|silent| overdue(silent) >= 1.0);
        let cost = |silent: &Silent<H>| f64::from(cost(silent.is_relayed));
        silent.sort_by(|a, b| (overdue(b) / cost(b)).total_cmp(&(overdue(a) / cost(a))));
        let affordable = silent.into_iter().map_while(|silent| {
            (self.0 >= cost(&silent)).then(|| {
                self.0 -= cost(&silent);
                silent.home
            })
        });
        affordable.collect()
    }
}
