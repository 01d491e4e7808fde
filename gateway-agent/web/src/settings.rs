//! The page of settings, and saving it.

use crate::controls::Controls;
use anyhow::{Context, Result};
use askama::Template;
use axum::http::StatusCode;
use parking_lot::Mutex;
use porch_control::status::Status;
use porch_core::units;
use porch_host::{
    disk::blocking,
    home::{config_file, settings::Setting},
    storage,
};

use crate::{
    pages::{Frame, frame},
    show::{Fields, Page, render},
    visitor::Visitor,
};

/// A setting's key, its label, and its choices if it has only a few.
type Entry = (&'static str, &'static str, &'static [&'static str]);

/// What the page edits. The other settings could lock its user out, move the storage or hurry the
/// trash, so they need the shell.
const SECTIONS: &[(&str, &[Entry])] = &[
    (
        "Bandwidth",
        &[
            ("network.upload", "Upload cap and schedule", &[]),
            ("network.download", "Download cap and schedule", &[]),
            ("network.back_off", "Yield to other traffic", &["true", "false"]),
            ("network.relay", "Relaying for friends", &[]),
        ],
    ),
    (
        "Being found by friends",
        &[
            ("network.announce", "Public name or address", &[]),
            ("network.dns_update", "Dynamic DNS update URL", &[]),
            ("network.meet_at", "Relay outside the circle", &[]),
        ],
    ),
    (
        "Away from home",
        &[("network.away_devices", "Devices may connect from anywhere", &["true", "false"])],
    ),
    (
        "Space",
        &[
            ("storage.keep", "For friends’ backups", &[]),
            ("storage.quota", "For any one friend", &[]),
            ("storage.local_copy", "For a local copy", &[]),
            ("storage.buffer", "Buffer", &[]),
        ],
    ),
    (
        "Alerts and drills",
        &[
            ("alerts.webhook", "Webhook", &[]),
            ("alerts.format", "Webhook format", &["auto", "json", "ntfy"]),
            ("alerts.stale_after", "A backup is overdue after", &[]),
            ("alerts.heartbeat", "Heartbeat URL", &[]),
            ("alerts.heartbeat_every", "Heartbeat interval", &[]),
            ("drills.every", "Restore drill interval", &[]),
        ],
    ),
    (
        "Alerts by e-mail",
        &[
            ("alerts.email", "Send to", &[]),
            ("smtp.server", "Mail server", &[]),
            ("smtp.user", "Login", &[]),
            ("smtp.password", "Password", &[]),
            ("smtp.from", "Sender", &[]),
            ("smtp.security", "Encryption", &["auto", "starttls", "tls", "none"]),
        ],
    ),
    (
        "Coding and repair",
        &[
            ("coding.k", "Blocks needed", &[]),
            ("coding.n", "Blocks placed", &[]),
            ("repair.timeout", "Timeout", &[]),
            ("repair.policy", "Repair", &["eager", "sampling", "threshold"]),
            ("placement.policy", "Placement", &["buddy", "chain", "global"]),
        ],
    ),
];

#[derive(Template)]
#[template(path = "settings.html")]
struct Settings {
    frame: Frame,
    status: Status,
    sections: Vec<(&'static str, Vec<Field>)>,
}

struct Field {
    setting: &'static Setting,
    label: &'static str,
    value: String,
    /// The present value first, however it is spelled; empty if any value may be typed.
    choices: Vec<String>,
}

fn sections(gateway: &dyn Controls) -> Result<Vec<(&'static str, Vec<Field>)>> {
    let values = blocking(|| config_file::show(gateway.host().folder()))?;
    let field = |&(key, label, choices): &Entry| {
        let value = values.iter().find(|(other, _)| *other == key);
        let value = value.map(|(_, value)| value.clone()).unwrap_or_default();
        let others =
            choices.iter().map(|choice| (*choice).to_owned()).filter(|choice| *choice != value);
        let choices = choices.first().map(|_| value.clone()).into_iter().chain(others).collect();
        Ok(Field { setting: Setting::named(key)?, label, value, choices })
    };
    SECTIONS
        .iter()
        .map(|(title, entries)| Ok((*title, entries.iter().map(field).collect::<Result<_>>()?)))
        .collect()
}

pub async fn page(visitor: Visitor) -> Page {
    let ((frame, status), sections) = (frame(&visitor, "/settings")?, sections(&*visitor.gateway)?);
    Ok(render(StatusCode::OK, &Settings { frame, status, sections }))
}

/// Saves the settings that were changed, all or none, and says how they were understood.
pub fn save(gateway: &dyn Controls, form: &Fields) -> Result<String> {
    static EDITING: Mutex<()> = Mutex::new(());
    let (_alone, folder) = (EDITING.lock(), gateway.host().folder());
    let change = |Field { setting, value, .. }: Field| {
        Some((setting.key, form.changed(setting.key).filter(|new| new.trim() != value)?))
    };
    let fields = sections(gateway)?.into_iter().flat_map(|(_, fields)| fields);
    let changes: Vec<_> = fields.filter_map(change).collect();
    let keys: Vec<&str> = changes.iter().map(|(key, _)| *key).collect();
    let set = || {
        for (key, value) in changes.iter().filter(|(key, _)| key.starts_with("storage.")) {
            units::needs_unit(value).with_context(|| format!("bad value for {key}"))?;
        }
        config_file::set_all(folder, &changes)
    };
    set().context("Nothing is saved")?;
    gateway.reload()?;
    let settings = gateway.host().settings();
    let entries =
        SECTIONS.iter().flat_map(|(_, entries)| *entries).filter(|(key, ..)| keys.contains(key));
    let understood = entries
        .filter_map(|(key, label, _)| Some(format!(" {label}: {}.", settings.understood(key)?)));
    let warning =
        keys.contains(&"storage.keep").then(|| storage::keep_warning(folder, &settings)).flatten();
    let remarks: String = understood.chain(warning.map(|it| format!(" {it}"))).collect();
    Ok(format!("The settings are saved and in force.{remarks}"))
}
