//! One circle, hour by hour. Every decision is the policy crate's.
//!
//! Owners are always on and outlive their holders, as a recovered gateway does. They all see a home
//! alike, so it has one history, but each owner reaches its own verdict. Blocks have one length,
//! and traffic is counted in blocks.

mod place;
mod repair;
mod setup;
mod tally;
mod watch;

use porch_policy::{
    history::{History, WEEK_HOURS},
    placement::Cluster,
    timeout::Pool,
};
use rand::seq::SliceRandom;
pub use setup::{Setup, Timeout};
pub use tally::{Moments, Tally};

use crate::{
    random::{self, Generator},
    trace::{Node, Trace},
};

/// Plays `setup` over the whole trace.
pub fn run(trace: &Trace, setup: &Setup, seed: u64) -> Tally {
    let mut circle = Circle::new(trace, setup, seed);
    for hour in 0..trace.hours() {
        if hour == setup.learning_hours.saturating_add(setup.settling_hours) {
            circle.tally = Tally::default();
        }
        circle.watch(hour);
        if hour == setup.learning_hours {
            circle.place_all();
        }
        if hour >= setup.learning_hours {
            circle.count_states(hour);
            circle.repair_all(hour);
            circle.shuffle();
        }
    }
    circle.tally
}

/// The holders of each stripe, as places in the trace, when all are placed in its first hour.
pub fn first_placement(trace: &Trace, setup: &Setup, seed: u64) -> Vec<Vec<usize>> {
    let mut circle = Circle::new(trace, setup, seed);
    circle.watch(0);
    circle.place_all();
    let holders = |stripe: &Stripe| stripe.blocks.iter().map(|block| block.0 as usize).collect();
    circle.stripes.iter().map(holders).collect()
}

/// A place in [`Circle::homes`].
type HomeId = u32;

struct Circle<'a> {
    setup: &'a Setup,
    rng: Generator,
    homes: Vec<Home<'a>>,
    /// Homes yet to join, the next one last.
    joining: Vec<HomeId>,
    /// In ring order.
    members: Vec<HomeId>,
    pool: Pool,
    /// The hour from which the pool is stale.
    pool_expires: u32,
    owners: Vec<Owner>,
    stripes: Vec<Stripe>,
    /// Each stripe's blocks online, written off or not. It is apart because it changes most.
    online: Vec<u16>,
    /// The same for each hour of the last week, if the timeout asks for it.
    online_last_week: Vec<[u16; WEEK_HOURS as usize]>,
    /// Stripes with fewer than k blocks online.
    unavailable: u64,
    /// Stripes with fewer than n blocks placed.
    degraded: u64,
    tally: Tally,
}

struct Home<'a> {
    node: &'a Node,
    /// Its first online period that is not over.
    period: usize,
    ring_position: usize,
    history: History,
    online: bool,
    departed: bool,
    /// Every owner has written it off.
    settled: bool,
    /// The stripes of which it holds a block.
    stripes: Vec<u32>,
    /// By owner. It is empty while the home is not a member.
    accounts: Vec<Account>,
    uplink: Uplink,
}

/// What one owner has at one home.
#[derive(Default, Clone, Copy)]
struct Account {
    blocks: u32,
    written_off: bool,
}

#[derive(Default, Clone)]
struct Owner {
    /// A cluster's id is its place. One without stripes is forgotten, and its place reused.
    clusters: Vec<Cluster<HomeId>>,
    /// Stripes that the trigger must be asked about.
    needy: Vec<u32>,
    uplink: Uplink,
}

#[derive(Clone)]
struct Stripe {
    owner: usize,
    cluster: usize,
    /// Holders and indices. Both are distinct: a block is dropped when its index is rebuilt.
    blocks: Vec<(HomeId, u16)>,
    /// Blocks at holders that are not written off.
    placed: u16,
    needy: bool,
    lost: bool,
}

/// The hour, in fractions, until which a home is busy sending repair traffic.
#[derive(Default, Clone, Copy)]
struct Uplink(f64);

