//! A simple owner lives through a storm of absences, deaths and blackouts. Once it is calm, every
//! stripe that kept `k` blocks must become safe, and repairs must then stop.

use std::collections::BTreeSet;

use porch_policy::{
    code::Code,
    history::History,
    placement::{Candidate, Held, Placement, newcomers},
    repair::{Trigger, threshold},
    timeout::{CEILING_HOURS, Group, Pool, Rule, hour_counts},
};
use proptest::{collection::vec, prelude::*, sample::select};
use rand::Rng;

const STRIPES: usize = 4;

#[derive(Default, Clone)]
struct Home {
    history: History,
    away_until: u32,
}

struct Owner {
    code: Code,
    rules: (Placement, Trigger, Rule),
    homes: Vec<Home>,
    cluster: Vec<(usize, u16)>,
    stripes: Vec<Vec<(usize, u16)>>,
    hour: u32,
    repairs: u32,
}

impl Owner {
    fn is_online(&self, home: usize) -> bool {
        self.homes[home].away_until <= self.hour
    }

    fn online_blocks(&self, stripe: usize) -> u16 {
        let online = self.stripes[stripe].iter().filter(|block| self.is_online(block.0));
        online.map(|block| block.1).collect::<BTreeSet<_>>().len() as u16
    }

    fn counts(&self, home: usize) -> bool {
        !self.homes[home].history.is_written_off()
    }

    fn live_an_hour(&mut self, cut_off: bool, rng: &mut impl Rng) {
        self.hour += 1;
        let all = 0..self.homes.len();
        let seen: Vec<bool> = all.clone().map(|home| !cut_off && self.is_online(home)).collect();
        let expected = all.filter(|&home| self.counts(home)).count();
        let counts = hour_counts(expected, seen.iter().filter(|&&seen| seen).count());
        let pool = Pool::of(self.homes.iter().map(|home| &home.history));
        let online = (0..STRIPES).map(|stripe| self.online_blocks(stripe)).min().unwrap_or(0);
        let group = Group { k: self.code.k, n: self.code.n, online, online_week_ago: None };
        for (Home { history, .. }, seen) in self.homes.iter_mut().zip(seen) {
            history.record(counts.then_some(seen));
            if self.rules.2.has_expired(history, &pool, group) {
                history.write_off();
            }
        }
        if !cut_off {
            (0..STRIPES).for_each(|stripe| self.repair(stripe, rng));
        }
    }

    fn repair(&mut self, stripe: usize, rng: &mut impl Rng) {
        let block =
            |&(home, index): &(usize, u16)| Held { home, index, counted: self.counts(home) };
        let held: Vec<Held<usize>> = self.stripes[stripe].iter().map(block).collect();
        let placed: BTreeSet<u16> = held.iter().filter(|b| b.counted).map(|b| b.index).collect();
        let due = self.rules.1.blocks_due(self.code, placed.len() as u16, rng).into();
        if due == 0 || self.online_blocks(stripe) < self.code.k {
            return;
        }
        let candidates: Vec<Candidate<usize>> = (0..self.homes.len())
            .filter(|&home| self.counts(home))
            .map(|home| (home, self.is_online(home)))
            .map(|(home, online)| Candidate { home, room: 9, held: 0, online, suspect: false })
            .collect();
        let cluster = &self.cluster;
        for newcomer in newcomers(self.rules.0, self.code, 1, &held, cluster, &candidates, due, rng)
        {
            assert!(held.iter().all(|block| block.home != newcomer.0));
            assert!(!placed.contains(&newcomer.1));
            self.stripes[stripe].push(newcomer);
            self.repairs += 1;
            if !self.cluster.contains(&newcomer) {
                self.cluster.push(newcomer);
            }
        }
    }
}

proptest! {
    #![proptest_config(crate::cases(128))]

    #[test]
    fn a_calm_phase_converges(
        code in select(&[(1, 2), (2, 4), (4, 8), (3, 5)]).prop_map(|(k, n)| Code { k, n }),
        rules in (
            select(&crate::placement::PLACEMENTS),
            select(&[Trigger::Eager, Trigger::Threshold, Trigger::Sampling]),
            select(&[Rule::Adaptive, Rule::Published, Rule::Fixed { hours: 5 }]),
        ),
        storm in vec((0usize..40, 1u32..300, 0u32..60, prop::bool::weighted(0.1)), 0..40),
        seed: u64,
    ) {
        let rng = &mut crate::seeded(seed);
        let cluster: Vec<(usize, u16)> = (0..).zip(0..code.n).collect();
        let homes = vec![Home::default(); usize::from(code.n) + 1];
        let stripes = vec![cluster.clone(); STRIPES];
        let mut owner = Owner { code, rules, homes, cluster, stripes, hour: 0, repairs: 0 };
        for (victim, absence, lull, cut_off) in storm {
            let victim = victim % owner.homes.len();
            let dies = absence > 240;
            let back = if dies { u32::MAX } else { owner.hour + absence };
            owner.homes[victim].away_until = back.max(owner.homes[victim].away_until);
            owner.homes.extend(dies.then(Home::default));
            (0..lull).for_each(|_| owner.live_an_hour(cut_off, rng));
        }
        // A holder of a duplicate cannot take another block of the stripe, so homes must be to spare.
        owner.homes.extend(vec![Home::default(); code.n.into()]);
        (0..240 + CEILING_HOURS + 24).for_each(|_| owner.live_an_hour(false, rng));

        let enough = if rules.1 == Trigger::Threshold { threshold(code) + 1 } else { code.n };
        for stripe in 0..STRIPES {
            let blocks = owner.online_blocks(stripe);
            prop_assert!(blocks >= enough || blocks < code.k, "{} blocks", blocks);
        }
        let repairs = owner.repairs;
        (0..48).for_each(|_| owner.live_an_hour(false, rng));
        prop_assert_eq!(owner.repairs, repairs);
    }
}
