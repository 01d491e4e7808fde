//! The devices of a trace, with the gateways and links that it does not record.

use porch_policy::{
    history::History,
    placement::Candidate,
    timeout::{Group, Pool, Rule},
};
use rand::RngExt;

use super::{CODE, Options};
use crate::{
    random,
    trace::{DAY, HOUR, Trace},
};

pub(super) const STEP_SECONDS: u32 = 300;
pub(super) const STEPS_A_DAY: u32 = DAY / STEP_SECONDS;
const STEPS_AN_HOUR: u32 = HOUR / STEP_SECONDS;

/// The published mean, the hours in which the device is up included.
const GATEWAY_AVAILABILITY: f64 = 0.86;
const GATEWAY_OFF_HOURS: f64 = 8.0;
/// Nine uplinks in ten lie within a factor of 2.3 of the median.
const UPLINK_LOG_SPREAD: f64 = 0.5;
/// As on an ADSL or cable line.
const DOWNLINK_PER_UPLINK: f64 = 8.0;

pub(super) struct Network {
    options: Options,
    homes: Vec<Home>,
    /// Verdicts for a stripe that is safe, and so can wait long.
    counted: Vec<Vec<bool>>,
    /// Verdicts for a stripe still being sent, which has no margin.
    awaited: Vec<Vec<bool>>,
}

struct Home {
    /// By step.
    device_up: Vec<bool>,
    gateway_up: Vec<bool>,
    uplink: f64,
}

impl Network {
    pub(super) fn new(trace: &Trace, options: Options, seed: u64) -> Self {
        let rng = &mut random::stream(seed, 1);
        let off_share = ((1.0 - GATEWAY_AVAILABILITY) / (1.0 - trace.availability())).min(0.5);
        let comes_on = 1.0 / (GATEWAY_OFF_HOURS * f64::from(STEPS_AN_HOUR));
        let goes_off = comes_on * off_share / (1.0 - off_share);
        let mut homes = Vec::new();
        for node in &trace.nodes {
            let steps = 0..=trace.seconds / STEP_SECONDS;
            let device_up: Vec<bool> = steps.map(|at| node.is_online(at * STEP_SECONDS)).collect();
            let mut on = rng.random::<f64>() >= off_share;
            let gateway_step = |&device_up: &bool| {
                on ^= rng.random::<f64>() < if on { goes_off } else { comes_on };
                on || device_up
            };
            let gateway_up = device_up.iter().map(gateway_step).collect();
            let uplink = random::log_normal(options.uplink, UPLINK_LOG_SPREAD, rng);
            homes.push(Home { device_up, gateway_up, uplink });
        }
        let [counted, awaited] = [CODE.n, 0].map(|online| judge(&homes, trace.hours(), online));
        Self { options, homes, counted, awaited }
    }

    pub(super) fn assumptions(&self) -> [String; 3] {
        let up = |home: &Home| home.gateway_up.iter().filter(|&&up| up).count() as f64;
        let share: f64 = self.homes.iter().map(|h| up(h) / h.gateway_up.len() as f64).sum();
        [
            format!(
                "Gateways are up {:.0}% of the time and whenever their device is; outages are \
                 independent and last {GATEWAY_OFF_HOURS} h on average.",
                100.0 * share / self.homes.len() as f64
            ),
            format!(
                "Uplinks are log-normal with mean {} kB/s and sigma {UPLINK_LOG_SPREAD}, downlinks \
                 {DOWNLINK_PER_UPLINK} times as fast, and the LAN {} MB/s.",
                self.options.uplink / 1e3,
                self.options.lan / 1e6
            ),
            "Holders are chosen among the devices online. One that is silent for a day before it has \
             its block is replaced.".into(),
        ]
    }

    pub(super) fn homes(&self) -> usize {
        self.homes.len()
    }

    pub(super) fn device_up(&self, home: usize, step: u32) -> bool {
        self.homes[home].device_up[step as usize]
    }

    pub(super) fn gateway_up(&self, home: usize, step: u32) -> bool {
        self.homes[home].gateway_up[step as usize]
    }

    pub(super) fn is_counted(&self, home: usize, step: u32) -> bool {
        self.counted[home][(step / STEPS_AN_HOUR) as usize]
    }

    pub(super) fn is_awaited(&self, home: usize, step: u32) -> bool {
        self.awaited[home][(step / STEPS_AN_HOUR) as usize]
    }

    /// The other homes that a new stripe may use.
    pub(super) fn candidates(&self, owner: usize, step: u32) -> Vec<Candidate<usize>> {
        let others = (0..self.homes.len()).filter(|&at| at != owner && self.is_awaited(at, step));
        let candidate = |home| Candidate {
            home,
            room: 1,
            held: 0,
            online: self.device_up(home, step),
            suspect: false,
        };
        others.map(candidate).collect()
    }

    pub(super) fn archive_bytes(&self) -> f64 {
        self.options.archive
    }

    /// Bytes in one step, as are the next two.
    pub(super) fn lan(&self) -> f64 {
        self.options.lan * f64::from(STEP_SECONDS)
    }

    pub(super) fn uplink(&self, home: usize) -> f64 {
        self.homes[home].uplink * f64::from(STEP_SECONDS)
    }

    pub(super) fn downlink(&self, home: usize) -> f64 {
        self.uplink(home) * DOWNLINK_PER_UPLINK
    }
}

/// For each device and hour, whether it has been seen and is not timed out by the gateway's rule,
/// for a stripe with this many blocks online.
fn judge(homes: &[Home], hours: u32, online: u16) -> Vec<Vec<bool>> {
    let group = Group { k: CODE.k, n: CODE.n, online, online_week_ago: None };
    let mut histories = vec![History::default(); homes.len()];
    let mut counted = vec![Vec::new(); homes.len()];
    for hour in 0..=hours {
        let pool = Pool::of(histories.iter());
        for ((home, history), counted) in homes.iter().zip(&mut histories).zip(&mut counted) {
            let up = home.device_up[(hour * STEPS_AN_HOUR) as usize];
            let has_joined = up || history.observed_hours() > 0;
            history.record(has_joined.then_some(up));
            if Rule::Adaptive.has_expired(history, &pool, group) {
                history.write_off();
            }
            counted.push(has_joined && !history.is_written_off());
        }
    }
    counted
}