impl<'a> Circle<'a> {
    fn new(trace: &'a Trace, setup: &'a Setup, seed: u64) -> Self {
        let mut rng = random::stream(seed, 1);
        let mut ring: Vec<usize> = (0..trace.nodes.len()).collect();
        ring.shuffle(&mut rng);
        let home = |(node, ring_position)| Home {
            node,
            period: 0,
            ring_position,
            history: History::default(),
            online: false,
            departed: false,
            settled: false,
            stripes: Vec::new(),
            accounts: Vec::new(),
            uplink: Uplink::default(),
        };
        let homes: Vec<Home> = trace.nodes.iter().zip(ring).map(home).collect();
        let mut joining: Vec<HomeId> = (0..homes.len() as HomeId).collect();
        joining.sort_by_key(|&id| std::cmp::Reverse(homes[id as usize].joins()));
        Self {
            setup,
            rng,
            homes,
            joining,
            members: Vec::new(),
            pool: Pool::default(),
            pool_expires: 0,
            owners: vec![Owner::default(); setup.owners],
            stripes: Vec::new(),
            online: Vec::new(),
            online_last_week: Vec::new(),
            unavailable: 0,
            degraded: 0,
            tally: Tally::default(),
        }
    }

    fn home(&self, id: HomeId) -> &Home<'a> {
        &self.homes[id as usize]
    }

    fn count_states(&mut self, hour: u32) {
        self.tally.stripe_hours += self.stripes.len() as u64;
        self.tally.unavailable_hours += self.unavailable;
        self.tally.degraded_hours += self.degraded;
        for (week, &online) in self.online_last_week.iter_mut().zip(&self.online) {
            week[(hour % WEEK_HOURS) as usize] = online;
        }
    }

    /// Gives a home a block. A written-off holder's copy of the same index no longer counts.
    fn add_block(&mut self, id: u32, home: HomeId, index: u16) {
        let stripe = &self.stripes[id as usize];
        let owner = stripe.owner;
        if let Some(&(earlier, _)) = stripe.blocks.iter().find(|block| block.1 == index) {
            self.drop_block(id, earlier);
        }
        self.stripes[id as usize].blocks.push((home, index));
        let home = &mut self.homes[home as usize];
        home.stripes.push(id);
        home.accounts[owner].blocks += 1;
        home.settled = false;
        self.recount(id);
    }

    fn drop_block(&mut self, id: u32, holder: HomeId) {
        let (stripe, home) = (&mut self.stripes[id as usize], &mut self.homes[holder as usize]);
        stripe.blocks.retain(|block| block.0 != holder);
        if let Some(at) = home.stripes.iter().rposition(|&held| held == id) {
            home.stripes.swap_remove(at);
            home.accounts[stripe.owner].blocks -= 1;
        }
        self.recount(id);
    }

    /// Brings the counts of a stripe up to date, and queues it if it lacks blocks.
    fn recount(&mut self, id: u32) {
        let (code, stripe) = (self.setup.code, &mut self.stripes[id as usize]);
        let (mut online, mut placed) = (0, 0);
        for &(holder, _) in &stripe.blocks {
            let home = &self.homes[holder as usize];
            online += u16::from(home.online);
            placed += u16::from(!home.accounts[stripe.owner].written_off);
        }
        self.unavailable += u64::from(online < code.k);
        self.unavailable -= u64::from(self.online[id as usize] < code.k);
        self.degraded += u64::from(placed < code.n);
        self.degraded -= u64::from(stripe.placed < code.n);
        (self.online[id as usize], stripe.placed) = (online, placed);
        if placed < code.n && !std::mem::replace(&mut stripe.needy, true) {
            self.owners[stripe.owner].needy.push(id);
        }
    }
}

impl Home<'_> {
    fn joins(&self) -> u32 {
        self.node.periods.first().map_or(u32::MAX, |period| period.start)
    }
}
