//! The gateway's two kinds of time.
//!
//! The wall clock is only shown to people. Everything that deletes or writes off counts policy
//! hours, which pass only while the daemon runs, so no jump of the wall clock can hurry them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use porch_core::ids::Stamp;

/// The time of one change to the catalogue.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub stamp: Stamp,
    pub hour: u64,
    pub unix: u64,
    /// The series in which this run of the daemon numbers its stripes.
    pub series: u64,
}

/// The wall clock since 1970; zero if it is set earlier.
pub fn wall() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// The wall clock in Unix seconds.
pub fn unix() -> u64 {
    wall().as_secs()
}

/// A Unix time for people, in the gateway's time zone.
pub fn show(unix: u64) -> String {
    let time = i64::try_from(unix).ok().and_then(|unix| jiff::Timestamp::from_second(unix).ok());
    let local = time.map(|time| time.to_zoned(jiff::tz::TimeZone::system()));
    local.map_or("an unknown time".to_owned(), |time| time.strftime("%Y-%m-%d %H:%M").to_string())
}
