//! Whose turn it is to use a limited rate: a token bucket under start-time fair queueing.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use libp2p::PeerId;
use porch_core::limits;

use super::Class;

/// A turn lasts this long, so that it adds little to the line's queue.
const TURN_SECONDS: f64 = 0.004;
/// Short enough that dozens of streams all move within a minute, under the lowest cap.
const TURN_BYTES_MIN: usize = 512;
/// Unused time that may be made up for, since timers fire late on a busy machine.
const BURST_SECONDS: f64 = 0.02;
/// Urgent bytes for each bulk byte. Bulk streams trickle rather than stop and time out.
const URGENT_WEIGHT: u64 = 16;
/// A cap is meant for the line, which also carries packet headers.
const COST_PER_BYTE: f64 = 1.03;

/// The streams that share one place in the queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    pub peer: PeerId,
    pub class: Class,
}

/// Hands out bytes to waiters of type `W`. Times count from any fixed moment.
pub(crate) struct Turns<W> {
    /// Bytes a second; `None` is unlimited.
    rate: Option<u64>,
    /// Negative while the last turn is being paid off.
    tokens: f64,
    refilled: Duration,
    /// By place, then by arrival.
    waiting: BTreeMap<(u64, u64), (usize, W)>,
    arrivals: u64,
    /// The place of the last turn given, and of each flow's next one.
    place: u64,
    next_place: HashMap<Flow, u64>,
}

impl<W> Turns<W> {
    pub fn new() -> Self {
        Self {
            rate: None,
            tokens: 0.0,
            refilled: Duration::ZERO,
            waiting: BTreeMap::new(),
            arrivals: 0,
            place: 0,
            next_place: HashMap::new(),
        }
    }

    pub fn rate(&self) -> Option<u64> {
        self.rate
    }

    pub fn set_rate(&mut self, now: Duration, rate: Option<u64>) {
        self.refill(now);
        self.rate = rate;
    }

    /// Queues for up to `wanted` bytes.
    pub fn join(&mut self, flow: Flow, wanted: usize, waiter: W) {
        let turn = self.rate.map_or(f64::MAX, |rate| rate as f64 * TURN_SECONDS) as usize;
        let bytes = wanted.min(turn.clamp(TURN_BYTES_MIN, limits::SLICE_BYTES));
        if self.next_place.len() > 2 * limits::HOMES_MAX {
            self.next_place.retain(|_, next| *next > self.place);
        }
        let next = self.next_place.entry(flow).or_default();
        let place = self.place.max(*next);
        let weight = if flow.class == Class::Urgent { 1 } else { URGENT_WEIGHT };
        *next = place + bytes as u64 * weight;
        self.arrivals += 1;
        self.waiting.insert((place, self.arrivals), (bytes, waiter));
    }

    /// The waiter whose turn has come, and its bytes.
    pub fn next(&mut self, now: Duration) -> Option<(usize, W)> {
        self.refill(now);
        if self.rate.is_some_and(|rate| rate == 0 || self.tokens < 0.0) {
            return None;
        }
        let ((place, _), (bytes, waiter)) = self.waiting.pop_first()?;
        self.place = place;
        self.tokens -= bytes as f64 * COST_PER_BYTE;
        Some((bytes, waiter))
    }

    /// How long until the next turn; `None` if time alone will not bring one.
    pub fn wait(&self) -> Option<Duration> {
        let rate = self.rate.filter(|&rate| rate > 0 && !self.waiting.is_empty())?;
        Duration::try_from_secs_f64((-self.tokens).max(0.0) / rate as f64).ok()
    }

    /// Forgets the waiters that `keep` rejects.
    pub fn retain(&mut self, keep: impl Fn(&W) -> bool) {
        self.waiting.retain(|_, (_, waiter)| keep(waiter));
    }

    fn refill(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(self.refilled).as_secs_f64();
        self.refilled = now;
        self.tokens = self.rate.map_or(0.0, |rate| {
            (self.tokens + elapsed * rate as f64).min(BURST_SECONDS * rate as f64)
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Bytes that each always-hungry stream gets in a minute.
    fn shares(rate: u64, streams: &[Flow]) -> Vec<f64> {
        let mut turns = Turns::new();
        turns.set_rate(Duration::ZERO, Some(rate));
        streams.iter().enumerate().for_each(|(i, &flow)| turns.join(flow, usize::MAX, i));
        let mut got = vec![0.0; streams.len()];
        for millis in 0..60_000 {
            while let Some((bytes, i)) = turns.next(Duration::from_millis(millis)) {
                got[i] += bytes as f64;
                turns.join(streams[i], usize::MAX, i);
            }
        }
        got
    }

    fn flow(class: Class) -> Flow {
        Flow { peer: PeerId::random(), class }
    }

    #[test]
    fn keeps_the_cap_and_shares_by_friend_not_by_stream() {
        let (oak, elm) = (flow(Class::Bulk), flow(Class::Bulk));
        let got = shares(1_000_000, &[oak, elm, elm, elm]);
        let total: f64 = got.iter().sum();
        assert!((0.96..1.0).contains(&(total / 60e6)), "{total}");
        assert!((0.49..0.51).contains(&(got[0] / total)), "{got:?}");
    }

    #[test]
    fn urgent_goes_first_and_bulk_still_trickles() {
        let mut streams = vec![flow(Class::Urgent)];
        streams.extend((0..32).map(|_| flow(Class::Bulk)));
        let got = shares(10_000, &streams);
        assert!(got[1..].iter().all(|&bulk| bulk > 5_000.0 && bulk * 14.0 < got[0]), "{got:?}");
    }

    #[test]
    fn a_pause_gives_nothing() {
        assert_eq!(shares(0, &[flow(Class::Urgent)]), [0.0]);
    }
}
