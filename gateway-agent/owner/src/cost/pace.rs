//! How long bytes take to leave, under the caps of the coming week.

use jiff::{ToSpan, civil::DateTime};
use porch_host::{
    clock,
    home::settings::{
        Settings,
        schedule::{Cap, Schedule},
    },
};

use crate::state::Owner;

/// A usual home's uplink: 20 Mbit/s.
const ASSUMED_BYTES_PER_SECOND: u64 = 2_500_000;
/// Caps are looked up for spans of this many minutes.
const STEP_MINUTES: u64 = 15;
const STEPS_A_WEEK: u64 = 7 * 24 * 60 / STEP_MINUTES;

/// The uplink from now on.
pub struct Pace {
    pub measured: Option<u64>,
    /// Bytes a second in each step of the coming week.
    week: Vec<u64>,
    is_ever_unlimited: bool,
}

impl Pace {
    /// By the settings, and by what has been measured.
    pub fn now(owner: &Owner) -> Self {
        let Settings { upload, download, .. } = &*owner.host.settings();
        let time = clock::local(owner.host.unix()).unwrap_or_default().datetime();
        Self::of(owner.speed.bytes_per_second(), upload, download, time)
    }

    fn of(measured: Option<u64>, upload: &Schedule, download: &Schedule, now: DateTime) -> Self {
        let cap = |step: u64| {
            let time = now.saturating_add(((step * STEP_MINUTES) as i64).minutes());
            if download.at(time) == Cap::Paused { Cap::Paused } else { upload.at(time) }
        };
        let caps: Vec<Cap> = (0..STEPS_A_WEEK).map(cap).collect();
        let speed = |cap: &Cap| match *cap {
            Cap::Paused => 0,
            Cap::Unlimited => measured.unwrap_or(ASSUMED_BYTES_PER_SECOND),
            Cap::BytesPerSecond(cap) => cap.min(measured.unwrap_or(cap)),
        };
        let is_ever_unlimited = caps.contains(&Cap::Unlimited);
        Self { measured, week: caps.iter().map(speed).collect(), is_ever_unlimited }
    }

    /// Bytes a second under the cap in force, or after the pause that is; `None` until measured.
    pub fn speed(&self) -> Option<u64> {
        self.measured.and(self.week.iter().copied().find(|speed| *speed > 0))
    }

    /// Whether the times rest on a guess at the line.
    pub fn is_assumed(&self) -> bool {
        self.measured.is_none() && self.is_ever_unlimited
    }

    /// Seconds until so many bytes have left; `None` if the line is always paused.
    pub fn seconds(&self, bytes: u64) -> Option<u64> {
        let step = u128::from(STEP_MINUTES * 60);
        let weekly: u128 = self.week.iter().map(|speed| u128::from(*speed) * step).sum();
        let Some(last) = u128::from(bytes).checked_sub(1) else { return Some(0) };
        let weeks = last.checked_div(weekly)?;
        let mut left = u128::from(bytes) - weeks * weekly;
        let mut seconds = weeks * u128::from(STEPS_A_WEEK) * step;
        for speed in self.week.iter().map(|speed| u128::from(*speed)) {
            if left <= speed * step {
                return u64::try_from(seconds + left.div_ceil(speed)).ok();
            }
            (left, seconds) = (left - speed * step, seconds + step);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hours(measured: Option<u64>, upload: &str, gigabytes: u64) -> Option<u64> {
        let [upload, download] = [upload, "unlimited"].map(|it| Schedule::parse(it).unwrap());
        let monday = jiff::civil::date(2024, 1, 1).at(0, 0, 0, 0);
        let pace = Pace::of(measured, &upload, &download, monday);
        pace.seconds(gigabytes * 1_000_000_000).map(|seconds| seconds / 3600)
    }

    #[test]
    fn the_time_follows_the_line_the_caps_and_the_pauses() {
        assert_eq!(hours(None, "unlimited", 900), Some(100));
        assert_eq!(hours(Some(1_000_000), "5MB/s", 900), Some(250));
        assert_eq!(hours(None, "5MB/s", 900), Some(50));
        assert_eq!(hours(None, "1MB/s, 00:00-18:00 paused", 36), Some(46));
        assert_eq!(hours(None, "paused", 1), None);
        assert_eq!(hours(None, "paused", 0), Some(0));
    }

    #[test]
    fn the_speed_that_is_shown_is_no_more_than_the_cap() {
        let [upload, download] = ["1MB/s", "unlimited"].map(|it| Schedule::parse(it).unwrap());
        let speed = |measured| Pace::of(measured, &upload, &download, DateTime::default()).speed();
        assert_eq!([None, Some(9), Some(50_000_000)].map(speed), [None, Some(9), Some(1_000_000)]);
    }
}
