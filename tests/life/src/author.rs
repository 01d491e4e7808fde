//! Making up lives.

pub mod copies;
pub mod family;
pub mod lending;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{
    home::STRIPE_BYTES,
    story::{Act, Act::*, Step, Story},
};

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;
/// Small circles are the usual ones, and have the least room for error.
const CIRCLE_SIZES: [usize; 20] = [2, 3, 4, 3, 2, 5, 3, 2, 3, 7, 2, 3, 4, 3, 2, 5, 3, 4, 2, 12];
/// In a larger circle the other homes only hold, which keeps a year quick.
const OWNERS_MAX: usize = 2;

/// A circle's life of about so many days. Above four homes it is shorter, and costs no more.
pub fn life(seed: u64, days: u64) -> Story {
    let dice = StdRng::seed_from_u64(seed);
    let homes = CIRCLE_SIZES[seed as usize % CIRCLE_SIZES.len()];
    let days = days.min(days * 4 / homes as u64);
    let mut author = Author { dice, homes, now: 0, steps: Vec::new() };
    let mut providers = StdRng::seed_from_u64(!seed);
    let mut regrets = StdRng::seed_from_u64(seed.rotate_left(32));
    while author.now < days * DAY {
        author.new_addresses(&mut providers);
        author.episode();
        author.perhaps_rewrite(&mut regrets, 0);
        let quiet = author.dice.random_range(0..5);
        author.days(quiet);
    }
    author.act(Calm, 0, 0);
    author.act(Heed, 0, seed % 2);
    if seed % 4 == 1 {
        author.deleted_vault();
    }
    Story { seed, homes, steps: author.steps }
}

/// Five homes that each back up daily and prune monthly, and nothing else.
pub fn quiet_year() -> Story {
    let mut author = Author { dice: StdRng::seed_from_u64(0), homes: 5, now: 0, steps: Vec::new() };
    for day in 1..=365 {
        (0..5).for_each(|home| author.daily_backup(home));
        if day % 30 == 0 {
            (0..5).for_each(|home| author.tidy(home, Prune));
        }
        author.wait(DAY);
    }
    author.act(Calm, 0, 0);
    Story { seed: 0, homes: 5, steps: author.steps }
}

/// A household whose files keep their size, with three friends and hourly backups for some years.
pub fn household(years: u64, days_a_year: u64) -> Story {
    let mut author = Author { dice: StdRng::seed_from_u64(0), homes: 4, now: 0, steps: Vec::new() };
    author.act(AutoSpace, 0, 0);
    author.act(Backup, 0, 64 * STRIPE_BYTES);
    (0..years).for_each(|_| author.act(Hourly, 0, days_a_year));
    author.act(Calm, 0, 0);
    Story { seed: 0, homes: 4, steps: author.steps }
}

struct Author {
    dice: StdRng,
    homes: usize,
    now: u64,
    steps: Vec<Step>,
}

impl Author {
    fn episode(&mut self) {
        let (owner, other) = (self.dice.random_range(0..OWNERS_MAX), self.any_home());
        match self.dice.random_range(0..32) {
            0..=2 => self.large_backup(owner),
            3..=5 => self.tidy_any_way(owner),
            6 => self.absences(8, 16),
            7 | 24 => {
                self.large_backup(owner);
                self.absences(60, 108);
            }
            25 => self.act(AutoSpace, owner, 0),
            28 | 29 => self.carried_disk(owner, other),
            30 => self.small_behind_large(owner),
            31 => {
                self.act(Avoid, owner, other as u64);
                self.large_backup(owner);
                self.days(2);
                self.one_of(&[UseAll, UseAll, On], owner);
            }
            8 => self.for_a_while(Off, On, other, 25),
            9 => self.for_a_while(Pause, Resume, other, 6),
            10 => self.backup_with_friends_off(owner),
            11 | 26 => self.full_friends(owner),
            12 => self.mistake(owner),
            13 => {
                let bytes = *[0, 0, 1, 3, 12].choose(&mut self.dice).unwrap() * STRIPE_BYTES;
                self.act(Quota, other, bytes);
                self.large_backup(owner);
            }
            14 => self.fire(other, owner),
            15 => self.fire(owner, owner),
            16 | 27 => self.old_image(owner),
            17 => self.come_and_go(other),
            18 => {
                let (act, amounts) = *[
                    (Blocks, [0, 0, 2, 3]),
                    (LocalCopy, [0, 0, 2 * STRIPE_BYTES, 99 * STRIPE_BYTES]),
                    (Uplink, [0, 0, 20_000, 50_000]),
                ]
                .choose(&mut self.dice)
                .unwrap();
                let amount = *amounts.choose(&mut self.dice).unwrap();
                self.act(act, owner, amount);
            }
            19 => self.one_of(&[Undelete, EmptyTrash], owner),
            22 => {
                self.act(Clone, owner, 0);
                self.days(2);
                self.act(Calm, 0, 0);
            }
            20 => (0..self.homes).for_each(|home| self.act(Quota, home, 0)),
            21 => self.one_of(&[Image, PutBack, Recover, Join], other),
            _ => self.act(Calm, 0, 0),
        }
    }

