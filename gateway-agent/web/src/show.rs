//! Values in words. Templates pass every argument by reference.

use std::time::Duration;

use porch_control::status::{Presence, Verdict, text};
use porch_core::units;
use porch_host::clock;
pub use porch_page::show::{Failure, Fields, Notice, Page, render, sentence};

/// "1.5 GiB".
pub fn size(bytes: &u64) -> String {
    units::size(*bytes)
}

/// "2 snapshots".
pub fn count(number: &u64, noun: &str) -> String {
    porch_core::text::count(*number, noun)
}

/// "2026-03-01 14:05", in the gateway's time zone.
pub fn date(unix: &u64) -> String {
    clock::show(*unix)
}

/// "3 hours ago".
pub fn ago(unix: &u64) -> String {
    match clock::unix().checked_sub(*unix) {
        Some(0..60) => "just now".to_owned(),
        Some(60..120) => "a minute ago".to_owned(),
        Some(seconds) => format!("{} ago", units::duration(Duration::from_secs(seconds))),
        None => date(unix),
    }
}

/// "3 days".
pub fn hours(hours: &u32) -> String {
    units::duration(Duration::from_secs(u64::from(*hours) * 3600))
}

/// "97%", never rounded up to all.
pub fn percent(share: &f64) -> String {
    format!("{}%", (share * 100.0).floor())
}

/// A verdict in a word or two, and its colour.
pub fn verdict(verdict: &Verdict) -> (&'static str, &'static str) {
    let tone = match verdict {
        Verdict::Safe => "good",
        Verdict::Empty | Verdict::Recovering => "idle",
        Verdict::OnGateway | Verdict::Unconfirmed | Verdict::Degraded | Verdict::NeedsAttention => {
            "warn"
        }
        Verdict::Incomplete | Verdict::ShutOut => "bad",
    };
    (text::verdict(*verdict), tone)
}

/// A presence in a word or two, and its colour.
pub fn presence(presence: &Presence) -> (&'static str, &'static str) {
    let tone = match presence {
        Presence::Online => "good",
        Presence::Offline | Presence::Unconfirmed => "warn",
        Presence::TimedOut => "bad",
        Presence::Left | Presence::Revoked => "idle",
    };
    (text::presence(*presence), tone)
}

/// A week of hours as runs: where each starts, its length, and whether the home was online.
pub fn runs(week: &str) -> Vec<(usize, usize, bool)> {
    let mut start = 168usize.saturating_sub(week.len());
    let run = |hours: &[u8]| {
        start += hours.len();
        let mark = hours.first().filter(|mark| **mark != b'?')?;
        Some((start - hours.len(), hours.len(), *mark == b'1'))
    };
    week.as_bytes().chunk_by(|a, b| a == b).filter_map(run).collect()
}

/// A week of hours for those who cannot see its picture.
pub fn week_in_words(week: &str) -> String {
    let (online, offline) = (week.matches('1').count(), week.matches('0').count());
    format!("In the last week: {online} hours online, {offline} offline")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_week_ends_now_and_leaves_unknown_hours_blank() {
        assert_eq!(runs("11?001"), [(162, 2, true), (165, 2, false), (167, 1, true)]);
    }
}
