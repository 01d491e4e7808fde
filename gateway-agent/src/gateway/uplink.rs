//! What blocks may take of the line: the caps of the hour, and pauses.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use porch_core::units;
use porch_network::Bandwidth;
use porch_wire::refusal::Reason;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Gateway, worker::Worker};
use crate::{
    base::{clock, disk::blocking, report::Report, transfer::refuse},
    home::{
        folder::StateFolder,
        ledger,
        settings::{Settings, schedule::Cap},
    },
};

const LEDGER: &str = "pause";

/// The pause that the operator asked for. It outlasts a restart.
pub struct Pause(Mutex<Until>);

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Until {
    /// Unix seconds: 0 if there is no pause, and the largest number if it has no end.
    until: u64,
}

impl Pause {
    /// The pause that was in force when the daemon stopped.
    pub fn load(folder: &StateFolder) -> Self {
        // Backups that go on matter more than a pause that was lost.
        Self(Mutex::new(ledger::load(folder, LEDGER).ok().flatten().unwrap_or_default()))
    }

    fn left(&self) -> Option<Duration> {
        match self.0.lock().until {
            u64::MAX => Some(Duration::MAX),
            until => until.checked_sub(clock::unix()).filter(|s| *s > 0).map(Duration::from_secs),
        }
    }
}

/// Follows the schedules, and ends pauses.
pub struct Timekeeper;

impl Worker for Timekeeper {
    const NAME: &'static str = "following the caps";
    const PAUSE: Duration = Duration::from_millis(500);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        apply(gateway);
        Ok(())
    }
}

/// Puts in force what the settings and the pause say for this moment.
pub fn apply(gateway: &Gateway) {
    let before = gateway.network.bandwidth();
    let now = bandwidth(&gateway.settings(), gateway.pause.left().is_some());
    if now != before {
        gateway.network.set_bandwidth(now);
    }
    if before.paused && !now.paused {
        gateway.circle.greet_all();
    }
}

fn bandwidth(settings: &Settings, is_paused: bool) -> Bandwidth {
    let now = jiff::Zoned::now().datetime();
    let caps @ [upload, download] = [settings.upload.at(now), settings.download.at(now)];
    Bandwidth {
        upload: upload.rate(),
        download: download.rate(),
        relay: settings.relay,
        ignore_delay: !settings.back_off,
        paused: is_paused || caps.contains(&Cap::Paused),
    }
}

/// Whether no block may start moving now.
pub fn is_paused(gateway: &Gateway) -> bool {
    gateway.network.bandwidth().paused
}

/// Tells a friend who wants to move a block to come back later.
pub fn refuse_if_paused(gateway: &Gateway) -> Result<()> {
    if is_paused(gateway) {
        bail!(refuse(Reason::Busy, "that gateway is paused"));
    }
    Ok(())
}

/// Why no blocks move, and what ends that; `None` if they do move.
pub fn why_paused(gateway: &Gateway) -> Option<String> {
    is_paused(gateway).then(|| match gateway.pause.left() {
        Some(Duration::MAX) => "transfers are paused until `porch-gateway resume`".to_owned(),
        Some(left) => format!("transfers are paused for {} more", units::duration(left)),
        None => {
            "transfers are paused at this hour by network.upload or network.download".to_owned()
        }
    })
}

/// Pauses for `span`, or until further notice. A span of zero resumes.
pub fn pause(gateway: &Gateway, span: Option<Duration>) -> Result<Report> {
    let until = match span {
        None => u64::MAX,
        Some(Duration::ZERO) => 0,
        Some(span) => clock::unix().saturating_add(span.as_secs().max(1)),
    };
    blocking(|| ledger::save(&gateway.folder, LEDGER, &Until { until }))?;
    *gateway.pause.0.lock() = Until { until };
    apply(gateway);
    let text = match why_paused(gateway) {
        Some(why) => format!("No blocks move to or from friends: {why}."),
        None => "Blocks move again.".to_owned(),
    };
    let until = Some(until).filter(|until| (1..u64::MAX).contains(until));
    Ok(Report::new(text, json!({ "paused": is_paused(gateway), "until": until })))
}
