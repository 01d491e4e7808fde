//! Each owner's hourly repair pass.

use std::collections::BTreeMap;

use porch_policy::{
    placement::Candidate,
    repair::{self, Needy, Trigger, Way},
};
use rand::RngExt;

use super::{Circle, HomeId, Uplink};

/// The stripes that each newcomer, on its seat, is to rebuild jointly.
type Orders = BTreeMap<(HomeId, u16), Vec<u32>>;

impl Circle<'_> {
    pub(super) fn repair_all(&mut self, hour: u32) {
        let (moved_before, mut backlog) = (self.tally.moved, 0);
        // Owners take turns at being first on the helpers' uplinks.
        let first = hour as usize % self.owners.len().max(1);
        for owner in (first..self.owners.len()).chain(0..first) {
            if !self.owners[owner].needy.is_empty() {
                let mut due = self.due(owner);
                backlog += due.len() as u64;
                due.retain(|_| self.rng.random::<f64>() * self.setup.repair_hours < 1.0);
                self.repair(owner, &due, hour);
            }
        }
        self.tally.backlog.add(backlog);
        self.tally.traffic.add(self.tally.moved - moved_before);
    }

    /// The stripes to repair now, most endangered first, and how many blocks of each.
    fn due(&mut self, owner: usize) -> Vec<(u32, u16)> {
        let (code, trigger, rng) = (self.setup.code, self.setup.trigger, &mut self.rng);
        let mut due = Vec::new();
        self.owners[owner].needy.retain(|&id| {
            let stripe = &mut self.stripes[id as usize];
            let blocks = match self.setup.threshold {
                Some(threshold) => trigger.blocks_due_at(threshold, code, stripe.placed, rng),
                None => trigger.blocks_due(code, stripe.placed, rng),
            };
            if blocks > 0 {
                due.push((id, blocks));
            }
            // Only sampling can change its answer while the stripe stays the same.
            let may_be_sampled = (code.k..code.n).contains(&stripe.placed);
            stripe.needy = blocks > 0 || (trigger == Trigger::Sampling && may_be_sampled);
            stripe.needy
        });
        due.sort_by_key(|&(id, _)| repair::margin(code, self.stripes[id as usize].placed));
        due
    }

    fn repair(&mut self, owner: usize, due: &[(u32, u16)], hour: u32) {
        let code = self.setup.code;
        let mut candidates: Option<Vec<Candidate<HomeId>>> = None;
        let mut orders = Orders::new();
        for &(id, blocks) in due {
            let online = self.online[id as usize];
            let way =
                self.setup.way.unwrap_or_else(|| repair::cheapest(code, blocks, false, online));
            let Some(sources) = self.sources(id, way, hour) else { continue };
            let candidates = candidates.get_or_insert_with(|| self.candidates(owner));
            let newcomers = self.newcomers(id, candidates, blocks);
            for candidate in candidates.iter_mut().filter(|_| self.setup.biased) {
                candidate.held += u64::from(newcomers.iter().any(|new| new.0 == candidate.home));
            }
            if way == Way::Joint {
                newcomers.into_iter().for_each(|new| orders.entry(new).or_default().push(id));
            } else if !newcomers.is_empty() {
                sources.into_iter().for_each(|helper| self.send_from(helper, hour));
                for (home, seat) in newcomers {
                    self.owners[owner].uplink.send(self.setup.uplink, hour);
                    self.tally.moved += 1;
                    self.tally.rebuilt += 1;
                    self.add_block(id, home, seat);
                }
            }
        }
        let mut load = BTreeMap::new();
        for (newcomer, stripes) in orders {
            self.repair_jointly(newcomer, &stripes, &mut load, hour);
        }
    }

    /// The helpers that the owner itself would fetch from, or `None` if the repair must wait.
    fn sources(&self, id: u32, way: Way, hour: u32) -> Option<Vec<HomeId>> {
        let (stripe, k) = (&self.stripes[id as usize], usize::from(self.setup.code.k));
        if way != Way::Joint && !self.owners[stripe.owner].uplink.is_free(hour) {
            return None;
        }
        if way == Way::LocalCopy {
            return Some(Vec::new());
        }
        let is_ready = |&id: &HomeId| self.home(id).online && self.home(id).uplink.is_free(hour);
        let mut ready: Vec<HomeId> = stripe.blocks.iter().map(|b| b.0).filter(is_ready).collect();
        ready.sort_by(|&a, &b| self.home(a).uplink.0.total_cmp(&self.home(b).uplink.0));
        ready.get(..k).map(<[HomeId]>::to_vec)
    }

    fn repair_jointly(
        &mut self,
        (newcomer, seat): (HomeId, u16),
        stripes: &[u32],
        load: &mut BTreeMap<HomeId, u64>,
        hour: u32,
    ) {
        let is_free = |circle: &Self, id: HomeId| circle.home(id).uplink.is_free(hour);
        let needy = |&stripe: &u32| {
            let blocks = self.stripes[stripe as usize].blocks.iter().copied();
            let helpers = blocks.filter(|&(id, _)| self.home(id).online && is_free(self, id));
            Needy { stripe, block_len: 1, helpers: helpers.collect() }
        };
        let needy: Vec<Needy<u32, HomeId>> = stripes.iter().map(needy).collect();
        for group in repair::group(self.setup.code, seat, &needy, load) {
            if group.helpers.iter().all(|&(helper, _)| is_free(self, helper)) {
                group.helpers.iter().for_each(|&(helper, _)| self.send_from(helper, hour));
                for (stripe, index) in group.targets {
                    self.tally.rebuilt += 1;
                    self.add_block(stripe, newcomer, index);
                }
            }
        }
    }

    fn send_from(&mut self, helper: HomeId, hour: u32) {
        self.homes[helper as usize].uplink.send(self.setup.uplink, hour);
        self.tally.moved += 1;
    }
}

impl Uplink {
    /// Whether another block can start within this hour.
    fn is_free(self, hour: u32) -> bool {
        self.0 < f64::from(hour + 1)
    }

    fn send(&mut self, blocks_an_hour: Option<f64>, hour: u32) {
        self.0 = self.0.max(hour.into()) + blocks_an_hour.map_or(0.0, f64::recip);
    }
}
