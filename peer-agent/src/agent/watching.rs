//! Asking the gateway how the home stands, and showing its findings on the desktop.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use porch_files::platform;
use porch_link::gateway::away::ConnectionKind;
use porch_state::{clock, interrupt, settings::Settings};
use porch_tasks::{device::Device, history, record::Record, reporting, status};
use porch_upkeep::schedule::Hold;
use porch_wire::facts::Facts;

use super::{Once, TICK, log, now};

const ASK_EVERY: Duration = Duration::from_secs(60);
/// From away each question takes a tunnel, perhaps over a metered line.
const ASK_FROM_AWAY_EVERY: Duration = Duration::from_secs(900);
/// A laptop that wakes has no network yet, so one unanswered question is no silence.
const ASK_AGAIN: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Watcher {
    /// The settings of which the gateway has been told.
    reported: Option<Settings>,
    unanswered: u32,
}

/// Runs until it is interrupted. It asks at once after each run, and when the settings change.
pub fn run(device: &Device) {
    let (started, mut watcher, mut once) = (Instant::now(), Watcher::default(), Once::default());
    let (mut hold, mut settings, mut last_run) = (Hold::default(), None, None);
    while interrupt::sleep(TICK).is_ok() {
        // Settings with a mistake in them end no warning.
        let read = Settings::load(&device.state).ok().or(settings.clone());
        let ran = history::changed(&device.state);
        if hold.is_over(now(started)) || (&read, ran) != (&settings, last_run) {
            (settings, last_run) = (read, ran);
            let pause = settings.as_ref().map(|settings| watcher.look(device, settings));
            let pause = pause.and_then(|pause| once.report("Cannot watch for findings", pause));
            hold = Hold::from(now(started), pause.unwrap_or(ASK_EVERY));
        }
    }
}

impl Watcher {
    /// Shows what is news, and gives the time until the next look.
    fn look(&mut self, device: &Device, settings: &Settings) -> Result<Duration> {
        let (state, asked) = (&device.state, self.ask(device, settings));
        interrupt::check()?;
        self.unanswered = if asked.is_ok() { 0 } else { self.unanswered.saturating_add(1) };
        let usual = ASK_EVERY.min(settings.every).min(settings.warn_after);
        if self.unanswered == 1 {
            return Ok(ASK_AGAIN.min(usual));
        }
        let answer = status::answer(state, settings, asked.as_ref().map(|(facts, _)| facts))?;
        if asked.is_ok() {
            status::remember(state, &answer);
        }
        let news = Record::change(state, |record| {
            record.watch.asked(clock::now().0, asked.is_ok(), settings);
            record.watch.news(clock::now().0, &answer.findings, asked.is_ok())
        })?;
        for finding in news {
            log(format!("warning: {}", finding.words()));
            platform::notify(&finding.words());
        }
        Ok(if asked.is_ok_and(|(_, is_near)| !is_near) { ASK_FROM_AWAY_EVERY } else { usual })
    }

    /// The gateway's facts, and whether it is on this network.
    fn ask(&mut self, device: &Device, settings: &Settings) -> Result<(Facts, bool)> {
        let (gateway, key) = (Arc::new(device.connect()?), device.state.pairing()?.key().public());
        let ask = || anyhow::Ok(gateway.status_for(Some(platform::has_desktop()))?.facts);
        let mut facts = ask()?;
        porch_tasks::naming::follow(&device.state, &mut device.state.pairing()?, &facts);
        // A gateway that was recovered has forgotten the last report.
        let is_known = facts.sources.iter().any(|it| it.device == Some(key) && it.is_scheduled);
        if self.reported.as_ref() != Some(settings) || !is_known && !settings.folders.is_empty() {
            let record = Record::load(&device.state);
            if reporting::publish_briefly(device, &gateway, settings, &record).is_ok() {
                self.reported = Some(settings.clone());
                facts = ask()?;
            }
        }
        Ok((facts, gateway.connection_kind() == ConnectionKind::Lan))
    }
}
