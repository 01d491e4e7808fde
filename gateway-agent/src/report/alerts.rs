//! Alerts: each is told once when it begins and once when it ends, across restarts too.

mod mail;
mod newcomers;
mod refusals;
pub mod webhook;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use porch_control::orders::Channel;
use porch_control::status::Alert;
use porch_core::ids::Hash;
use porch_host::{
    clock,
    home::settings::http::Url,
    report::Report,
    worker::{self, Worker},
};
use serde_json::json;

use self::webhook::{Event, State};
use super::{
    raised::{self, Memory},
    status,
};
use crate::gateway::Gateway;

/// How often the findings are looked at, and a failed message is sent again, in an hour of real length.
const LOOKS_AN_HOUR: u32 = 60;

/// Watches for alerts and calls the heartbeat URL, until the host stops.
pub fn start(gateway: &Arc<Gateway>) {
    worker::start(&gateway.host, gateway, Alerter::default());
    worker::start(&gateway.host, gateway, Heartbeat::default());
}

/// Looks at the findings, and tells the log and each channel of each change.
#[derive(Default)]
struct Alerter {
    /// When it last looked, and the news that there had been by then.
    looked: Option<(Instant, u64)>,
}

impl Worker for Alerter {
    type Role = Gateway;
    const NAME: &'static str = "watching for alerts";
    const PAUSE: Duration = Duration::from_millis(500);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        let (pause, news) = (gateway.host.settings().hour / LOOKS_AN_HOUR, gateway.owner.news());
        let is_fresh = self.looked.is_some_and(|(at, seen)| at.elapsed() < pause && seen == news);
        if !gateway.host.is_recovered() || gateway.profiles.is_arriving() || is_fresh {
            return Ok(());
        }
        self.looked = Some((Instant::now(), news));
        let mut memory = gateway.host.read(raised::load)?;
        let before = memory.clone();
        look(gateway, &mut memory)?;
        if memory != before {
            save(gateway, &memory)?;
        }
        for (channel, job) in
            [(Channel::Webhook, "sending alerts"), (Channel::Mail, "mailing alerts")]
        {
            gateway.host.note_outcome(job, &tell(gateway, channel, &mut memory).await);
        }
        Ok(())
    }
}

fn look(gateway: &Gateway, memory: &mut Memory) -> Result<()> {
    let (own, now) = (gateway.host.identity().home(), clock::unix());
    newcomers::note(&gateway.circle, own, memory, now);
    let status = status::gather_with(gateway, memory)?;
    memory.bad_blocks = status.homes.iter().map(|it| (it.id.to_string(), it.bad_blocks)).collect();
    memory.raise(&status.answer.findings, now);
    Ok(())
}

/// The alerts that a channel believes to hold.
fn told(channel: Channel, memory: &mut Memory) -> &mut BTreeMap<String, Alert> {
    match channel {
        Channel::Webhook => &mut memory.told,
        Channel::Mail => &mut memory.mailed,
    }
}

/// Sends a message, and tells whether there was anywhere to send it.
async fn send(
    channel: Channel,
    gateway: &Gateway,
    event: impl FnOnce(String) -> Event,
) -> Result<bool> {
    let settings = gateway.host.settings();
    let event = event(gateway.circle.name(gateway.host.identity().home()));
    let (host, is_test) = (&gateway.host, event.state == State::Test);
    match (channel, &settings.webhook) {
        (Channel::Webhook, Some(url)) => {
            let tried = Hash::of(url.reveal().to_string().as_bytes());
            let send = webhook::send(url, settings.webhook_format, event);
            refusals::heeding(host, "webhook refusal", tried, is_test, send).await?;
        }
        (Channel::Mail, _) if !settings.email.is_empty() => {
            let (tried, send) = (mail::hash(&settings), mail::send(settings.clone(), event));
            refusals::heeding(host, "mail refusal", tried, is_test, send).await?;
        }
        _ => return Ok(false),
    }
    Ok(true)
}

/// Brings a channel's belief into line with what holds, one message at a time.
async fn tell(gateway: &Gateway, channel: Channel, memory: &mut Memory) -> Result<()> {
    let believed = told(channel, memory).clone();
    let only_in = |these: &BTreeMap<String, Alert>, those: &BTreeMap<String, Alert>, state| {
        let news = these.iter().filter(|(key, _)| !those.contains_key(*key));
        news.map(|(key, alert)| (key.clone(), alert.clone(), state)).collect::<Vec<_>>()
    };
    let begun = only_in(&memory.raised, &believed, State::Firing);
    for (key, alert, state) in [begun, only_in(&believed, &memory.raised, State::Resolved)].concat()
    {
        if !send(channel, gateway, |home| Event::new(home, &alert, state)).await? {
            return Ok(());
        }
        match state {
            State::Resolved => told(channel, memory).remove(&key),
            _ => told(channel, memory).insert(key, alert),
        };
        save(gateway, memory)?;
    }
    Ok(())
}

fn save(gateway: &Gateway, memory: &Memory) -> Result<()> {
    gateway.host.write(|db, _| raised::save(db, memory))
}

/// Calls the heartbeat URL, so that a service elsewhere notices when this gateway falls silent.
#[derive(Default)]
struct Heartbeat {
    last: Option<(Url, Instant)>,
}

impl Worker for Heartbeat {
    type Role = Gateway;
    const NAME: &'static str = "the heartbeat";
    const PAUSE: Duration = Duration::from_secs(1);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        let settings = gateway.host.settings();
        let outcome = match (&settings.heartbeat, &self.last) {
            (Some(url), Some((last, at)))
                if url == last && at.elapsed() < settings.heartbeat_every =>
            {
                return Ok(());
            }
            (Some(url), _) => {
                self.last = Some((url.clone(), Instant::now()));
                webhook::ping(url).await
            }
            (None, _) => Ok(()),
        };
        gateway.host.note_outcome("calling the heartbeat URL", &outcome);
        Ok(())
    }
}

/// Sends a test message by each channel that is set up.
pub async fn test(gateway: &Gateway, only: Option<Channel>) -> Result<Report> {
    let (mut lines, mut has_failed) = (Vec::new(), false);
    for (channel, name) in [(Channel::Webhook, "The webhook"), (Channel::Mail, "The mail server")] {
        if only.is_some_and(|it| it != channel) {
            continue;
        }
        match send(channel, gateway, Event::test).await {
            Ok(false) => {}
            Ok(true) => lines.push(format!("{name} took the test message.")),
            Err(error) => {
                has_failed = true;
                lines.push(format!("{name} did not take the test message: {error:#}."));
            }
        }
    }
    anyhow::ensure!(!has_failed, lines.join(" "));
    anyhow::ensure!(
        !lines.is_empty(),
        match only {
            Some(Channel::Webhook) => "there is no webhook to tell; set alerts.webhook first",
            Some(Channel::Mail) => "there is no address to tell; set alerts.email first",
            None =>
                "there is no webhook or address to tell; set alerts.webhook or alerts.email first",
        }
    );
    Ok(Report::new(lines.join(" "), json!({ "sent": true })))
}
