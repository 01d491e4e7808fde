//! Made-up traces with a daily rhythm, outages, trips and permanent departures.

use std::ops::Range;

use rand::RngExt;

use super::{HOUR, Node, Trace};
use crate::random::{self, Generator};

const YEAR_HOURS: f64 = 8760.0;
/// A daily node is off for this long each night, by its own habit.
const NIGHT_HOURS: Range<f64> = 6.0..16.0;
/// Nodes go to bed within this window, as if they lived on one continent.
const BEDTIME_HOUR: Range<f64> = 19.0..26.0;
/// The standard deviation of a bedtime or a morning around the habit.
const JITTER_HOURS: f64 = 1.0;
/// Daily nodes that are also off at weekends.
const WEEKDAY_ONLY_SHARE: f64 = 0.25;
const TRIP_HOURS: Range<f64> = 48.0..336.0;

/// How a population behaves. An infinite mean turns that kind of absence off.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Habits {
    /// The share of nodes that are off every night.
    pub daily_share: f64,
    /// The mean time between outages, which is exponential.
    pub hours_between_outages: f64,
    /// The mean outage, which is exponential.
    pub outage_hours: f64,
    /// The mean time between trips of 2 to 14 days.
    pub hours_between_trips: f64,
    /// The mean life of a node, which is exponential. An empty newcomer follows it at once.
    pub life_hours: f64,
}

impl Habits {
    /// Boxes meant to stay on: a fifth are off at night all the same.
    pub const GATEWAYS: Self = Self {
        daily_share: 0.2,
        hours_between_outages: 336.0,
        outage_hours: 4.0,
        hours_between_trips: YEAR_HOURS,
        life_hours: 3.0 * YEAR_HOURS,
    };

    /// Desktops and laptops: most are off at night, and they stay for months only.
    pub const DEVICES: Self = Self {
        daily_share: 0.8,
        hours_between_outages: 72.0,
        outage_hours: 8.0,
        hours_between_trips: 60.0 * 24.0,
        life_hours: 90.0 * 24.0,
    };

    /// Online until it dies, as the models of disk failure assume.
    pub const fn steady(life_hours: f64) -> Self {
        Self {
            daily_share: 0.0,
            hours_between_outages: f64::INFINITY,
            outage_hours: 0.0,
            hours_between_trips: f64::INFINITY,
            life_hours,
        }
    }

    /// A trace in which `homes` nodes are alive at any time.
    pub fn trace(&self, homes: usize, hours: u32, seed: u64) -> Trace {
        let rng = &mut random::stream(seed, 0);
        let (mut nodes, end) = (Vec::new(), f64::from(hours));
        for _ in 0..homes {
            let mut joins = 0.0;
            while joins < end {
                let departs = joins + random::exponential(self.life_hours, rng);
                let periods = self.periods(joins..departs.min(end), rng);
                nodes.push(Node { periods, departs: (departs < end).then(|| seconds(departs)) });
                joins = departs;
            }
        }
        Trace { nodes, seconds: hours * HOUR }
    }

    fn periods(&self, life: Range<f64>, rng: &mut Generator) -> Vec<Range<u32>> {
        let outage = |rng: &mut Generator| random::exponential(self.outage_hours, rng);
        let mut absences = spells(&life, self.hours_between_outages, outage, rng);
        absences.extend(spells(
            &life,
            self.hours_between_trips,
            |r| r.random_range(TRIP_HOURS),
            rng,
        ));
        if rng.random::<f64>() < self.daily_share {
            absences.extend(nights(&life, rng));
        }
        absences.push(life.end..life.end);
        absences.sort_by(|a, b| a.start.total_cmp(&b.start));
        let (mut periods, mut back) = (Vec::new(), life.start);
        for absence in absences {
            periods.push(seconds(back)..seconds(absence.start.min(life.end)));
            back = back.max(absence.end);
        }
        periods.retain(|period| !period.is_empty());
        periods
    }
}

fn spells(
    life: &Range<f64>,
    mean_gap: f64,
    length: impl Fn(&mut Generator) -> f64,
    rng: &mut Generator,
) -> Vec<Range<f64>> {
    let (mut spells, mut start) = (Vec::new(), life.start + random::exponential(mean_gap, rng));
    while start < life.end {
        let end = start + length(rng);
        spells.push(start..end);
        start = end + random::exponential(mean_gap, rng);
    }
    spells
}

fn nights(life: &Range<f64>, rng: &mut Generator) -> Vec<Range<f64>> {
    let (bedtime, night) = (rng.random_range(BEDTIME_HOUR), rng.random_range(NIGHT_HOURS));
    let weekdays_only = rng.random_bool(WEEKDAY_ONLY_SHARE);
    let days = (life.start / 24.0) as i32 - 1..=(life.end / 24.0) as i32;
    let night_of = |day: i32| {
        let start = f64::from(day) * 24.0 + bedtime;
        let weekend = if weekdays_only && day % 7 == 4 { 48.0 } else { 0.0 };
        let end = start + night + weekend + random::normal(JITTER_HOURS, rng);
        start + random::normal(JITTER_HOURS, rng)..end
    };
    days.map(night_of).collect()
}

fn seconds(hours: f64) -> u32 {
    (hours * f64::from(HOUR)) as u32
}
