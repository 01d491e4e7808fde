//! The times of files and snapshots, whose range is wider than any calendar's.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Seconds and nanoseconds since 1970.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub i64, pub u32);

impl Time {
    /// The years 1 to 9999, which both restic and our calendar can write.
    pub const WRITABLE: std::ops::RangeInclusive<i64> = -62_135_596_800..=253_402_000_000;

    /// The time this many nanoseconds after the start of 1970.
    pub fn from_nanoseconds(nanoseconds: i128) -> Self {
        Self(
            nanoseconds.div_euclid(1_000_000_000) as i64,
            nanoseconds.rem_euclid(1_000_000_000) as u32,
        )
    }

    /// The time this many seconds later.
    pub fn plus(self, seconds: i64) -> Self {
        Self(self.0.saturating_add(seconds), self.1)
    }

    /// Whether a file with this time may have been written at `moment` or later. The clock of a file
    /// system lags by a tick, and FAT's by up to two seconds.
    pub fn may_be_from(self, moment: Self) -> bool {
        let nanoseconds = |time: Self| i128::from(time.0) * 1_000_000_000 + i128::from(time.1);
        let lag = if self.1 == 0 { 2_000_000_000 } else { 10_000_000 };
        nanoseconds(self) + lag >= nanoseconds(moment)
    }

    /// The nearest time that has a date.
    pub fn timestamp(self) -> Timestamp {
        let seconds = self.0.clamp(*Self::WRITABLE.start(), *Self::WRITABLE.end());
        Timestamp::new(seconds, self.1.min(999_999_999) as i32).unwrap_or_default()
    }
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        let (seconds, nanoseconds) = (time.as_second(), time.subsec_nanosecond());
        Self(seconds - i64::from(nanoseconds < 0), nanoseconds.rem_euclid(1_000_000_000) as u32)
    }
}

/// For people: in the local zone, to the second.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let local = self.timestamp().to_zoned(jiff::tz::TimeZone::system());
        write!(f, "{}", local.strftime("%Y-%m-%d %H:%M:%S"))
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&self.timestamp())
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        porch_core::text::parsed(from, |text| match text.parse::<Timestamp>() {
            Ok(time) => Ok(time.into()),
            // restic writes times up to the last day of 9999, a little past our calendar.
            Err(_) if text.starts_with("9999-12-3") => Ok(Self(*Self::WRITABLE.end(), 0)),
            Err(error) => Err(error),
        })
    }
}
