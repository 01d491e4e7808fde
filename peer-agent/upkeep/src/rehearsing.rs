//! When a trial restore is due, and how the last ones went.

use std::time::Duration;

use porch_repo::rehearsal::Outcome;
use porch_state::settings::Settings;
use porch_wire::facts::Rehearsal;
use serde::{Deserialize, Serialize};

use crate::schedule::memory::has_passed;

/// The wait before the first, and after one that did not pass, unless they come sooner.
const RETRY: Duration = Duration::from_secs(86_400);

/// What is remembered between them. Times are Unix seconds.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Rehearsing {
    /// When the last ended; before any, when one was first thought of.
    tried: Option<i64>,
    passed: Option<i64>,
    /// Why one failed, if none has passed since.
    pub failure: Option<String>,
}

impl Rehearsing {
    /// Whether it is time for one.
    pub fn is_due(&mut self, now: i64, settings: &Settings) -> bool {
        let Some(every) = settings.rehearse_every else { return false };
        let tried = Some(*self.tried.get_or_insert(now));
        has_passed(if tried == self.passed { every } else { every.min(RETRY) }, tried, now)
    }

    /// Notes how one ended.
    pub fn ended(&mut self, now: i64, outcome: &Outcome) {
        self.tried = Some(now);
        match outcome {
            Outcome::Passed { .. } => (self.passed, self.failure) = (Some(now), None),
            Outcome::Failed(why) => self.failure = Some(why.clone()),
            Outcome::Postponed(_) => {}
        }
    }

    /// For the gateway.
    pub fn report(&self) -> Rehearsal {
        let passed = self.passed.and_then(|time| time.try_into().ok());
        Rehearsal { passed, is_failing: self.failure.is_some() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_is_due_after_a_day_then_monthly_and_daily_until_it_passes() {
        let settings = Settings { rehearse_every: Some(30 * RETRY), ..Settings::default() };
        let (mut rehearsing, mut days) = (Rehearsing::default(), Vec::new());
        for day in 0..70 {
            if rehearsing.is_due(day * 86_400, &settings) {
                let outcome = match day {
                    31 => Outcome::Failed("rot".into()),
                    32 => Outcome::Postponed("away".into()),
                    _ => Outcome::Passed { files: 1, bytes: 1 },
                };
                rehearsing.ended(day * 86_400, &outcome);
                days.push((day, rehearsing.report().is_failing));
            }
        }
        assert_eq!(days, [(1, false), (31, true), (32, true), (33, false), (63, false)]);
    }
}
