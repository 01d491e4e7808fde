//! New stripes, newcomers and shuffling.

use porch_models::YEAR_HOURS;
use porch_policy::{
    history::WEEK_HOURS,
    placement::{self, Candidate, Choice, Cluster, Held, Placement},
    timeout::Rule,
};
use rand::RngExt;

use super::{Circle, HomeId, Stripe, Timeout};
use crate::random;

/// No home fills up.
const ROOM: u64 = 1 << 40;

impl Circle<'_> {
    pub(super) fn place_all(&mut self) {
        let count = self.owners.len() * self.setup.stripes;
        let empty = |id| Stripe {
            owner: id / self.setup.stripes,
            cluster: 0,
            blocks: Vec::new(),
            placed: 0,
            needy: false,
            lost: false,
        };
        self.stripes = (0..count).map(empty).collect();
        self.online = vec![0; count];
        (self.unavailable, self.degraded) = (count as u64, count as u64);
        (0..count as u32).for_each(|id| self.place(id));
        if self.setup.timeout == Timeout::Rule(Rule::Published) {
            self.online_last_week = self.stripes.iter().map(|s| self.holders_week(s)).collect();
        }
    }

    /// How many of a new stripe's holders were online in each hour of the last week.
    fn holders_week(&self, stripe: &Stripe) -> [u16; WEEK_HOURS as usize] {
        let now = self.setup.learning_hours % WEEK_HOURS;
        std::array::from_fn(|hour| {
            let ago = (now + WEEK_HOURS - hour as u32) % WEEK_HOURS;
            let seen = stripe.blocks.iter().map(|block| self.home(block.0).history.seen_ago(ago));
            seen.filter(|&seen| seen == Some(true)).count() as u16
        })
    }

    /// Backs a lost stripe up afresh.
    pub(super) fn place_again(&mut self, id: u32) {
        let Stripe { owner, cluster, blocks, .. } = self.stripes[id as usize].clone();
        blocks.into_iter().for_each(|(home, _)| self.drop_block(id, home));
        let cluster = &mut self.owners[owner].clusters[cluster];
        cluster.stripes -= 1;
        if cluster.stripes == 0 {
            cluster.seats.clear();
        }
        self.place(id);
    }

    fn place(&mut self, id: u32) {
        let (setup, owner) = (self.setup, self.stripes[id as usize].owner);
        let mut candidates = self.candidates(owner);
        // A new stripe would wait in the buffer for a home that is only away, and pass by one that
        // is gone. That wait is the backup study's subject; here it takes no time.
        candidates.retain(|candidate| !self.home(candidate.home).departed);
        let (clusters, rng) = (&mut self.owners[owner].clusters, &mut self.rng);
        let n = setup.code.n;
        let cluster =
            match placement::cluster_for(setup.placement, n, 1, clusters, &candidates, rng) {
                Choice::Existing(id) => id as usize,
                Choice::New(homes) => {
                    let at = clusters.iter().position(|cluster| cluster.stripes == 0);
                    let at = at.unwrap_or_else(|| {
                        let id = clusters.len();
                        clusters.push(Cluster { id: id as u64, seats: Vec::new(), stripes: 0 });
                        id
                    });
                    clusters[at].seats = homes.into_iter().zip(0..).collect();
                    at
                }
            };
        clusters[cluster].stripes += 1;
        (self.stripes[id as usize].cluster, self.stripes[id as usize].lost) = (cluster, false);
        candidates.iter_mut().for_each(|candidate| candidate.online = true);
        for (home, seat) in self.newcomers(id, &candidates, n) {
            self.add_block(id, home, seat);
        }
        self.recount(id);
    }

    /// The members that this owner has not written off.
    pub(super) fn candidates(&self, owner: usize) -> Vec<Candidate<HomeId>> {
        let candidate = |&id: &HomeId| {
            let (home, account) = (self.home(id), self.home(id).accounts[owner]);
            let unused_and_gone = account.blocks == 0 && home.history.is_written_off();
            let held = if self.setup.biased { account.blocks.into() } else { 0 };
            let (online, suspect) = (home.online, false);
            (!account.written_off && !unused_and_gone).then_some(Candidate {
                home: id,
                room: ROOM,
                held,
                online,
                suspect,
            })
        };
        self.members.iter().filter_map(candidate).collect()
    }

    /// Chooses homes and seats for a stripe, and adds them to its cluster.
    pub(super) fn newcomers(
        &mut self,
        id: u32,
        candidates: &[Candidate<HomeId>],
        wanted: u16,
    ) -> Vec<(HomeId, u16)> {
        let (setup, held) = (self.setup, self.held(id));
        let stripe = &self.stripes[id as usize];
        let seats = &mut self.owners[stripe.owner].clusters[stripe.cluster].seats;
        seats.retain(|&(member, _)| !self.homes[member as usize].accounts.is_empty());
        let (wanted, rng) = (wanted.into(), &mut self.rng);
        let chosen = placement::newcomers(
            setup.placement,
            setup.code,
            1,
            &held,
            seats,
            candidates,
            wanted,
            rng,
        );
        for newcomer in &chosen {
            if !seats.contains(newcomer) {
                seats.push(*newcomer);
            }
        }
        chosen
    }

    pub(super) fn held(&self, id: u32) -> Vec<Held<HomeId>> {
        let stripe = &self.stripes[id as usize];
        let held = |&(home, index): &(HomeId, u16)| Held {
            home,
            index,
            counted: !self.home(home).accounts[stripe.owner].written_off,
        };
        stripe.blocks.iter().map(held).collect()
    }

    /// Moves this hour's share of the blocks to other homes. The gateway does not do this.
    pub(super) fn shuffle(&mut self) {
        if self.setup.shuffles_a_year == 0.0 {
            return;
        }
        let code = self.setup.code;
        let blocks = self.stripes.len() as f64 * f64::from(code.n);
        for _ in 0..random::round(blocks * self.setup.shuffles_a_year / YEAR_HOURS, &mut self.rng) {
            let id = self.rng.random_range(0..self.stripes.len() as u32);
            let (held, owner) = (self.held(id), self.stripes[id as usize].owner);
            let drawn = held.get(self.rng.random_range(0..held.len().max(1)));
            let Some(block) = drawn.filter(|block| self.home(block.home).online) else { continue };
            let (candidates, rng) = (self.candidates(owner), &mut self.rng);
            let chosen =
                placement::newcomers(Placement::Global, code, 1, &held, &[], &candidates, 1, rng);
            if let Some(&(home, _)) = chosen.first() {
                self.add_block(id, home, block.index);
                self.tally.shuffled += 1;
                let stripe = &self.stripes[id as usize];
                let seats = &mut self.owners[owner].clusters[stripe.cluster].seats;
                if self.setup.placement == Placement::Global {
                    seats.retain(|&(member, _)| member != block.home);
                }
            }
        }
    }
}
