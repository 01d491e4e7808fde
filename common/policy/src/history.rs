//! What one observer has seen of one node, a home or a lending device, hour by hour.

use std::collections::VecDeque;

use serde::{Deserialize, Deserializer, Serialize, de::Error as _};

/// Policy hours in a week.
pub const WEEK_HOURS: u32 = 168;

const VERSION: u8 = 1;
/// More than fit in a week, even for a node that flaps every hour.
const ABSENCES_MAX: usize = 96;
/// Habits from more than a season ago say little about today.
const MEMORY_HOURS: u32 = 13 * WEEK_HOURS;

/// A node's availability. It takes under a kilobyte however long the node is watched.
#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
pub struct History {
    version: Version,
    /// Hours recorded, observed or not.
    clock: u32,
    observed: u32,
    /// Observed hours since the node was last seen.
    silent: u32,
    written_off: bool,
    /// The mean of the observed hours, in which old ones fade.
    online_share: f64,
    recent_observed: RecentHours,
    recent_online: RecentHours,
    /// Absences that ended in a return, oldest first.
    absences: VecDeque<Absence>,
}

impl History {
    /// Adds one policy hour. `None` counts against nobody: we were off or cut off, or the absence
    /// was announced.
    pub fn record(&mut self, seen: Option<bool>) {
        self.clock = self.clock.saturating_add(1);
        self.recent_observed.push(seen.is_some());
        self.recent_online.push(seen == Some(true));
        let Some(online) = seen else { return };
        self.observed = self.observed.saturating_add(1);
        let weight = f64::from(self.observed.min(MEMORY_HOURS));
        self.online_share += (f64::from(u8::from(online)) - self.online_share) / weight;
        if !online {
            self.silent = self.silent.saturating_add(1);
            return;
        }
        if self.silent > 0 {
            self.absences.push_back(Absence(self.silent, self.clock));
        }
        (self.silent, self.written_off) = (0, false);
        while let Some(&Absence(_, ended)) = self.absences.front()
            && (self.absences.len() > ABSENCES_MAX
                || self.clock.saturating_sub(ended) > MEMORY_HOURS)
        {
            self.absences.pop_front();
        }
    }

    /// Observed hours since the node was last seen; 0 if it was online at the last look.
    pub fn silent_hours(&self) -> u32 {
        self.silent
    }

    /// Hours in which we could tell whether the node was online.
    pub fn observed_hours(&self) -> u32 {
        self.observed
    }

    /// The share of observed hours that the node was online, mostly over the last three months.
    pub fn availability(&self) -> Option<f64> {
        (self.observed > 0).then(|| self.online_share.clamp(0.0, 1.0))
    }

    /// The last 168 hours, oldest first.
    pub fn last_week(&self) -> Vec<Option<bool>> {
        (0..WEEK_HOURS).rev().map(|hours| self.seen_ago(hours)).collect()
    }

    /// What was recorded `hours` before the latest hour. It reaches back eight days.
    pub fn seen_ago(&self, hours: u32) -> Option<bool> {
        self.recent_observed.get(hours).then(|| self.recent_online.get(hours))
    }

    /// Marks the current absence as timed out. Until the node returns, it counts as a departure
    /// for good when return rates are learnt.
    pub fn write_off(&mut self) {
        self.written_off = self.silent > 0;
    }

    /// Whether the current absence was written off. Being seen again clears it.
    pub fn is_written_off(&self) -> bool {
        self.written_off
    }

    /// The lengths in hours of the remembered absences that ended in a return, oldest first.
    pub fn absences(&self) -> impl Iterator<Item = u32> + Clone {
        self.absences.iter().map(|&Absence(hours, _)| hours)
    }

    /// Those of [`Self::absences`] that ended in the last week.
    pub fn absences_last_week(&self) -> impl Iterator<Item = u32> + Clone {
        let since = self.clock.saturating_sub(WEEK_HOURS);
        self.absences.iter().filter(move |absence| absence.1 > since).map(|absence| absence.0)
    }
}

/// Its length in hours, and the clock at its end.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Absence(u32, u32);

/// A bit for each hour, the latest lowest. The words are narrow enough for any JSON reader.
#[derive(Debug, Default, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct RecentHours([u32; 6]);

impl RecentHours {
    fn push(&mut self, bit: bool) {
        let mut carry = u32::from(bit);
        for word in &mut self.0 {
            (*word, carry) = (*word << 1 | carry, *word >> 31);
        }
    }

    fn get(&self, hours_ago: u32) -> bool {
        self.0.get(hours_ago as usize / 32).is_some_and(|word| word >> (hours_ago % 32) & 1 == 1)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
struct Version(u8);

impl Default for Version {
    fn default() -> Self {
        Self(VERSION)
    }
}

impl<'de> Deserialize<'de> for Version {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u8::deserialize(deserializer)? {
            version @ ..=VERSION => Ok(Self(version)),
            newer => Err(D::Error::custom(format!(
                "this availability history has format version {newer}, written by a newer Porch; \
                 upgrade Porch here"
            ))),
        }
    }
}
