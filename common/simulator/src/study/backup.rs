//! Gateway-assisted backup against plain peer-to-peer and server-assisted backup.
//!
//! The nodes of the trace are devices, each behind a gateway. Every archive is played under all
//! three schemes, from the same moment and on the same holders.

mod network;
mod transfer;

use network::{Network, STEP_SECONDS, STEPS_A_DAY};
use porch_core::limits::BACKUP_DEVICE_DAYS_MAX;
use porch_policy::code::Code;
use rand::{RngExt, seq::IndexedRandom};
use transfer::{Holders, Job, Scheme, Stay};

use crate::{
    error::{Result, require},
    findings::{Axis, Findings, Plot, Row, Series, Table},
    parallel, random,
    trace::{DAY, Trace},
};

const CODE: Code = Code { k: 16, n: 35 };
const ARCHIVES_A_DAY: f64 = 3.0 / 30.0;
/// Before this, the timeouts have not yet weeded out the devices that left.
const FIRST_DAY: u32 = 4;
/// A transfer that takes longer counts as unfinished.
const HORIZON_DAYS: u32 = 10;
const NODES_MIN: usize = 100;
const GIGABYTE: f64 = 1e9;

/// Sizes and speeds, in bytes and bytes a second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Options {
    /// One backup.
    pub archive: f64,
    /// The mean of the homes' uplinks.
    pub uplink: f64,
    /// Between a device and its gateway.
    pub lan: f64,
}

/// Times backups and restores under each scheme.
pub fn run(trace: &Trace, options: Options, seed: u64) -> Result<Findings> {
    let (days, nodes) = (trace.seconds / DAY, trace.nodes.len());
    let days_min = FIRST_DAY + HORIZON_DAYS + 1;
    require(
        days >= days_min && nodes >= NODES_MIN,
        format!(
            "this study needs {NODES_MIN} nodes and {days_min} days. {}",
            super::describe(trace)
        ),
    )?;
    require(
        nodes * days as usize <= BACKUP_DEVICE_DAYS_MAX,
        format!("this study takes at most {BACKUP_DEVICE_DAYS_MAX} node-days; cut the trace"),
    )?;
    let positive = [options.archive, options.uplink, options.lan].iter().all(|&value| value > 0.0);
    require(positive, "the archive, the uplink and the LAN must all be above 0")?;

    let network = Network::new(trace, options, seed);
    let jobs = jobs(trace, &network, seed);
    require(!jobs.is_empty(), "no node of this trace stays long enough to finish a backup")?;
    let (mut rows, mut curves, mut stays) = (Vec::new(), Vec::new(), Vec::new());
    for scheme in [Scheme::Gateway, Scheme::PeerToPeer, Scheme::Server] {
        let backups = parallel::map(&jobs, |job| job.back_up(scheme));
        let restores = parallel::map(&jobs, |job| job.restore(scheme, Holders::Counted));
        let unrepaired = parallel::map(&jobs, |job| job.restore(scheme, Holders::Any));
        let tasks = [
            ("backup", Hours::of(backups.iter().map(|backup| backup.safe))),
            ("offload", Hours::of(backups.iter().map(|backup| backup.offloaded))),
            ("restore", Hours::of(restores.iter().map(|restore| restore.at_home))),
            ("restore to device", Hours::of(restores.iter().map(|restore| restore.on_device))),
            ("restore, no repair", Hours::of(unrepaired.iter().map(|restore| restore.at_home))),
        ];
        for (task, hours) in tasks {
            rows.push(hours.add_to(Row::default().text("scheme", scheme).text("task", task)));
            // A restore never involves the server, so that curve would only hide another.
            if (scheme, task) != (Scheme::Server, "restore") {
                curves.push((task, hours.series(scheme)));
            }
        }
        stays.extend(backups.into_iter().flat_map(|backup| backup.stays));
    }
    let plot = |task: &str| Plot {
        name: task.into(),
        title: format!("Time to finish a {task}"),
        x: Axis::Log("hours"),
        y: Axis::Linear("share finished"),
        rising: true,
        series: curves.iter().filter(|curve| curve.0 == task).map(|c| c.1.clone()).collect(),
    };
    let plots = vec![plot("backup"), plot("restore")];
    let tables = vec![Table { name: "times", rows }, buffers(stays, nodes)];
    let mut assumptions = vec![
        super::describe(trace),
        format!(
            "{} archives of {} GB at {CODE}, three a month from each device that stays another \
             {HORIZON_DAYS} days. An empty time is longer than that.",
            jobs.len(),
            options.archive / GIGABYTE
        ),
        "Transfers of different archives do not slow each other.".into(),
    ];
    assumptions.extend(network.assumptions());
    Ok(Findings { seed, assumptions, tables, plots })
}

