//! Chooses the upload rate that keeps the line full and its queue short.
//!
//! As in LEDBAT, the queue is the one-way delay less the least delay seen lately. The rate is
//! steered by that queue and by how fast it grows.

use std::{collections::HashMap, hash::Hash};

/// The queue to aim at, in seconds. Calls suffer from about 100 ms.
const TARGET: f64 = 0.02;
/// Bytes a second to start with: half a Mbit/s.
const RATE_START: f64 = 64e3;
/// A backup goes on, however busy the line is.
const RATE_MIN: f64 = 16e3;
/// One step changes the rate by this part of what would bring the queue to its target in a step.
const STEERING: f64 = 0.04;
/// The same, for the part of a queue that is beyond twice the target.
const STEERING_FAR: f64 = 0.1;
/// The part of the queue's growth that one step takes off the rate.
const DAMPING: f64 = 0.3;
/// The most that one step takes off. A single lost probe looks like a long queue.
const CUT_MAX: f64 = 0.3;
/// Steps with an empty queue after which the line is taken to have more room, and the growth of
/// each step that is gradually reached from then on.
const CALM_STEPS: u32 = 8;
const GROWTH: f64 = 0.15;
/// Seconds between steps at half rate. They empty the queue, so that the least delay is true.
const DRAIN_EVERY: f64 = 10.0;
/// Steps after a drain whose delays still show it.
const DRAIN_SHADOW: u32 = 3;
/// Seconds for which a least delay counts, at least; twice this at most. Two clocks drift apart by
/// a few milliseconds in that time.
const MEMORY: f64 = 45.0;

/// The delays seen towards one friend. They include the unknown offset between two clocks.
struct Path {
    /// The least of this period and of the one before.
    least: [f64; 2],
    period_began: f64,
    first_seen: f64,
    last_seen: f64,
    /// The least since the last step.
    fresh: Option<f64>,
}

/// Times are seconds from any fixed moment; `P` names a path.
pub(crate) struct Governor<P> {
    paths: HashMap<P, Path>,
    rate: f64,
    queue: f64,
    stepped: f64,
    calm: u32,
    drained: f64,
    shadow: u32,
}

impl<P: Hash + Eq> Governor<P> {
    pub fn new() -> Self {
        Self {
            paths: HashMap::new(),
            rate: RATE_START,
            queue: 0.0,
            stepped: 0.0,
            calm: 3 * CALM_STEPS,
            drained: 0.0,
            shadow: 0,
        }
    }

    /// The rate at which to begin sending after a rest.
    pub fn resume(&mut self, now: f64) -> u64 {
        self.paths.retain(|_, path| now - path.last_seen < MEMORY);
        if self.paths.is_empty() {
            *self = Self { drained: now, ..Self::new() };
        }
        self.stepped = now;
        self.rate as u64
    }

    pub fn sample(&mut self, now: f64, path: P, delay: f64) {
        let path = self.paths.entry(path).or_insert(Path {
            least: [delay; 2],
            period_began: now,
            first_seen: now,
            last_seen: now,
            fresh: None,
        });
        if now - path.period_began > MEMORY {
            (path.least, path.period_began) = ([delay, path.least[0]], now);
        }
        path.least[0] = path.least[0].min(delay);
        path.fresh = Some(path.fresh.map_or(delay, |fresh| fresh.min(delay)));
        path.last_seen = now;
    }

