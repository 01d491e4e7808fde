//! What blocks may take of the line: the caps of the hour, and pauses.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use porch_core::units;
use porch_host::{
    clock,
    disk::blocking,
    home::{
        ledger,
        settings::{Settings, schedule::Cap},
    },
    report::Report,
    transfer::refuse,
    worker::Worker,
};
use porch_wire::refusal::Reason;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{links::Caps, members::Circle};

const LEDGER: &str = "pause";

/// The pause that the operator asked for. It outlasts a restart.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Until {
    /// Unix seconds: 0 if there is no pause, and the largest number if it has no end.
    until: u64,
}

fn pause_left(circle: &Circle) -> Option<Duration> {
    // Backups that go on matter more than a pause that was lost.
    let saved =
        || ledger::load::<Until>(circle.host.folder(), LEDGER).ok().flatten().unwrap_or_default();
    match *circle.paused_until.lock().get_or_insert_with(|| saved().until) {
        u64::MAX => Some(Duration::MAX),
        until => until.checked_sub(circle.host.unix()).filter(|s| *s > 0).map(Duration::from_secs),
    }
}

/// Follows the schedules, and ends pauses.
pub(crate) struct Timekeeper;

impl Worker for Timekeeper {
    type Role = Circle;
    const NAME: &'static str = "following the caps";
    const PAUSE: Duration = Duration::from_millis(500);

    async fn step(&mut self, circle: &Arc<Circle>) -> Result<()> {
        apply(circle);
        Ok(())
    }
}

/// Puts other settings in force, and tells friends if that changes their room.
pub fn change_settings(circle: &Circle, settings: Settings) {
    let room = |settings: &Settings| (settings.keep, settings.buffer, settings.quota);
    let after = room(&settings);
    let former = circle.host.settings();
    *circle.is_resumed.lock() &=
        (&former.upload, &former.download) == (&settings.upload, &settings.download);
    let before = room(&circle.host.replace_settings(settings));
    apply(circle);
    if before != after {
        circle.greet_all();
    }
}

/// Puts in force what the settings and the pause say for this moment.
pub(crate) fn apply(circle: &Circle) {
    let settings = circle.host.settings();
    let time = clock::local(circle.host.unix()).unwrap_or_default();
    let schedules = [&settings.upload, &settings.download];
    let mut both = schedules.map(|it| it.at(time.datetime()));
    let mut is_resumed = circle.is_resumed.lock();
    *is_resumed &= both.contains(&Cap::Paused);
    for (cap, schedule) in
        both.iter_mut().zip(schedules).filter(|it| *is_resumed && *it.0 == Cap::Paused)
    {
        *cap = schedule.caps().find(|it| *it != Cap::Paused).unwrap_or(Cap::Unlimited);
    }
    drop(is_resumed);
    let [upload, download] = both;
    let caps = Caps {
        upload: upload.rate(),
        download: download.rate(),
        relay: settings.relay,
        back_off: settings.back_off,
        tcp_above: settings.tcp_above,
        paused: pause_left(circle).is_some() || both.contains(&Cap::Paused),
    };
    let mut in_force = circle.caps.lock();
    let before = std::mem::replace(&mut *in_force, caps);
    if caps != before {
        circle.links.set_caps(caps);
    }
    drop(in_force);
    if before.paused && !caps.paused {
        circle.greet_all();
    }
}

/// Whether no block may start moving now.
pub fn is_paused(circle: &Circle) -> bool {
    circle.caps.lock().paused
}

/// Tells a friend who wants to move a block to come back later.
pub fn refuse_if_paused(circle: &Circle) -> Result<()> {
    if is_paused(circle) {
        bail!(refuse(Reason::Busy, "that gateway is paused"));
    }
    Ok(())
}

/// Why no blocks move, and what ends that; `None` if they do move.
pub fn why_paused(circle: &Circle) -> Option<String> {
    is_paused(circle).then(|| match pause_left(circle) {
        Some(Duration::MAX) => "transfers are paused until `porch-gateway resume`".to_owned(),
        Some(left) => format!("transfers are paused for {} more", units::duration(left)),
        None => {
            "transfers are paused at this hour by network.upload or network.download".to_owned()
        }
    })
}

/// Pauses for `span`, or until further notice. A span of zero resumes.
pub fn pause(circle: &Circle, span: Option<Duration>) -> Result<Report> {
    let until = match span {
        None => u64::MAX,
        Some(Duration::ZERO) => 0,
        Some(span) => circle.host.unix().saturating_add(span.as_secs().max(1)),
    };
    let was_asked_for = pause_left(circle).is_some();
    blocking(|| ledger::save(circle.host.folder(), LEDGER, &Until { until }))?;
    *circle.paused_until.lock() = Some(until);
    // One click ends one pause: that of the schedule only if no other was in force.
    *circle.is_resumed.lock() = until == 0 && !was_asked_for;
    apply(circle);
    let text = match why_paused(circle) {
        Some(why) => format!("No blocks move to or from friends: {why}."),
        None if *circle.is_resumed.lock() => {
            "Blocks move again, until the schedule's next pause.".to_owned()
        }
        None => "Blocks move again.".to_owned(),
    };
    let until = Some(until).filter(|until| (1..u64::MAX).contains(until));
    Ok(Report::new(text, json!({ "paused": is_paused(circle), "until": until })))
}
