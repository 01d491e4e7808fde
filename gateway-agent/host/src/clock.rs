//! The gateway's two kinds of time.
//!
//! The wall clock is only shown to people. Everything that deletes or writes off counts policy
//! hours, which pass only while the daemon runs, so no jump of the wall clock can hurry them.

use std::{
    path::Path,
    sync::LazyLock,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use jiff::tz::TimeZone;
use porch_core::ids::Stamp;
use porch_store::durable;

/// Where OpenWrt keeps its time zone, as a rule such as `CET-1CEST,M3.5.0,M10.5.0/3`.
const ROUTER_ZONE: &str = "/etc/TZ";

/// The time of one change to the catalogue.
#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub stamp: Stamp,
    pub hour: u64,
    pub unix: u64,
    /// The series in which this run of the daemon numbers its stripes.
    pub series: u64,
}

/// A gateway's sense of time. Spans are measured by tokio's clock, which a runtime can make virtual.
pub trait Clock: Send + Sync {
    /// The wall clock since 1970.
    fn wall(&self) -> Duration;

    /// How long a task that nothing has woken for `quiet` waits before it looks at its timers.
    fn tick(&self, quiet: Duration) -> Duration;
}

/// The machine's own clock.
pub struct SystemClock;

impl Clock for SystemClock {
    fn wall(&self) -> Duration {
        wall()
    }

    /// A timer that the last change started is late by a tenth at most, and an idle router stays idle.
    fn tick(&self, quiet: Duration) -> Duration {
        (quiet / 10).clamp(Duration::from_secs(1), Duration::from_secs(5))
    }
}

/// The wall clock since 1970; zero if it is set earlier.
fn wall() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// The wall clock in Unix seconds.
pub fn unix() -> u64 {
    wall().as_secs()
}

/// A Unix time in the gateway's time zone.
pub fn local(unix: u64) -> Option<jiff::Zoned> {
    let time = i64::try_from(unix).ok().and_then(|unix| jiff::Timestamp::from_second(unix).ok());
    time.map(|time| time.to_zoned(zone()))
}

/// As for a router's other programs, the variable `TZ` comes first and `/etc/localtime` last.
pub fn zone() -> TimeZone {
    // It is a link whose target comes and goes with the router's settings.
    static IS_ROUTER: LazyLock<bool> = LazyLock::new(|| {
        let is_set = std::env::var_os("TZ").is_some_and(|zone| !zone.is_empty());
        !is_set && Path::new(ROUTER_ZONE).symlink_metadata().is_ok()
    });
    let rule = IS_ROUTER.then(|| durable::read_text(ROUTER_ZONE.as_ref()).ok()).flatten();
    rule.and_then(|rule| TimeZone::posix(rule.trim()).ok()).unwrap_or_else(TimeZone::system)
}

/// The same for people.
pub fn show(unix: u64) -> String {
    local(unix)
        .map_or("an unknown time".to_owned(), |time| time.strftime("%Y-%m-%d %H:%M").to_string())
}
