//! What the planner takes on trust. These are cautious guesses, not measurements.

/// Two weeks: every day of the week has been seen twice.
pub const HISTORY_HOURS_MIN: u32 = 336;

/// A home's blocks last four years: disks die, boxes are reinstalled, and people move on.
pub const HOME_LIFE_YEARS: f64 = 4.0;
/// That guess weighs as much as this many observed departures.
pub const PRIOR_DEPARTURES: f64 = 2.0;
/// Events that strike many homes at once, as (years between them, chance for each home).
pub const SHOCKS: [(f64, f64); 2] = [(10.0, 0.2), (1000.0, 0.5)];
/// Each home starts with a day of half availability, so a short clean record promises little.
pub const PRIOR_HOURS: f64 = 24.0;
/// Absences last a day on average, unless longer ones were measured.
pub const ABSENCE_HOURS: f64 = 24.0;
/// Long absences that end in a return, as (count in a year, mean hours).
pub const HOLIDAYS: (f64, f64) = (12.0, 168.0);
/// Finding a new friend, or a friend's new disk, takes a month. No wait is taken to be longer.
pub const NEW_HOME_HOURS: f64 = 720.0;
/// 10 Mbit/s, a modest home uplink, in bytes a second.
pub const UPLINK: u64 = 1_250_000;
/// Home lines receive faster than they send.
pub const DOWNLINK_PER_UPLINK: f64 = 4.0;
/// A repair burst should be over in three days, well before the next home is likely to go.
pub const BURST_HOURS: u64 = 72;
/// Hours of joint observation below which the last week says nothing about a set of holders.
pub const JOINT_HOURS_MIN: usize = 24;
/// Beyond this many holders, treating them as one cluster gives a useless bound.
pub const POOLED_HOLDERS_MAX: u16 = 128;
