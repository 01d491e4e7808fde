//! Making up the lives of circles whose homes keep blocks on laptops, lose disks and are seldom on.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{Author, DAY, HOUR, OWNERS_MAX};
use crate::{
    home::{AMPLE_BYTES, STRIPE_BYTES},
    story::{Act, Act::*, Step, Story},
};

const CIRCLE_SIZES: [usize; 8] = [3, 5, 4, 3, 2, 4, 3, 6];
/// A NAS that wakes for its nightly job.
const SPELL: u64 = 50 * 60;

/// Such a life of about so many days.
pub fn life(seed: u64, days: u64) -> Story {
    let homes = CIRCLE_SIZES[seed as usize % CIRCLE_SIZES.len()];
    let mut author = Author { dice: StdRng::seed_from_u64(seed), homes, now: 0, steps: Vec::new() };
    for home in (0..homes).rev().step_by(2) {
        author.start_lending(home);
    }
    (0..OWNERS_MAX).for_each(|owner| author.act(Backup, owner, 3 * STRIPE_BYTES));
    author.act(Calm, 0, 0);
    while author.now < days * DAY {
        author.holders_episode();
        let quiet = author.dice.random_range(0..3);
        author.days(quiet);
    }
    author.act(if seed % 4 == 2 { Rest } else { Calm }, 0, 0);
    Story { seed, homes, steps: author.steps }
}

impl Author {
    fn holders_episode(&mut self) {
        let owner = self.dice.random_range(0..OWNERS_MAX);
        let home = self.homes - 1 - 2 * self.dice.random_range(0..self.homes.div_ceil(2));
        let laptop = (home, *[0, 0, 0, 0, 1, 1, 2].choose(&mut self.dice).unwrap());
        let either = self.dice.random_range(0..2);
        match self.dice.random_range(0..24) {
            0 | 1 => self.large_backup(owner),
            2 => self.tidy_any_way(owner),
            3 | 4 => {
                self.act(Calm, 0, 0);
                self.lender(LenderOff, laptop, 0);
                let days = *[2, 5, 10, 18, 25].choose(&mut self.dice).unwrap();
                self.days(days);
                self.lender(LenderOn, laptop, 0);
            }
            5 => self.short_visits(laptop),
            6..=8 => self.lender(MoveFolder, laptop, either),
            9 | 10 => {
                let before = *[LenderOff, LenderOn].choose(&mut self.dice).unwrap();
                self.lender(before, laptop, 0);
                self.lender(CopyFolder, laptop, either);
                self.large_backup(owner);
                self.days(1);
                let fate = *[LenderOn, LenderOff, LenderDies].choose(&mut self.dice).unwrap();
                self.lender(fate, laptop, 0);
            }
            11 => self.lender(ShareFolder, laptop, 0),
            12 => {
                self.lender(SaveFolder, laptop, 0);
                self.large_backup(owner);
                self.days(1);
                self.lender(RevertFolder, laptop, 0);
            }
            13 => {
                self.lender(PlugFolderIn, laptop, 0);
                self.days(1);
                self.start_lending(home);
            }
            14 => {
                self.lender(LenderDies, laptop, 0);
                self.days(14 * either);
                self.start_lending(home);
            }
            15 => {
                let bytes = *[0, 2 * STRIPE_BYTES, AMPLE_BYTES].choose(&mut self.dice).unwrap();
                self.lender(Lend, laptop, bytes);
            }
            16 | 17 => {
                let home = self.dice.random_range(OWNERS_MAX.min(self.homes - 1)..self.homes);
                self.act(Unmount, home, either);
                let days = *[1, 5, 14, 25].choose(&mut self.dice).unwrap();
                self.days(days);
                self.act(Mount, home, 0);
            }
            18 => self.short_spells(),
            19 => self.absences(60, 108),
            20 => self.recovery_with_friends_off(owner),
            21 => self.fire(home, owner),
            _ => self.act(Calm, 0, 0),
        }
    }

    fn start_lending(&mut self, home: usize) {
        self.act(Keep, home, 0);
        self.act(Lend, home, AMPLE_BYTES);
    }

    /// The laptop is opened for some minutes every other day.
    fn short_visits(&mut self, laptop: (usize, usize)) {
        for _ in 0..self.dice.random_range(2..10) {
            self.lender(LenderOff, laptop, 0);
            self.days(2);
            self.lender(LenderOn, laptop, 0);
            self.wait(300);
        }
    }

    fn short_spells(&mut self) {
        let home = self.any_home();
        self.act(Off, home, 0);
        for _ in 0..self.dice.random_range(4..12) {
            self.wait(DAY - SPELL);
            self.act(On, home, 0);
            (0..OWNERS_MAX).for_each(|owner| self.daily_backup(owner));
            self.wait(SPELL);
            self.act(Off, home, 0);
        }
        self.act(On, home, 0);
    }

    fn recovery_with_friends_off(&mut self, owner: usize) {
        self.act(Calm, 0, 0);
        self.act(Burn, owner, 0);
        let awake = (owner + self.dice.random_range(1..self.homes)) % self.homes;
        (0..self.homes).filter(|home| *home != awake).for_each(|home| self.act(Off, home, 0));
        self.act(Recover, owner, 0);
        self.daily_backup(owner);
        self.wait(12 * HOUR);
        (0..self.homes).for_each(|home| self.act(On, home, 0));
    }

    fn lender(&mut self, act: Act, (home, device): (usize, usize), amount: u64) {
        self.steps.push(Step { act, home, device, amount });
    }
}
