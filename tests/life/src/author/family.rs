//! Lives in which devices run their own schedules, and get in each other's way.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{Author, DAY, HOUR};
use crate::{
    home::STRIPE_BYTES,
    story::{Act, Act::*, Step, Story},
};

/// Only the first home has devices, which keeps a life quick.
const OWNER: usize = 0;

/// A life of about so many days, for a home with two or three devices and one to three friends.
pub fn life(seed: u64, days: u64) -> Story {
    let homes = 2 + seed as usize % 3;
    let author = Author { dice: StdRng::seed_from_u64(seed), homes, now: 0, steps: Vec::new() };
    let mut family = Family { author, devices: 2 + seed as usize / 3 % 2 };
    for device in 0..family.devices {
        let agent = *[Agent, ThriftyAgent].choose(&mut family.author.dice).unwrap();
        family.act(Import, device, STRIPE_BYTES / 2);
        family.act(agent, device, 24);
    }
    let mut regrets = StdRng::seed_from_u64(seed.rotate_left(32));
    while family.author.now < days * DAY {
        let quiet = family.author.dice.random_range(1..4);
        family.days(quiet);
        family.episode();
        family.author.perhaps_rewrite(&mut regrets, family.devices - 1);
    }
    family.author.act(Calm, 0, 0);
    family.author.act(Heed, 0, seed % 2);
    if seed % 4 == 1 {
        family.author.deleted_vault();
    }
    Story { seed, homes, steps: family.author.steps }
}

struct Family {
    author: Author,
    devices: usize,
}

impl Family {
    fn episode(&mut self) {
        let dice = &mut self.author.dice;
        let one = dice.random_range(0..self.devices);
        let other = (one + dice.random_range(1..self.devices)) % self.devices;
        let friend = dice.random_range(1..self.author.homes);
        let days = dice.random_range(1..5);
        let requests = dice.random_range(0..40);
        match dice.random_range(0..13) {
            0 => {
                let away = *[Sleep, Travel].choose(dice).unwrap();
                self.act(away, one, 0);
                self.days(2 * days);
                self.act(Wake, one, 0);
            }
            1 => self.act(Replace, one, 0),
            2 => {
                self.act(Cut, one, requests);
                self.any_task(one);
            }
            3 => {
                self.act(Doze, one, requests);
                self.act(Restore, one, 0);
                self.author.a_moment();
                self.clear_out(other);
                self.act(Wake, one, 0);
            }
            4 => {
                self.clear_out_later(one);
                self.act(Stream, other, days * 24);
                self.days(days + 1);
            }
            5 => self.friends_off(one, other, days),
            6 => self.full_friends(one, other, friend),
            7 => {
                self.author.act(Uplink, OWNER, 20_000);
                self.act(Backup, one, 4 * STRIPE_BYTES);
                self.act(Aside, one, STRIPE_BYTES / 16);
                self.author.wait(30);
                self.author.act(Uplink, OWNER, 0);
            }
            8 => {
                self.act(Stream, one, 6);
                self.author.a_moment();
                self.author.act(Burn, friend, 0);
                self.author.act(Recover, friend, 0);
                self.author.wait(8 * HOUR);
            }
            9 => self.fire_in_mid_upload(one, requests),
            10 => self.clear_out(one),
            11 => {
                self.act(Restore, one, 0);
                self.any_task(other);
            }
            _ => self.author.act(if days == 1 { Heed } else { Calm }, 0, 0),
        }
    }

    fn any_task(&mut self, device: usize) {
        let task = *[Backup, Prune, Restore].choose(&mut self.author.dice).unwrap();
        self.act(task, device, if task == Backup { STRIPE_BYTES } else { 0 });
        self.author.a_moment();
    }

    /// Deletes photos, which leaves packs half used once the snapshots that have them are forgotten.
    fn clear_out_later(&mut self, device: usize) {
        self.act(Import, device, STRIPE_BYTES);
        self.days(1);
        self.act(Delete, device, 70);
    }

    fn clear_out(&mut self, device: usize) {
        self.act(Delete, device, 60);
        self.act(Backup, device, 0);
        self.act(Forget, device, 2 * self.devices as u64);
        self.act(Prune, device, 0);
    }

    fn friends_off(&mut self, one: usize, other: usize, days: u64) {
        self.clear_out_later(one);
        self.days(2);
        (1..self.author.homes).for_each(|friend| self.author.act(Off, friend, 0));
        self.days(days);
        self.act(Backup, other, 1000);
        (1..self.author.homes).for_each(|friend| self.author.act(On, friend, 0));
    }

    fn full_friends(&mut self, one: usize, other: usize, friend: usize) {
        self.author.act(Calm, 0, 0);
        (1..self.author.homes).for_each(|friend| self.author.act(Squeeze, friend, 150));
        let bytes = *[5, 14].choose(&mut self.author.dice).unwrap() * STRIPE_BYTES;
        self.act(Import, one, bytes);
        self.days(1);
        self.author.one_of(&[Off, On], friend);
        let next = *[Aside, Prune].choose(&mut self.author.dice).unwrap();
        self.act(next, other, if next == Aside { 1000 } else { 0 });
        self.author.act(Calm, 0, 0);
        self.act(Delete, one, 90);
    }

    fn fire_in_mid_upload(&mut self, device: usize, requests: u64) {
        self.author.act(Uplink, OWNER, 20_000);
        self.act(Backup, device, 2 * STRIPE_BYTES);
        self.author.a_moment();
        self.author.act(Burn, OWNER, 0);
        self.author.act(Recover, OWNER, 0);
        self.author.wait(600);
        self.act(Cut, device, requests);
        self.act(Backup, device, STRIPE_BYTES);
        self.act(Look, device, 0);
        self.act(Prune, device, 0);
        self.author.act(Uplink, OWNER, 0);
    }

    fn days(&mut self, days: u64) {
        for _ in 0..days {
            (0..self.devices).for_each(|device| self.act(Edit, device, 1000));
            self.author.wait(DAY);
        }
    }

    fn act(&mut self, act: Act, device: usize, amount: u64) {
        self.author.steps.push(Step { act, home: OWNER, device, amount });
    }
}
