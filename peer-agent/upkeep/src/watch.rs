//! What to show on the desktop, and when the gateway has been silent for too long.

use std::{collections::BTreeMap, time::Duration};

use porch_answer::{Cause, Finding, Severity};
use porch_state::settings::Settings;
use serde::{Deserialize, Serialize};

use crate::schedule::memory::has_passed;

/// While files are not safe, that is said again daily.
const REPEAT_EVERY: Duration = Duration::from_secs(86_400);
const SILENCE_MAX: Duration = Duration::from_secs(3 * 86_400);
/// An answer is written down only after this part of that time, which spares the disk.
const NOTED_PART: u32 = 72;

/// What is remembered between runs. Times are Unix seconds.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Watch {
    /// When the gateway last answered, or else was first asked.
    heard: Option<i64>,
    /// When each finding that holds was last shown.
    shown: BTreeMap<String, i64>,
}

impl Watch {
    /// Notes that the gateway was asked.
    pub fn asked(&mut self, now: i64, has_answered: bool, settings: &Settings) {
        let is_stale = has_answered && has_passed(limit(settings) / NOTED_PART, self.heard, now);
        if is_stale || self.heard.is_none_or(|heard| heard > now) {
            self.heard = Some(now);
        }
    }

    /// For how many seconds the gateway has been silent, if that is too long.
    pub fn silence(&self, now: i64, settings: &Settings) -> Option<u64> {
        let seconds = u64::try_from(now.checked_sub(self.heard?)?).ok()?;
        (seconds > limit(settings).as_secs()).then_some(seconds)
    }

    /// Those of `findings` to show now. Without the gateway's, nothing is known to have ended.
    pub fn news<'a>(
        &mut self,
        now: i64,
        findings: &'a [Finding],
        has_answered: bool,
    ) -> Vec<&'a Finding> {
        if has_answered {
            self.shown.retain(|key, _| findings.iter().any(|it| it.key == *key));
        }
        let is_news = |it: &&Finding| {
            let is_for_desktop =
                it.is_alert && it.severity > Severity::Note || it.cause == Cause::Overdue;
            let is_due = |last: &i64| {
                it.severity == Severity::Unsafe && has_passed(REPEAT_EVERY, Some(*last), now)
            };
            is_for_desktop && self.shown.get(&it.key).is_none_or(is_due)
        };
        let news: Vec<_> = findings.iter().filter(is_news).collect();
        self.shown.extend(news.iter().map(|it| (it.key.clone(), now)));
        news
    }
}

fn limit(settings: &Settings) -> Duration {
    settings.warn_after.min(SILENCE_MAX)
}

#[cfg(test)]
mod tests {
    use porch_answer::examples;

    use super::*;

    const DAY: i64 = 86_400;

    #[test]
    fn every_alert_is_shown_once_and_daily_while_files_are_not_safe() {
        for (_, finding) in examples::answers(true) {
            let (mut watch, findings) = (Watch::default(), [finding.clone()]);
            let shown = [0, 60, DAY, 0].map(|now| watch.news(now, &findings, true).len() == 1);
            let is_repeated = finding.is_alert && finding.severity == Severity::Unsafe;
            assert_eq!(shown, [finding.is_alert, false, is_repeated, is_repeated], "{finding:?}");
            watch.news(1, &[], true);
            assert_eq!(watch.news(2, &findings, true).len() == 1, finding.is_alert);
        }
    }

    #[test]
    fn a_clock_that_was_ahead_does_not_hide_a_silent_gateway() {
        let settings = Settings { warn_after: 7 * REPEAT_EVERY, ..Settings::default() };
        let mut watch = Watch::default();
        watch.asked(365 * DAY, true, &settings);
        watch.asked(0, false, &settings);
        assert_eq!(
            [3, 4].map(|days| watch.silence(days * DAY, &settings)),
            [None, Some(4 * 86_400)]
        );
        watch.asked(4 * DAY, true, &settings);
        assert_eq!(watch.silence(5 * DAY, &settings), None);
    }
}
