//! A circle's rates of absence, departure and repair, and the chain of one cluster under them.

use porch_policy::{
    code::Code,
    history::{History, WEEK_HOURS},
    repair,
};

use super::{Circle, Holding, assumptions::*};
use crate::{
    YEAR_HOURS,
    chain::Chain,
    error::Result,
    math::{add_scaled, binomial, poisson_binomial, tail},
};

/// What history and priors together say.
#[derive(Clone)]
pub struct Rates<'a> {
    pub circle: &'a Circle,
    /// The median over the homes.
    pub observed_hours: u32,
    /// By home.
    pub availability: Vec<f64>,
    pub mean_availability: f64,
    /// For each home.
    pub departures_a_year: f64,
    /// Bytes a second.
    pub uplink: f64,
    /// The most that one home holds for us.
    pub seat_bytes: f64,
    pub usable_homes: usize,
    absence_hours: f64,
    /// By home, the chance that its present silence is for good.
    gone: Vec<f64>,
}

impl<'a> Rates<'a> {
    pub fn of(circle: &'a Circle) -> Self {
        let histories = || circle.homes.iter().map(|home| &home.history);
        let mut observed: Vec<_> = histories().map(History::observed_hours).collect();
        observed.sort_unstable();
        let availability: Vec<_> = histories().map(cautious_availability).collect();
        let watched = histories().chain(&circle.departed).map(observed_years).sum::<f64>();
        let departures_a_year = ((PRIOR_DEPARTURES + circle.departed.len() as f64)
            / (PRIOR_DEPARTURES * HOME_LIFE_YEARS + watched))
            .max(1.0 / HOME_LIFE_YEARS);
        // A wait more likely falls in a long absence than in a short one.
        let absences = || histories().flat_map(History::absences).map(f64::from);
        let absence = absences().map(|hours| hours * hours).sum::<f64>()
            / (2.0 * absences().sum::<f64>()).max(1.0);
        let least_k = circle.holdings.iter().map(|holding| holding.code.k).min();
        let gone = |home: &super::Home| {
            if home.online { 0.0 } else { chance_gone(&home.history, departures_a_year) }
        };
        Self {
            circle,
            observed_hours: observed.get(observed.len() / 2).copied().unwrap_or(0),
            mean_availability: availability.iter().sum::<f64>() / availability.len() as f64,
            availability,
            departures_a_year,
            uplink: circle.uplink.unwrap_or(UPLINK).max(1) as f64,
            seat_bytes: circle.stored_bytes as f64 / f64::from(least_k.unwrap_or(circle.code.k)),
            usable_homes: circle.homes.iter().filter(|home| home.usable).count(),
            absence_hours: absence.max(ABSENCE_HOURS),
            gone: circle.homes.iter().map(gone).collect(),
        }
    }

    /// The same circle, had no home ever been away or left.
    pub fn flawless(&self) -> Self {
        Self { mean_availability: 1.0, departures_a_year: 1.0 / HOME_LIFE_YEARS, ..self.clone() }
    }

    /// Up to n usable homes, spread evenly from the least available to the most.
    pub fn typical_holders(&self, code: Code) -> Vec<usize> {
        let homes = &self.circle.homes;
        let mut usable: Vec<_> = (0..homes.len()).filter(|&home| homes[home].usable).collect();
        usable.sort_by(|&a, &b| self.availability[a].total_cmp(&self.availability[b]));
        let count = usable.len().min(code.n.into());
        (0..count).map(|seat| usable[(2 * seat + 1) * usable.len() / (2 * count)]).collect()
    }

    pub fn upload_hours(&self, bytes: f64) -> f64 {
        bytes / self.uplink / 3600.0
    }

    /// The mean wait for something that holds this share of the time.
    pub fn wait_hours(&self, share: f64) -> f64 {
        (self.absence_hours * (1.0 - share) / share).min(NEW_HOME_HOURS)
    }

    /// The blocks at which the circle's policy starts to repair.
    pub fn threshold(&self, code: Code) -> u16 {
        if self.circle.lazy_repair { repair::threshold(code) } else { code.n - 1 }
    }

