//! How much may be under way in a tunnel.
//!
//! TCP below sees to congestion and loses nothing, so QUIC's usual rule would fill every buffer on
//! the way, and behind a low cap a request would wait there for minutes. This one goes by delay.

use std::{
    any::Any,
    sync::Arc,
    time::{Duration, Instant},
};

use porch_core::limits::{PACKET_BYTES_MAX, TUNNEL_WINDOW_BYTES};
use quinn::congestion::{Controller, ControllerFactory};
use quinn_proto::RttEstimator;

/// Keeps TCP and a relay fed through their hiccups.
const QUEUE_WANTED: Duration = Duration::from_millis(400);
/// Every second packet is acknowledged at once, so fewer would wait for a timer.
const BYTES_MIN: u64 = 4 * PACKET_BYTES_MAX as u64;

/// In bytes.
#[derive(Debug, Clone, Copy)]
pub struct Window(u64);

impl Default for Window {
    fn default() -> Self {
        Self(BYTES_MIN)
    }
}

impl Window {
    /// Doubles in a round trip while little is queued, and loses a quarter in one while much is.
    fn on_delivered(&mut self, bytes: u64, queued_for: Duration, is_used: bool) {
        let next = match queued_for > QUEUE_WANTED {
            true => self.0.saturating_sub(bytes / 4),
            false if is_used => self.0 + bytes,
            false => self.0,
        };
        self.0 = next.clamp(BYTES_MIN, TUNNEL_WINDOW_BYTES);
    }
}

impl Controller for Window {
    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        self.on_delivered(bytes, now.duration_since(sent).saturating_sub(rtt.min()), !idle);
    }

    fn on_congestion_event(&mut self, _: Instant, _: Instant, _: bool, lost_bytes: u64) {
        self.0 = self.0.saturating_sub(lost_bytes).max(BYTES_MIN);
    }

    fn on_mtu_update(&mut self, _: u16) {}

    fn window(&self) -> u64 {
        self.0
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(*self)
    }

    fn initial_window(&self) -> u64 {
        BYTES_MIN
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

impl ControllerFactory for Window {
    fn build(self: Arc<Self>, _: Instant, _: u16) -> Box<dyn Controller> {
        self.clone_box()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    /// The share of a line that a minute's sending uses, and the longest wait in its queue.
    fn send_over(bytes_a_second: f64, round_trip: f64) -> (f64, f64) {
        let packet = u64::from(PACKET_BYTES_MAX);
        let (mut window, mut flying) = (Window::default(), VecDeque::new());
        let (mut now, mut free_at, mut delivered, mut longest) = (0.0, 0.0_f64, 0, 0.0_f64);
        while now < 60.0 {
            while (flying.len() as u64 + 1) * packet <= window.window() {
                let waits = (free_at - now).max(0.0);
                free_at = now + waits + packet as f64 / bytes_a_second;
                flying.push_back((free_at + round_trip, waits));
            }
            let (acknowledged, waited) = flying.pop_front().unwrap();
            (now, delivered, longest) = (acknowledged, delivered + packet, longest.max(waited));
            window.on_delivered(packet, Duration::from_secs_f64(waited), true);
        }
        (delivered as f64 / now / bytes_a_second, longest)
    }

    #[test]
    fn fills_slow_and_fast_lines_and_keeps_their_queues_short() {
        for rate in [10e3, 100e3, 1e6, 6e6] {
            for round_trip in [0.001, 0.05, 0.3] {
                let (used, longest) = send_over(rate, round_trip);
                assert!(used > 0.95 && longest < 4.0, "{rate} {round_trip}: {used} {longest}");
            }
        }
    }
}
