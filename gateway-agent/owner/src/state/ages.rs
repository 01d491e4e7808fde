//! How long ago things happened, such that no jump of the wall clock makes anything younger.
//!
//! Beside the wall clock runs a steady one, which counts running time and short spells of being off.
//! An age is the greater of what the two say.

use std::{collections::BTreeMap, time::Duration};

use anyhow::Result;
use parking_lot::Mutex;
use porch_host::catalogue::facts;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

const FACT: &str = "ages";
/// The two clocks may differ by this much, as each is read in whole seconds.
const SLACK_SECONDS: u64 = 3;
/// A longer leap forward may be a wrong clock. The wall clock still counts it while it stays there.
const OFF_SECONDS_MAX: u64 = 36 * 3600;
const SAVE_EVERY_SECONDS: u64 = 3600;

/// What outlasts a restart.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Timeline {
    /// Both clocks at the last look.
    wall: u64,
    steady: u64,
    /// For each event, its time by the wall clock and by the steady one.
    events: BTreeMap<u64, (u64, i64)>,
}

/// One look at the ages. Events that it does not ask about are forgotten.
pub struct Look {
    earlier: BTreeMap<u64, (u64, i64)>,
    timeline: Timeline,
}

impl Timeline {
    /// Begins a look at `wall`, after the gateway has `run` for so many more seconds.
    fn look(&self, wall: u64, run: u64) -> Look {
        let off = wall.saturating_sub(self.wall.saturating_add(run));
        let off = if (SLACK_SECONDS..=OFF_SECONDS_MAX).contains(&off) { off } else { 0 };
        let timeline = Self { wall, steady: self.steady + run + off, events: BTreeMap::new() };
        Look { earlier: self.events.clone(), timeline }
    }
}

impl Look {
    /// The age of an event that the wall clock put at `time`; with none, since it was first asked about.
    pub fn age(&mut self, event: u64, time: Option<u64>) -> u64 {
        let Timeline { wall, steady, .. } = self.timeline;
        let known =
            self.earlier.get(&event).copied().filter(|it| time.is_none_or(|time| time == it.0));
        let (time, then) = known.unwrap_or_else(|| {
            let time = time.unwrap_or(wall);
            (time, (steady as i64).saturating_sub_unsigned(wall.saturating_sub(time)))
        });
        self.timeline.events.insert(event, (time, then));
        let least = (steady as i64).abs_diff(then);
        wall.checked_sub(time)
            .filter(|age| age.saturating_add(SLACK_SECONDS) >= least)
            .unwrap_or(least)
    }
}

/// The running gateway's timeline.
pub struct Ages(Mutex<State>);

struct State {
    timeline: Timeline,
    counted_until: Instant,
    saved_at: u64,
}

impl Ages {
    /// Takes up that of the last run.
    pub fn load(db: &Connection) -> Result<Self> {
        let timeline: Timeline = facts::get(db, FACT)?.unwrap_or_default();
        Ok(Self(Mutex::new(State {
            saved_at: timeline.steady,
            timeline,
            counted_until: Instant::now(),
        })))
    }

    /// Runs `ask` at `wall`. Also gives the timeline, if that is worth saving.
    pub fn look<T>(&self, wall: u64, ask: impl FnOnce(&mut Look) -> T) -> (T, Option<Timeline>) {
        let state = &mut *self.0.lock();
        let run = state.counted_until.elapsed().as_secs();
        state.counted_until += Duration::from_secs(run);
        let mut look = state.timeline.look(wall, run);
        let answer = ask(&mut look);
        let has_jumped = wall.abs_diff(state.timeline.wall.saturating_add(run)) > SLACK_SECONDS;
        let is_due = has_jumped
            || look.timeline.events != look.earlier
            || look.timeline.steady >= state.saved_at + SAVE_EVERY_SECONDS;
        state.timeline = look.timeline;
        if is_due {
            state.saved_at = state.timeline.steady;
        }
        (answer, is_due.then(|| state.timeline.clone()))
    }
}

/// Keeps a timeline for the next run.
pub fn save(db: &Connection, timeline: &Timeline) -> Result<()> {
    facts::set(db, FACT, timeline)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: u64 = 3600;
    const YEAR: u64 = 8760;
    const NOW: u64 = 57 * YEAR;

    /// The ages in hours of a backup dated `time`, at looks given as the wall clock and the hours run.
    fn ages(time: u64, looks: &[(u64, u64)]) -> Vec<u64> {
        let mut timeline = Timeline::default();
        let age = |(wall, run): &(u64, u64)| {
            let mut look = timeline.look(wall * HOUR, run * HOUR);
            let age = look.age(1, Some(time * HOUR));
            timeline = look.timeline;
            age / HOUR
        };
        looks.iter().map(age).collect()
    }

    #[test]
    fn a_backup_from_a_clock_that_was_ahead_ages_from_when_it_was_made() {
        let put_right =
            [(NOW + YEAR, 0), (NOW + 1, 1), (NOW + 100, 99), (NOW + YEAR + 1, YEAR - 99)];
        assert_eq!(ages(NOW + YEAR, &put_right), [0, 1, 100, YEAR + 1]);
        // The gateway runs for an hour each night.
        assert_eq!(ages(NOW + YEAR, &[(NOW, 0), (NOW + 24, 1), (NOW + 48, 1)]), [0, 24, 48]);
    }

    #[test]
    fn a_boot_in_1970_or_a_year_ahead_leaves_no_trace() {
        assert_eq!(ages(NOW, &[(NOW + 5, 0), (0, 0), (2, 2), (NOW + 8, 1)]), [5, 5, 7, 8]);
        assert_eq!(ages(NOW, &[(NOW + 5, 0), (NOW + YEAR, 0), (NOW + 6, 1)]), [5, YEAR, 6]);
    }

    #[test]
    fn a_month_switched_off_counts() {
        assert_eq!(ages(NOW, &[(NOW, 0), (NOW + 720, 0), (NOW + 721, 1)]), [0, 720, 721]);
    }
}
