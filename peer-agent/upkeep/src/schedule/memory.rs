//! When to back up. Times are Unix seconds, so that time spent asleep counts.

use std::{path::PathBuf, time::Duration};

use jiff::tz::TimeZone;
use porch_state::settings::{Settings, times};
use serde::{Deserialize, Serialize};

/// What the agent remembers between runs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// When there were first folders to back up.
    since: Option<i64>,
    /// When the last scheduled backup that succeeded began, and of which folders.
    last_backup: Option<i64>,
    folders: Vec<PathBuf>,
}

impl Memory {
    /// Stands in for one that was lost. Nobody knows whether a set time was missed, so a backup is due.
    pub fn after_damage() -> Self {
        Self { last_backup: Some(0), ..Self::default() }
    }

    /// Notes that there are folders to back up.
    pub fn start(&mut self, now: i64) {
        self.since = Some(self.since.map_or(now, |since| since.min(now)));
    }

    /// Whether it is time for a backup. One of a set time that was slept through is made up for.
    pub fn is_due(&self, now: i64, zone: &TimeZone, settings: &Settings) -> bool {
        if !settings.at.is_empty() {
            let set_time = times::last_before(&settings.at, now, zone);
            let last = self.last_backup.or(self.since);
            return set_time > last || last > Some(now);
        }
        self.folders != settings.folders || has_passed(settings.every, self.last_backup, now)
    }

    /// Notes a backup that began at `now`.
    pub fn backed_up(&mut self, now: i64, settings: &Settings) {
        (self.last_backup, self.folders) = (Some(now), settings.folders.clone());
    }
}

/// A time in the future means that the clock was wrong, then or now; it holds nothing back.
pub(crate) fn has_passed(span: Duration, since: Option<i64>, now: i64) -> bool {
    since.is_none_or(|since| since > now || now.abs_diff(since) >= span.as_secs())
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3600;
    const DAY: i64 = 24 * HOUR;

    fn settings() -> Settings {
        let every = Duration::from_secs(3600);
        Settings { folders: vec!["/photos".into()], every, ..Settings::default() }
    }

    #[test]
    fn a_backup_is_due_after_its_time_a_sleep_a_clock_jump_or_a_new_folder() {
        let (mut schedule, mut settings) = (Memory::default(), settings());
        assert!(schedule.is_due(DAY, &TimeZone::UTC, &settings));
        schedule.backed_up(DAY, &settings);
        let due = [DAY, DAY + HOUR - 1, DAY + HOUR, 30 * DAY, 0]
            .map(|now| schedule.is_due(now, &TimeZone::UTC, &settings));
        assert_eq!(due, [false, false, true, true, true]);
        settings.folders.push("/letters".into());
        assert!(schedule.is_due(DAY, &TimeZone::UTC, &settings));
    }
}