/// Archives start at moments when their device is online.
fn jobs<'a>(trace: &Trace, network: &'a Network, seed: u64) -> Vec<Job<'a>> {
    let rng = &mut random::stream(seed, 2);
    let horizon = HORIZON_DAYS * STEPS_A_DAY;
    let mut jobs = Vec::new();
    for (owner, node) in trace.nodes.iter().enumerate() {
        let joins = node.periods.first().map_or(0, |period| period.start / STEP_SECONDS);
        let leaves = node.departs.unwrap_or(trace.seconds) / STEP_SECONDS;
        let window = joins.max(FIRST_DAY * STEPS_A_DAY)..leaves.saturating_sub(horizon);
        let days = window.len() as f64 / f64::from(STEPS_A_DAY);
        let online: Vec<u32> = window.filter(|&step| network.device_up(owner, step)).collect();
        for _ in 0..random::round(days * ARCHIVES_A_DAY, rng) {
            if let Some(&start) = online.choose(rng) {
                jobs.push(Job {
                    network,
                    owner,
                    steps: start..start + horizon,
                    seed: rng.random(),
                });
            }
        }
    }
    jobs
}

/// The most that each gateway buffers at once.
fn buffers(stays: Vec<Stay>, gateways: usize) -> Table {
    let mut changes: Vec<(usize, u32, f64)> = stays
        .into_iter()
        .flat_map(|s| [(s.gateway, s.steps.start, s.bytes), (s.gateway, s.steps.end + 1, -s.bytes)])
        .collect();
    changes.sort_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
    let (mut peaks, mut bytes) = (vec![0.0_f64; gateways], vec![0.0; gateways]);
    for (gateway, _, change) in changes {
        bytes[gateway] += change;
        peaks[gateway] = peaks[gateway].max(bytes[gateway] / GIGABYTE);
    }
    peaks.sort_by(f64::total_cmp);
    let columns = [("peak_gb_p50", 0.5), ("peak_gb_p99", 0.99), ("peak_gb_max", 1.0)];
    let add = |row: Row, (column, share)| row.number(column, percentile(&peaks, share));
    Table { name: "buffers", rows: vec![columns.into_iter().fold(Row::default(), add)] }
}

fn percentile(sorted: &[f64], share: f64) -> Option<f64> {
    sorted.get(((share * sorted.len() as f64).ceil() as usize).saturating_sub(1)).copied()
}

/// Sorted durations, in which the unfinished are infinite.
struct Hours(Vec<f64>);

impl Hours {
    fn of(steps: impl Iterator<Item = Option<u32>>) -> Self {
        let hours = |steps: u32| f64::from(steps * STEP_SECONDS) / 3600.0;
        let mut hours: Vec<f64> = steps.map(|steps| steps.map_or(f64::INFINITY, hours)).collect();
        hours.sort_by(f64::total_cmp);
        Self(hours)
    }

    fn add_to(&self, row: Row) -> Row {
        let finished = self.0.iter().filter(|hours| hours.is_finite()).count();
        row.number("hours_p50", percentile(&self.0, 0.5))
            .number("hours_p90", percentile(&self.0, 0.9))
            .number("finished", finished as f64 / self.0.len() as f64)
    }

    fn series(&self, scheme: Scheme) -> Series {
        let shares = (1..100).map(|percent| f64::from(percent) / 100.0);
        let points = shares.filter_map(|share| Some((percentile(&self.0, share)?, share)));
        Series { label: scheme.to_string(), points: points.collect() }
    }
}
