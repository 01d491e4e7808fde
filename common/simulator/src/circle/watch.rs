//! Homes join, come and go, are written off and depart.

use std::collections::BTreeSet;

use porch_policy::{
    code::Code,
    history::WEEK_HOURS,
    timeout::{Group, Pool},
};

use super::{Account, Circle, HomeId};
use crate::trace::HOUR;

/// Pooling costs a pass over every history, and a few hours change little.
const POOL_FRESH_HOURS: u32 = 6;
/// Someone removes a departed home from the circle after this long.
const REMOVED_AFTER_HOURS: u32 = 4 * WEEK_HOURS;

impl Circle<'_> {
    /// Probes every member, and judges the silent ones.
    pub(super) fn watch(&mut self, hour: u32) {
        let now = hour * HOUR;
        while let Some(id) = self.joining.pop_if(|id| self.homes[*id as usize].joins() <= now) {
            self.homes[id as usize].accounts = vec![Account::default(); self.owners.len()];
            let position = self.home(id).ring_position;
            let at = self.members.partition_point(|&m| self.home(m).ring_position < position);
            self.members.insert(at, id);
        }
        let silent: Vec<HomeId> = (0..self.members.len())
            .filter_map(|at| Some(self.members[at]).filter(|&id| !self.probe(id, now)))
            .collect();
        for id in silent {
            let home = self.home(id);
            let (silent, settled) = (home.history.silent_hours(), home.settled);
            if !home.departed && home.node.has_departed(now) {
                self.depart(id, now);
            }
            if silent > REMOVED_AFTER_HOURS && self.home(id).departed {
                self.remove(id);
            } else if !settled && silent > self.setup.timeout.floor() {
                self.judge(id, hour);
            }
        }
    }

    fn probe(&mut self, id: HomeId, now: u32) -> bool {
        let home = &mut self.homes[id as usize];
        let periods = &home.node.periods;
        while periods.get(home.period).is_some_and(|period| period.end <= now) {
            home.period += 1;
        }
        let online = periods.get(home.period).is_some_and(|period| period.start <= now);
        home.history.record(Some(online));
        if std::mem::replace(&mut home.online, online) == online {
            return online;
        }
        let k = self.setup.code.k;
        for &stripe in &home.stripes {
            let count = &mut self.online[stripe as usize];
            if online {
                *count += 1;
                self.unavailable -= u64::from(*count == k);
            } else {
                self.unavailable += u64::from(*count == k);
                *count -= 1;
            }
        }
        home.settled = false;
        if online && home.accounts.iter().any(|account| account.written_off) {
            for account in home.accounts.iter_mut().filter(|account| account.written_off) {
                self.tally.reintegrated += u64::from(account.blocks);
                account.written_off = false;
            }
            home.stripes.clone().into_iter().for_each(|stripe| self.recount(stripe));
        }
        online
    }

    /// Each owner writes the home off once its weakest stripe there has waited long enough.
    fn judge(&mut self, id: HomeId, hour: u32) {
        if hour >= self.pool_expires {
            self.pool = Pool::of(self.members.iter().map(|&id| &self.home(id).history));
            self.pool_expires = hour + POOL_FRESH_HOURS;
        }
        let (code @ Code { k, n }, home) = (self.setup.code, &mut self.homes[id as usize]);
        let mut verdicts: Vec<(Group, bool)> = Vec::new();
        let mut has_expired = |online, online_week_ago| {
            let group = Group { k, n, online, online_week_ago };
            if let Some(&(_, verdict)) = verdicts.iter().find(|known| known.0 == group) {
                return verdict;
            }
            let timeout = self.setup.timeout.hours(&home.history, &self.pool, group);
            verdicts.push((group, home.history.silent_hours() > timeout));
            home.history.silent_hours() > timeout
        };
        let mut impatient = BTreeSet::new();
        for &stripe in &home.stripes {
            let (at, owner) = (stripe as usize, self.stripes[stripe as usize].owner);
            let week_ago = self.online_last_week.get(at).map(|w| w[(hour % WEEK_HOURS) as usize]);
            if !home.accounts[owner].written_off && has_expired(self.online[at], week_ago) {
                impatient.insert(owner);
            }
        }
        // The shared history takes the verdict of an owner with half its redundancy online.
        if has_expired(code.enough_to_leave_buffer(), None) {
            home.history.write_off();
        }
        for &owner in &impatient {
            home.accounts[owner].written_off = true;
            self.tally.written_off += u64::from(home.accounts[owner].blocks);
        }
        home.settled = home.history.is_written_off()
            && home.accounts.iter().all(|account| account.written_off || account.blocks == 0);
        if !impatient.is_empty() {
            home.stripes.clone().into_iter().for_each(|stripe| self.recount(stripe));
        }
    }

    /// Counts the stripes that this departure loses. The owners cannot know of it yet.
    fn depart(&mut self, id: HomeId, now: u32) {
        self.homes[id as usize].departed = true;
        let mut bereft = BTreeSet::new();
        for at in self.home(id).stripes.clone() {
            let stripe = &self.stripes[at as usize];
            let left = stripe.blocks.iter().filter(|b| !self.home(b.0).node.has_departed(now));
            if !stripe.lost && left.count() < self.setup.code.k.into() {
                bereft.insert(stripe.owner);
                self.tally.lost += 1;
                self.stripes[at as usize].lost = true;
                if self.setup.replace_lost {
                    self.place_again(at);
                }
            }
        }
        self.tally.loss_events += bereft.len() as u64;
    }

    fn remove(&mut self, id: HomeId) {
        while let Some(&stripe) = self.home(id).stripes.last() {
            self.drop_block(stripe, id);
        }
        let home = &mut self.homes[id as usize];
        (home.stripes, home.accounts, home.history) = Default::default();
        self.members.retain(|&member| member != id);
    }
}