    /// Mostly of one home, which nobody should notice. Several at once may need a person.
    fn new_addresses(&mut self, providers: &mut StdRng) {
        let first = providers.random_range(0..self.homes);
        let count = match providers.random_range(0..20) {
            0 => self.homes,
            1 => 2,
            2..=6 => 1,
            _ => 0,
        };
        (first..first + count).for_each(|home| self.act(Renumber, home % self.homes, 0));
        if count > 1 {
            self.act(Backup, 0, STRIPE_BYTES / 4);
            self.wait(providers.random_range(1..100) * HOUR);
            self.act(Calm, 0, 0);
        }
    }

    /// It falls into whatever the last episode has left, and may be cut off.
    fn perhaps_rewrite(&mut self, regrets: &mut StdRng, device: usize) {
        let (every, requests) = (regrets.random_range(2..5), regrets.random_range(5..60));
        let step = |act, amount| Step { act, home: 0, device, amount };
        match regrets.random_range(0..16) {
            0 => self.steps.push(step(Rewrite, every)),
            1 => {
                self.steps.extend([step(Cut, requests), step(Rewrite, every), step(Rewrite, every)])
            }
            _ => {}
        }
    }

    fn large_backup(&mut self, owner: usize) {
        let bytes = self.dice.random_range(STRIPE_BYTES / 4..3 * STRIPE_BYTES);
        self.act(Backup, owner, bytes);
        self.a_moment();
    }

    fn tidy_any_way(&mut self, owner: usize) {
        let prune = *[Prune, BluntPrune].choose(&mut self.dice).unwrap();
        self.tidy(owner, prune);
        self.a_moment();
    }

    fn tidy(&mut self, owner: usize, prune: Act) {
        let (share, kept) = (self.dice.random_range(20..90), self.dice.random_range(1..4));
        self.act(Delete, owner, share);
        self.act(Backup, owner, 0);
        self.wait(HOUR);
        self.act(Forget, owner, kept);
        self.act(prune, owner, 0);
    }

    /// A home is off for some hours, again and again.
    fn absences(&mut self, off_hours: u64, on_hours: u64) {
        let home = self.any_home();
        for _ in 0..self.dice.random_range(1..4) {
            self.act(Off, home, 0);
            self.days(off_hours / 24);
            self.wait(off_hours % 24 * HOUR);
            self.act(On, home, 0);
            self.days(on_hours / 24);
            self.wait(on_hours % 24 * HOUR);
        }
    }

    fn for_a_while(&mut self, begin: Act, end: Act, home: usize, days_max: u64) {
        self.act(begin, home, 0);
        let owner = self.dice.random_range(0..OWNERS_MAX);
        if self.dice.random_bool(0.5) {
            self.tidy_any_way(owner);
        }
        let days = self.dice.random_range(1..=days_max);
        self.days(days);
        self.act(end, home, 0);
    }

    fn backup_with_friends_off(&mut self, owner: usize) {
        let off: Vec<usize> =
            (0..self.homes).filter(|home| *home != owner && self.dice.random_bool(0.5)).collect();
        off.iter().for_each(|home| self.act(Off, *home, 0));
        self.large_backup(owner);
        self.days(1);
        off.iter().for_each(|home| self.act(On, *home, 0));
    }

    fn full_friends(&mut self, owner: usize) {
        self.large_backup(owner);
        self.wait(DAY);
        let percent = *[30, 30, 100, 110, 150].choose(&mut self.dice).unwrap();
        (0..self.homes)
            .filter(|home| *home != owner)
            .for_each(|home| self.act(Squeeze, home, percent));
        self.tidy_any_way(owner);
        if self.dice.random_bool(0.5) {
            self.act(Rest, 0, 0);
            self.now += 45 * DAY;
        }
    }

    /// The disk is on time, late, damaged or lost.
    fn carried_disk(&mut self, owner: usize, holder: usize) {
        self.act(Pause, owner, 0);
        self.large_backup(owner);
        self.act(Carry, owner, holder as u64);
        self.act(Resume, owner, 0);
        if self.dice.random_bool(0.3) {
            self.tidy_any_way(owner);
        }
        let (days, damaged) =
            *[(0, 0), (1, 0), (1, 40), (4, 0), (1, 100)].choose(&mut self.dice).unwrap();
        self.days(days);
        self.act(Deliver, holder, damaged);
        self.a_moment();
    }