    /// The next rate, given the bytes sent since the last step; `None` until there is news.
    pub fn step(&mut self, now: f64, sent: u64) -> Option<u64> {
        let queue = self.take_queue(now)?;
        let elapsed = (now - self.stepped).max(1e-3);
        let growth = (queue - self.queue) / elapsed;
        (self.stepped, self.queue) = (now, queue);
        if self.shadow > 0 && queue < 2.0 * TARGET {
            self.shadow -= 1;
            return Some(self.rate as u64);
        }
        self.calm = if queue < TARGET / 4.0 { self.calm.saturating_add(1) } else { 0 };
        let most = 1.0 + GROWTH.min(TARGET / elapsed);
        let factor = if self.calm >= CALM_STEPS {
            let boldness = f64::from(self.calm - CALM_STEPS + 1) / f64::from(2 * CALM_STEPS);
            1.0 + (most - 1.0) * boldness.min(1.0)
        } else {
            let excess = (queue - 2.0 * TARGET).max(0.0);
            let change = (STEERING * (TARGET - queue) - STEERING_FAR * excess) / elapsed;
            (1.0 + change - DAMPING * growth).clamp(1.0 - CUT_MAX, most)
        };
        // A rate that is not being used has not been shown to fit.
        if factor < 1.0 || sent as f64 > 0.6 * self.rate * elapsed {
            self.rate = (self.rate * factor).max(RATE_MIN);
        }
        if now - self.drained > DRAIN_EVERY {
            (self.drained, self.shadow) = (now, DRAIN_SHADOW);
            return Some((self.rate / 2.0) as u64);
        }
        Some(self.rate as u64)
    }

    /// Our own uplink's queue shows on every path, so it is the least of them. A path first seen
    /// since the last drain may never have been seen without it, and counts only for want of others.
    fn take_queue(&mut self, now: f64) -> Option<f64> {
        self.paths.retain(|_, path| now - path.last_seen < MEMORY);
        let queues = self.paths.values_mut().filter_map(|path| {
            let queue = path.fresh.take()? - path.least[0].min(path.least[1]);
            Some((path.first_seen > self.drained + 1.0, queue))
        });
        queues.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(_, queue)| queue)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    /// Two minutes on a line with an endless queue, where `other` bytes a second join after one.
    /// Returns the part of the free room that was used, and the queue that 95% of moments stay under.
    fn simulate(capacity: f64, round_trip: f64, other: f64) -> (f64, f64) {
        let mut random = StdRng::seed_from_u64(1);
        let mut governor = Governor::new();
        let mut rate = governor.resume(0.0) as f64;
        let (mut queue, mut unreported, mut total, mut room) = (0.0_f64, 0.0, 0.0, 0.0);
        let (mut probe, mut next_probe, mut queues) = (None, 0.0, Vec::new());
        for millis in 1..120_000 {
            let now = f64::from(millis) / 1e3;
            let other = if now > 60.0 { other } else { 0.0 };
            queue = (queue + ((rate + other) / capacity - 1.0) / 1e3).max(0.0);
            unreported += rate / 1e3;
            total += rate;
            room += capacity - other;
            queues.push(queue);
            match probe {
                Some((back, delay)) if now >= back => {
                    // The friend's clock is far off, and drifts.
                    governor.sample(now, (), delay - 5e3 + now * 5e-5);
                    (probe, next_probe) = (None, now + 0.02);
                }
                None if now >= next_probe => {
                    let delay = queue + random.random_range(0.0..0.004);
                    probe = Some((now + round_trip + delay, delay));
                }
                _ => {}
            }
            if millis % 100 == 0
                && let Some(next) = governor.step(now, unreported as u64)
            {
                (rate, unreported) = (next as f64, 0.0);
            }
        }
        queues.sort_by(f64::total_cmp);
        (total / room, queues[queues.len() * 95 / 100])
    }

    #[test]
    fn fills_thin_and_fat_lines_with_a_short_queue_and_makes_room_for_a_call() {
        for capacity in [125e3, 2.5e6, 25e6] {
            for round_trip in [0.005, 0.04, 0.15] {
                for other in [0.0, capacity / 3.0] {
                    let (used, queue) = simulate(capacity, round_trip, other);
                    let case =
                        format!("{capacity} B/s, {round_trip} s, {other}: {used}, {queue} s");
                    assert!(used > 0.85 && queue < 0.05, "{case}");
                }
            }
        }
    }
}
