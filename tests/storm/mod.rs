//! The seeded fault run: five homes at work, while their processes are killed and cut off.
//!
//! It goes in rounds. Each has one [`Event`], a storm of faults, and a calm in which the circle must
//! converge by itself and every acknowledged snapshot must restore exactly. The seed fixes the
//! choices; where in its work a process is hit is up to the scheduler.

mod aim;
mod circle;
mod dice;
mod strike;
mod work;

use std::{collections::BTreeMap, path::Path, time::Instant};

pub use self::aim::Target;
use self::{circle::Circle, dice::Dice, work::Work};
use crate::support::lab::Lab;

/// What sets the circle to work in a round, beside the laptop's backups.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Event {
    /// Nothing else.
    Backup,
    /// Every fault strikes while this is under way, if it lasts long enough.
    Aimed(Target),
    /// A friend's home is destroyed and another joins, which calls for repair.
    Replace,
    /// A friend's home is destroyed and none joins until later, which calls for re-coding.
    Shrink,
    /// One gateway's catalogue is removed in mid-storm.
    Amnesia,
    /// The owner's gateway is destroyed in mid-storm, and recovered from the phrase.
    Fire,
}

/// Counts of what a run did, by name.
#[derive(Debug, Default)]
pub struct Tally(pub BTreeMap<String, u64>);

impl Tally {
    pub fn add(&mut self, what: &str) {
        *self.0.entry(what.to_owned()).or_default() += 1;
    }

    pub fn get(&self, what: &str) -> u64 {
        self.0.get(what).copied().unwrap_or(0)
    }
}

/// One run.
pub struct Run<'a> {
    pub seed: u64,
    pub events: &'a [Event],
    pub faults_per_round: u64,
    /// The folder that has both programs.
    pub programs: &'a Path,
}

impl Run<'_> {
    /// Panics at the first broken promise.
    pub fn play(&self, lab: &Lab) -> Tally {
        let (mut dice, mut tally) = (Dice::new(self.seed), Tally::default());
        let mut circle = Circle::new(lab, self.programs);
        let mut work = Work::new(&circle);
        work.settle(&circle, &mut tally);
        for (round, &event) in self.events.iter().enumerate() {
            let started = Instant::now();
            let event = match event {
                // Porch promises nothing beyond the margin that it reports.
                Event::Replace | Event::Shrink if circle.margin() < Some(1) => Event::Backup,
                event => event,
            };
            eprintln!("seed {}, round {round}: {event:?}", self.seed);
            self.storm(event, &mut circle, &mut work, &mut dice, &mut tally);
            let calm = Instant::now();
            circle.mend();
            work.settle(&circle, &mut tally);
            circle.refill();
            tally.add(&format!("rounds: {event:?}"));
            let (storm, calm) = (calm - started, calm.elapsed());
            eprintln!("seed {}, round {round}: storm {storm:.0?}, calm {calm:.0?}", self.seed);
        }
        // The last word on safety is the loss that the status says can be borne.
        work.settle(&circle, &mut tally);
        work.prune_and_check();
        circle.wait_converged();
        for _ in 0..circle.margin().unwrap() {
            circle.destroy_friend(dice.below(circle.friends()) + 1);
        }
        circle.burn(&mut dice);
        work.note_fire();
        work.assert_restores(&circle, &mut tally);
        tally
    }

    fn storm(
        &self,
        event: Event,
        circle: &mut Circle,
        work: &mut Work,
        dice: &mut Dice,
        tally: &mut Tally,
    ) {
        if matches!(event, Event::Replace | Event::Shrink) {
            circle.destroy_friend(dice.below(circle.friends()) + 1);
        }
        if event == Event::Replace {
            circle.add_friend();
        }
        let disaster = dice.below(self.faults_per_round as usize * 2 / 3) as u64;
        for fault in 0..self.faults_per_round {
            match event {
                Event::Fire if fault == disaster => {
                    work.note_fire();
                    circle.burn(dice);
                }
                Event::Amnesia if fault == disaster => circle.remove_catalogue(dice),
                _ => {}
            }
            let target = if let Event::Aimed(target) = event { Some(target) } else { None };
            while !strike::one(circle, work, dice, target, tally) {}
        }
    }
}

/// `rounds` events in an order that the seed decides, each kind as often as any other.
pub fn events(seed: u64, rounds: usize) -> Vec<Event> {
    use Event::*;
    let (mut dice, mut events) = (Dice::new(!seed), Vec::new());
    while events.len() < rounds {
        let mut kinds = vec![Backup, Replace, Shrink, Amnesia, Fire];
        kinds.extend([Target::Prune, Target::Recoding, Target::Checkpoint].map(Aimed));
        while !kinds.is_empty() {
            events.push(kinds.remove(dice.below(kinds.len())));
        }
    }
    events.truncate(rounds);
    events
}
