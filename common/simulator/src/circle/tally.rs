//! What a run counts.

use std::iter::Sum;

/// The counts of one circle, or the sum of several.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Tally {
    /// Stripes times hours counted.
    pub stripe_hours: u64,
    /// Those with fewer than k blocks online.
    pub unavailable_hours: u64,
    /// Those with fewer than n blocks placed.
    pub degraded_hours: u64,
    /// Blocks whose holder was written off.
    pub written_off: u64,
    /// Those that came back.
    pub reintegrated: u64,
    /// Blocks rebuilt.
    pub rebuilt: u64,
    /// Blocks sent between homes to rebuild them.
    pub moved: u64,
    /// Blocks sent to another home by shuffling.
    pub shuffled: u64,
    /// Stripes left with fewer than k blocks in existence.
    pub lost: u64,
    /// Departures that cost an owner stripes, counted once for each owner.
    pub loss_events: u64,
    /// `moved`, by circle and hour.
    pub traffic: Moments,
    /// Stripes due for repair, by circle and hour.
    pub backlog: Moments,
}

impl Tally {
    /// The share of the time that a stripe cannot be read.
    pub fn unavailability(&self) -> f64 {
        self.unavailable_hours as f64 / self.stripe_hours as f64
    }

    /// A count for each stripe and year.
    pub fn per_stripe_year(&self, count: u64) -> f64 {
        count as f64 * porch_models::YEAR_HOURS / self.stripe_hours as f64
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            stripe_hours: a.stripe_hours + b.stripe_hours,
            unavailable_hours: a.unavailable_hours + b.unavailable_hours,
            degraded_hours: a.degraded_hours + b.degraded_hours,
            written_off: a.written_off + b.written_off,
            reintegrated: a.reintegrated + b.reintegrated,
            rebuilt: a.rebuilt + b.rebuilt,
            moved: a.moved + b.moved,
            shuffled: a.shuffled + b.shuffled,
            lost: a.lost + b.lost,
            loss_events: a.loss_events + b.loss_events,
            traffic: a.traffic.merged(b.traffic),
            backlog: a.backlog.merged(b.backlog),
        })
    }
}

/// Enough of a series to give its mean and spread.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub struct Moments {
    count: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    pub(super) fn add(&mut self, value: u64) {
        let value = value as f64;
        *self = self.merged(Self { count: 1.0, sum: value, squares: value * value });
    }

    fn merged(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            squares: self.squares + other.squares,
        }
    }

    /// The mean.
    pub fn mean(&self) -> f64 {
        self.sum / self.count
    }

    /// The standard deviation over the mean.
    pub fn spread(&self) -> f64 {
        (self.squares / self.count - self.mean().powi(2)).max(0.0).sqrt() / self.mean()
    }
}
