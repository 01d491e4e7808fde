//! How fast blocks leave while any are leaving.

use std::{
    io::{self, Read},
    time::Duration,
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_host::catalogue::facts;
use rusqlite::Connection;
use tokio::time::Instant;

const FACT: &str = "upload speed";
/// What was sent this long ago counts for a third, in time spent sending.
const MEMORY_SECONDS: f64 = 600.0;
/// Until one of these is reached, full buffers would pass for speed.
const SECONDS_MIN: f64 = 10.0;
const BYTES_MIN: f64 = 64e6;

/// The uplink as this gateway has found it.
pub struct Speed(Mutex<State>);

struct State {
    /// What an earlier run measured.
    earlier: Option<u64>,
    bytes: f64,
    seconds: f64,
    senders: u32,
    counted_until: Instant,
}

/// A block that is leaving. Time counts for as long as there is one.
pub struct Measured<'a, R> {
    speed: &'a Speed,
    block: R,
}

impl State {
    fn pass(&mut self, span: Duration) {
        let weight = (-span.as_secs_f64() / MEMORY_SECONDS).exp();
        self.bytes *= weight;
        self.seconds = self.seconds * weight + MEMORY_SECONDS * (1.0 - weight);
    }

    fn bytes_per_second(&self) -> Option<u64> {
        let is_enough = self.seconds >= SECONDS_MIN || self.bytes >= BYTES_MIN;
        let now = is_enough.then(|| (self.bytes / self.seconds.max(0.001)) as u64);
        now.filter(|speed| *speed > 0).or(self.earlier)
    }
}

impl Speed {
    /// Takes up the last measurement.
    pub fn load(db: &Connection) -> Result<Self> {
        let (earlier, counted_until) = (facts::get(db, FACT)?, Instant::now());
        Ok(Self(Mutex::new(State { earlier, bytes: 0.0, seconds: 0.0, senders: 0, counted_until })))
    }

    /// Keeps the measurement for the next run.
    pub fn save(&self, db: &Connection) -> Result<()> {
        self.bytes_per_second().map_or(Ok(()), |speed| facts::set(db, FACT, &speed))
    }

    /// `None` until enough has been sent to tell.
    pub fn bytes_per_second(&self) -> Option<u64> {
        self.update(|state| state.bytes_per_second())
    }

    /// Counts the bytes of `block` as they are read.
    pub fn measure<R>(&self, block: R) -> Measured<'_, R> {
        self.update(|state| state.senders += 1);
        Measured { speed: self, block }
    }

    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let (state, now) = (&mut *self.0.lock(), Instant::now());
        let span = now.saturating_duration_since(std::mem::replace(&mut state.counted_until, now));
        if state.senders > 0 {
            state.pass(span);
        }
        change(state)
    }
}

impl<R: Read> Read for Measured<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.block.read(into)?;
        self.speed.update(|state| state.bytes += len as f64);
        Ok(len)
    }
}

impl<R> Drop for Measured<'_, R> {
    fn drop(&mut self) {
        self.speed.update(|state| state.senders -= 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_burst_is_no_measurement_and_an_old_speed_fades() {
        let counted_until = Instant::now();
        let mut state =
            State { earlier: None, bytes: 6e6, seconds: 0.0, senders: 0, counted_until };
        let mut send = |seconds: u32, speed: f64| {
            for _ in 0..seconds {
                state.pass(Duration::from_secs(1));
                state.bytes += speed;
            }
            state.bytes_per_second().map(|speed| (speed + 50_000) / 100_000)
        };
        assert_eq!([send(5, 2.5e6), send(300, 2.5e6), send(3600, 1e6)], [None, Some(25), Some(10)]);
    }
}
