//! Recent measurements, for plots and for times remaining. They are kept in memory only.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crate::controls::Controls;
use anyhow::Result;
use porch_control::activity::Gauges;

/// The time between two samples: an hour of them is kept.
pub const INTERVAL: Duration = Duration::from_secs(5);
/// The same for the samples that span a day.
const DAY_INTERVAL: Duration = Duration::from_secs(120);
const SAMPLES_KEPT: usize = 720;
/// Samples over which the speed of a link is taken: a minute.
const SPEED_SAMPLES: usize = 12;
/// Repairs end in lumps, so their speed is taken over ten minutes.
const REPAIR_SAMPLES: usize = 120;

/// The gateway at one moment, in bytes.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub at: Instant,
    pub sent: u64,
    pub received: u64,
    /// In the buffer: this home's data, and friends' blocks.
    pub own: u64,
    pub friends: u64,
    /// Blocks that repair is due to place.
    pub repair_due: u64,
}

impl Sample {
    /// Measures now.
    pub fn take(gateway: &dyn Controls) -> Result<Self> {
        let Gauges { sent, received, own, friends, repair_due } = gateway.gauges()?;
        Ok(Self { at: Instant::now(), sent, received, own, friends, repair_due })
    }
}

/// Bytes a second, lately.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Speeds {
    pub sending: f64,
    pub receiving: f64,
    pub repairing: f64,
}

/// The samples of the last hour and of the last day, oldest first.
#[derive(Default)]
pub struct History {
    pub hour: VecDeque<Sample>,
    pub day: VecDeque<Sample>,
}

impl History {
    /// Takes in the latest sample.
    pub fn add(&mut self, sample: Sample) {
        let is_due = self.day.back().is_none_or(|last| sample.at - last.at >= DAY_INTERVAL);
        for samples in [&mut self.hour].into_iter().chain(is_due.then_some(&mut self.day)) {
            samples.drain(..(samples.len() + 1).saturating_sub(SAMPLES_KEPT));
            samples.push_back(sample);
        }
    }

    /// The speeds up to `now`. Idle time before the work is left out, or every estimate would start
    /// far too long.
    pub fn speeds(&self, now: Sample) -> Speeds {
        let link = |count: fn(&Sample) -> u64| {
            let steps = self
                .steps(now, SPEED_SAMPLES, |then, next| count(next).saturating_sub(count(then)));
            let most = steps.iter().map(|(_, moved)| *moved).max().unwrap_or(0);
            // The last step may have only just begun, and the first busy one was partly idle.
            let whole = &steps[..steps.len().saturating_sub(1)];
            let idle = whole.iter().rposition(|(_, moved)| *moved <= most / 20);
            let start =
                idle.map_or(0, |idle| if idle + 2 < whole.len() { idle + 2 } else { idle + 1 });
            speed(&steps[start..], now)
        };
        let repairs = self.steps(now, REPAIR_SAMPLES, |then, next| {
            then.repair_due.saturating_sub(next.repair_due)
        });
        let start =
            repairs.iter().rposition(|(then, _)| then.repair_due == 0).map_or(0, |idle| idle + 1);
        Speeds {
            sending: link(|at| at.sent),
            receiving: link(|at| at.received),
            repairing: speed(&repairs[start..], now),
        }
    }

    /// Each of the last samples, with the bytes moved from it to the next.
    fn steps(
        &self,
        now: Sample,
        samples: usize,
        moved: impl Fn(&Sample, &Sample) -> u64,
    ) -> Vec<(Sample, u64)> {
        let recent = self.hour.iter().skip(self.hour.len().saturating_sub(samples));
        let next = recent.clone().skip(1).chain([&now]);
        recent.zip(next).map(|(then, next)| (*then, moved(then, next))).collect()
    }
}

fn speed(steps: &[(Sample, u64)], now: Sample) -> f64 {
    let span = steps
        .first()
        .map_or(Duration::ZERO, |(first, _)| now.at.saturating_duration_since(first.at));
    steps.iter().map(|(_, moved)| *moved as f64).sum::<f64>() / span.as_secs_f64().max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn speeds_leave_out_the_idle_time_before_and_history_is_bounded() {
        let (mut history, start) = (History::default(), Instant::now());
        let sample = |step: u32| {
            let busy = u64::from(step.saturating_sub(29_997));
            let (at, sent) = (start + INTERVAL * step, u64::from(step) + busy * 4999);
            Sample {
                at,
                sent,
                received: 0,
                own: 0,
                friends: 0,
                repair_due: if step < 29_997 { 0 } else { 900 - busy * 50 },
            }
        };
        (0..30_000).for_each(|step| history.add(sample(step)));
        assert_eq!(
            history.speeds(sample(30_000)),
            Speeds { sending: 1000.0, receiving: 0.0, repairing: 10.0 }
        );
        assert_eq!((history.hour.len(), history.day.len()), (SAMPLES_KEPT, SAMPLES_KEPT));
    }
}
