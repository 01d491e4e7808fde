//! Settings, lending, and approving a new device.

use anyhow::{Context, Result};
use askama::Template;
use axum::http::StatusCode;
use porch_core::phrase::Phrase;
use porch_core::{typed, units};
use porch_page::show::{Page, render};
use porch_tasks::{config, joining, lent, naming};
use serde_json::{Map, Value};

use super::site::{Frame, Visit};

/// A setting's key, its label, and a hint.
type Entry = (&'static str, &'static str, &'static str);

/// Settings that run programs are not here: the page should not be a way to do that.
const SECTIONS: &[(&str, &[Entry])] = &[
    (
        "Schedule",
        &[
            ("backup.every", "Back up every", "Such as 30min, 1h or 1d."),
            ("backup.at", "Or at these times", "One a line, such as 02:00."),
            ("backup.battery_min", "Wait while the battery is below", "0% never waits."),
            (
                "backup.warn_after",
                "Warn after",
                "When the newest safe backup is older than this, such as 7d.",
            ),
        ],
    ),
    (
        "What to leave out",
        &[(
            "backup.exclude",
            "Patterns",
            "One a line, such as *.tmp or node_modules. :usual stands for caches and trash.",
        )],
    ),
    (
        "Away from home",
        &[
            (
                "network.away",
                "Back up from other networks",
                "The gateway must allow it too, under Devices on its page.",
            ),
            (
                "backup.wait_on_metered",
                "Wait on a metered connection",
                "Such as a phone’s hotspot.",
            ),
            (
                "network.away_upload",
                "Upload cap",
                "Such as 500kB/s or 4Mbit/s, or unlimited. It does not apply at home.",
            ),
            (
                "network.away_address",
                "The gateway’s address",
                "Only if this computer cannot find it: the address under Friends on the gateway’s page.",
            ),
        ],
    ),
];

/// These are saved all at once, or the agent could forget by a mixture of old and new.
const RETENTION: &[Entry] = &[
    ("keep.last", "The latest", ""),
    ("keep.hourly", "Hourly", ""),
    ("keep.daily", "Daily", ""),
    ("keep.weekly", "Weekly", ""),
    ("keep.monthly", "Monthly", ""),
    ("keep.yearly", "Yearly", ""),
];

struct Field {
    key: &'static str,
    label: &'static str,
    hint: &'static str,
    value: String,
    is_list: bool,
    is_switch: bool,
}

#[derive(Template)]
#[template(path = "settings.html")]
struct Settings {
    frame: Frame,
    sections: Vec<(&'static str, Vec<Field>)>,
    retention: Vec<Field>,
    lend_size: String,
    lend_folder: String,
    lending: Option<String>,
    id: String,
}

fn text_of(all: &Map<String, Value>, key: &str) -> String {
    all.get(key).map(config::entries).unwrap_or_default().join("\n")
}

fn fields(entries: &[Entry], all: &Map<String, Value>) -> Vec<Field> {
    let field = |&(key, label, hint): &Entry| Field {
        key,
        label,
        hint,
        value: text_of(all, key),
        is_list: all.get(key).is_some_and(Value::is_array),
        is_switch: all.get(key).is_some_and(Value::is_boolean),
    };
    entries.iter().map(field).collect()
}

pub fn page(visit: &Visit) -> Page {
    let (site, state) = (visit.site, &visit.site.device.state);
    let (all, saved) =
        (config::all(state)?.into_iter().collect(), porch_state::settings::Settings::load(state)?);
    let asked = (saved.lend_size > 0 || saved.lend_folder.is_some())
        .then(|| site.lookout.status(&site.device).ok());
    let settings = Settings {
        frame: visit.frame("settings")?,
        sections: SECTIONS.iter().map(|(title, entries)| (*title, fields(entries, &all))).collect(),
        retention: fields(RETENTION, &all),
        lend_size: text_of(&all, "lend.size"),
        lend_folder: text_of(&all, "lend.folder"),
        lending: super::words::lending(state, &saved, asked.flatten().map(|it| it.home.lent_bytes)),
        id: format!("{:.8}", state.pairing()?.key().public()),
    };
    Ok(render(StatusCode::OK, &settings))
}

/// Saves the settings that were changed, all or none.
pub fn save(visit: &Visit) -> Page {
    let state = &visit.site.device.state;
    let all = config::all(state)?.into_iter().collect();
    let change = |Field { key, is_list, .. }| {
        let lines = visit.fields.changed(key)?.lines().filter(|line| !line.trim().is_empty());
        let lines: Vec<_> = lines.map(str::to_owned).collect();
        Some((key, (is_list || !lines.is_empty()).then_some(lines)))
    };
    let changes = SECTIONS.iter().flat_map(|(_, it)| fields(it, &all)).filter_map(change).collect();
    let outcome = config::set_all(state, changes).map_err(|error| {
        let entries = SECTIONS.iter().flat_map(|(_, entries)| *entries);
        let label = |why: String, (key, label, _): &Entry| {
            why.replace(&format!("{key}:"), &format!("“{label}”:"))
        };
        anyhow::anyhow!("Nothing is saved: {}", entries.fold(format!("{error:#}"), label))
    });
    visit.site.sizes.lock().clear();
    visit.finish(
        outcome.map(|()| "The settings are saved and in force.".into()),
        "settings",
        "settings",
    )
}

pub fn keep(visit: &Visit) -> Page {
    let state = &visit.site.device.state;
    let save = || {
        let mut keep = porch_state::settings::Settings::load(state)?.keep;
        for (key, label, _) in RETENTION {
            let set =
                visit.fields.changed(key).map_or(Ok(()), |typed| keep.set(key, typed).map(drop));
            set.with_context(|| format!("Nothing is saved: “{label}”"))?;
        }
        keep.save(state).map(|()| format!("From now on, {}.", keep.words()))
    };
    visit.finish(save(), "settings", "settings")
}

pub fn rename(visit: &Visit) -> Page {
    let renamed =
        visit.fields.changed("name").map(|name| naming::rename(&visit.site.device, name, None));
    let words =
        renamed.transpose().map(|name| name.map(|it| format!("This computer is now called {it}.")));
    visit.finish(words.map(Option::unwrap_or_default), "settings", "settings")
}

pub fn lend(visit: &Visit) -> Page {
    let lend = || -> Result<String> {
        let present =
            config::entries(&config::get(&visit.site.device.state, "lend.size")?).concat();
        let size = visit.fields.changed("size").map_or(&*present, str::trim);
        units::needs_unit(size)?;
        let folder = visit.fields.changed("folder").map(|it| it.trim().trim_matches('"'));
        let folder = folder.filter(|it| !it.is_empty()).map(|it| typed::with_home(it.as_ref()));
        let is_full = folder.as_ref().is_none_or(|it| it.is_absolute());
        anyhow::ensure!(is_full, "the folder needs its full path");
        let offered = lent::offer(&visit.site.device, size, folder.as_deref())?;
        Ok(match offered.capacity {
            _ if offered.awaits_disk => {
                "That is saved. Lending waits until its disk is plugged in.".to_owned()
            }
            bytes @ 1.. => format!("This computer lends {}.", units::size(bytes)),
            _ => "This computer lends nothing. The gateway takes any blocks back.".to_owned(),
        })
    };
    visit.finish(lend(), "settings", "settings")
}

pub fn approve(visit: &Visit) -> Page {
    let fields = &visit.fields;
    let approve = || {
        let chosen = match fields.0.get("person") {
            Some(person) => Some((person.parse()?, Phrase::parse(fields.get("phrase"))?)),
            None => None,
        };
        let vault = joining::approve(&visit.site.device, fields.get("letters"), chosen)?;
        Ok(format!("The new device is approved for {vault}, and finishes pairing by itself."))
    };
    visit.finish(approve(), "settings", "settings")
}