    fn small_behind_large(&mut self, owner: usize) {
        self.act(Uplink, owner, 20_000);
        self.act(Backup, owner, 5 * STRIPE_BYTES);
        self.act(Aside, owner, STRIPE_BYTES / 16);
        self.wait(30);
        self.one_of(&[Prune, Burn, On], owner);
        self.wait(30);
        self.act(Recover, owner, 0);
        self.act(Uplink, owner, 0);
    }

    fn mistake(&mut self, owner: usize) {
        self.act(Calm, 0, 0);
        (0..self.homes).filter(|home| *home != owner).for_each(|home| self.act(Squeeze, home, 200));
        self.act(Mistake, owner, 12 * STRIPE_BYTES);
        self.one_of(&[Prune, BluntPrune], owner);
        self.act(Backup, owner, STRIPE_BYTES / 4);
        self.act(Calm, 0, 0);
    }

    fn fire(&mut self, home: usize, owner: usize) {
        match self.dice.random_range(0..3) {
            0 => self.large_backup(home.min(owner)),
            1 => self.tidy_any_way(home.min(owner)),
            _ => {}
        }
        self.act(Burn, home, 0);
        self.large_backup(owner);
        match self.dice.random_range(0..3) {
            0 if home >= OWNERS_MAX => self.act(Calm, 0, 0),
            days => self.days(days),
        }
        if home < OWNERS_MAX || self.dice.random_bool(0.6) {
            self.act(Recover, home, 0);
        }
        if home < OWNERS_MAX && self.dice.random_bool(0.5) {
            let friend = self.any_home();
            self.act(LocalCopy, home, 99 * STRIPE_BYTES);
            self.act(CarryBack, home, friend as u64);
        }
    }

    /// The image and its original each back up while some friends are off.
    fn old_image(&mut self, owner: usize) {
        self.act(Image, owner, 0);
        let stale = self.any_home();
        self.act(Off, stale, 0);
        if self.dice.random_bool(0.3) {
            self.tidy_any_way(owner);
        }
        self.days(1);
        let off: Vec<usize> = (0..self.homes).filter(|home| *home != owner).collect();
        off.iter().for_each(|home| self.act(Off, *home, 0));
        self.act(PutBack, owner, 0);
        self.act(On, stale, 0);
        self.days(1);
        off.iter().for_each(|home| self.act(On, *home, 0));
    }

    /// It ends a life, since the judge's sums of room know nothing of a second vault.
    fn deleted_vault(&mut self) {
        let (owner, other) = (self.dice.random_range(0..OWNERS_MAX), self.any_home());
        (0..self.homes).for_each(|home| self.act(Quota, home, 0));
        self.act(Blocks, owner, 0);
        self.act(FillVault, owner, 0);
        self.act(Calm, 0, 0);
        self.one_of(&[Off, Pause, On], other);
        self.act(DeleteVault, owner, 0);
        self.a_moment();
        self.one_of(&[Undelete, EmptyTrash, Burn, On], owner);
        self.act(On, other, 0);
        self.act(Recover, owner, 0);
        self.act(Rest, 0, 0);
    }

    fn come_and_go(&mut self, home: usize) {
        match self.dice.random_range(0..3) {
            0 if self.homes < 12 => {
                self.act(Join, self.homes, 0);
                self.homes += 1;
            }
            _ => {
                self.one_of(&[Leave, Remove], home);
                let days = self.dice.random_range(1..6);
                self.days(days);
                self.act(Join, home, 0);
            }
        }
    }

    fn days(&mut self, days: u64) {
        for _ in 0..days {
            (0..OWNERS_MAX).for_each(|owner| self.daily_backup(owner));
            self.wait(DAY);
        }
    }

    fn daily_backup(&mut self, owner: usize) {
        let bytes = self.dice.random_range(0..STRIPE_BYTES / 32);
        self.act(Backup, owner, bytes);
    }

    /// From less than it takes to seal a stripe, to more than it takes to send one.
    fn a_moment(&mut self) {
        let seconds = *[0, 1, 5, 30, HOUR].choose(&mut self.dice).unwrap();
        self.wait(seconds);
    }

    fn wait(&mut self, seconds: u64) {
        self.now += seconds;
        self.act(Wait, 0, seconds);
    }

    fn one_of(&mut self, acts: &[Act], home: usize) {
        let act = *acts.choose(&mut self.dice).unwrap();
        self.act(act, home, 0);
    }

    fn any_home(&mut self) -> usize {
        self.dice.random_range(0..self.homes)
    }

    fn act(&mut self, act: Act, home: usize, amount: u64) {
        self.steps.push(Step::new(act, home, amount));
    }
}
