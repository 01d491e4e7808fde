//! Lives with copies: those of circles and families, and those of a home that has no friend.

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{Author, DAY, HOUR, family};
use crate::{
    home::STRIPE_BYTES,
    shelf::{BUCKET, DISK, LOCKED},
    story::{Act::*, Step, Story},
};

pub fn life(seed: u64, days: u64) -> Story {
    let mut dice = StdRng::seed_from_u64(!seed);
    let story = match seed % 3 {
        0 => alone(seed, days),
        1 => super::life(seed, days),
        _ => family::life(seed, days),
    };
    let bucket = if dice.random_range(0..4) == 0 { LOCKED } else { BUCKET };
    let mut steps = Vec::from_iter((story.homes == 1).then_some(Step::new(Copy, 0, bucket)));
    for step in story.steps {
        match dice.random_range(0..40) {
            0 | 1 => steps.push(Step::new(Copy, 0, bucket)),
            2 => steps.push(Step::new(Copy, 0, DISK)),
            3 => steps.push(Step::new(CopiesOff, 0, dice.random_range(0..8))),
            4..8 => steps.push(Step::new(CopiesOn, 0, 0)),
            _ => {}
        }
        if step.act == Recover && dice.random() {
            steps.push(Step { act: RecoverFromCopy, ..step });
        }
        steps.push(step);
    }
    Story { steps, ..story }
}

fn alone(seed: u64, days: u64) -> Story {
    let mut author =
        Author { dice: StdRng::seed_from_u64(seed), homes: 1, now: 0, steps: Vec::new() };
    author.act(AutoSpace, 0, 0);
    author.act(Backup, 0, 4 * STRIPE_BYTES);
    while author.now < days * DAY {
        author.daily_backup(0);
        match author.dice.random_range(0..12) {
            0 | 1 => author.tidy(0, Prune),
            2 => author.tidy(0, BluntPrune),
            3 => author.act(EmptyTrash, 0, 0),
            4 => author.act(Undelete, 0, 0),
            5 => author.act(Mistake, 0, 2 * STRIPE_BYTES),
            6 => {
                [Burn, CopiesOn, RecoverFromCopy].into_iter().for_each(|act| author.act(act, 0, 0))
            }
            _ => {}
        }
        let hours = author.dice.random_range(0..48);
        author.wait(hours * HOUR);
    }
    author.act(Calm, 0, 0);
    author.act(Rest, 0, 0);
    Story { seed, homes: 1, steps: author.steps }
}