    /// The lesser of what independent homes would give and what the last week showed, since homes
    /// that go dark together are worse than their separate records.
    pub fn restore_chance(&self, Holding { code, holders }: &Holding) -> f64 {
        let chances: Vec<_> =
            holders.iter().map(|&home| self.availability[home] * (1.0 - self.gone[home])).collect();
        let independent = tail(&poisson_binomial(&chances), code.k.into());
        let (mut known, mut enough) = (0, 0);
        for hours in 0..WEEK_HOURS {
            let seen = holders.iter().map(|&home| self.circle.homes[home].history.seen_ago(hours));
            let online = seen.clone().filter(|&seen| seen == Some(true)).count();
            let unknown = seen.filter(Option::is_none).count();
            if online >= code.k.into() || online + unknown < code.k.into() {
                known += 1;
                enough += usize::from(online >= code.k.into());
            }
        }
        let shown = if known < JOINT_HOURS_MIN { 1.0 } else { enough as f64 / known as f64 };
        independent.min(shown)
    }

    /// The chance of loss within a year, starting from k blocks, k + 1 and so on up to n.
    /// Repair needs a spare home once the circle is down to `homes_needed`.
    pub fn loss_by_level(&self, code: Code, threshold: u16, homes_needed: u16) -> Result<Vec<f64>> {
        let (k, n) = (usize::from(code.k), usize::from(code.n));
        let spare_homes = self.usable_homes.saturating_sub(homes_needed.into());
        let departures = binomial(self.usable_homes, -(-self.departures_a_year).exp_m1());
        let replace_hours =
            f64::from(self.circle.timeout_hours) + NEW_HOME_HOURS * tail(&departures, spare_homes);
        // The helpers send their blocks, then the new one goes out.
        let transfer_hours = 2.0 * self.upload_hours(self.seat_bytes) / self.mean_availability;
        let mut chain = Chain::new(n - k + 1);
        for (level, blocks) in (k..=n).enumerate() {
            let mut drops = vec![0.0; blocks + 1];
            drops[1] = blocks as f64 * self.departures_a_year;
            for (years, share) in SHOCKS {
                add_scaled(&mut drops, 1.0 / years, &binomial(blocks, share));
            }
            for (count, rate) in drops.into_iter().enumerate().skip(1) {
                match level.checked_sub(count) {
                    Some(lower) => chain.moves[level][lower] += rate,
                    None => chain.exits[level] += rate,
                }
            }
            if blocks <= threshold.into() && blocks < n {
                let helpers = tail(&binomial(blocks, self.mean_availability), k);
                // Timeouts run side by side; transfers share one line. Probes are an hour apart.
                let hours =
                    replace_hours / (n - blocks) as f64 + self.wait_hours(helpers) + transfer_hours;
                chain.moves[level][level + 1] = YEAR_HOURS / hours.max(1.0);
            }
        }
        chain.exit_chances(1.0)
    }

    /// Weighs `by_level` by how many of the holders are still there, of which `k` are needed.
    pub fn loss_from_now(&self, by_level: &[f64], holders: &[usize], k: usize) -> f64 {
        let gone: Vec<_> = holders.iter().map(|&home| self.gone[home]).collect();
        let loss = |gone: usize| match (holders.len() - gone).checked_sub(k) {
            Some(level) => by_level.get(level).or(by_level.last()).copied().unwrap_or(1.0),
            None => 1.0,
        };
        poisson_binomial(&gone).iter().enumerate().map(|(gone, chance)| chance * loss(gone)).sum()
    }
}

fn observed_years(history: &History) -> f64 {
    f64::from(history.observed_hours()) / YEAR_HOURS
}

fn cautious_availability(history: &History) -> f64 {
    let hours = f64::from(history.observed_hours());
    (history.availability().unwrap_or(0.0) * hours + PRIOR_HOURS / 2.0) / (hours + PRIOR_HOURS)
}

/// Departures, as a share of all the silences that last this long.
fn chance_gone(history: &History, departures_a_year: f64) -> f64 {
    let silent = history.silent_hours();
    let as_long = history.absences().filter(|&hours| hours >= silent).count() as f64;
    let measured = if as_long > 0.0 { as_long / observed_years(history) } else { 0.0 };
    let (holidays, holiday_hours) = HOLIDAYS;
    let returns = measured + holidays * (-f64::from(silent) / holiday_hours).exp();
    departures_a_year / (departures_a_year + returns)
}
