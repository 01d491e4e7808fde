//! What takes the space, and giving some of it up.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use askama::Template;
use axum::http::StatusCode;
use porch_core::{ids::ObjectName, text::count};
use porch_link::gateway::fetch::Fetch;
use porch_page::show::{Failure, Fields, Page, render};
use porch_repo::{
    prune::Prune,
    report::shown,
    vault::{
        label::Label,
        snapshot::{self, Listed},
    },
};
use porch_tasks::{
    device::Device,
    forgetting, retiring,
    rewriting::{Order, Rewritten, Target},
    space::{self, Row, SnapshotRow, Space, Spread},
};

use super::{
    location,
    site::{Frame, Site, Visit},
    words,
};

/// Of each list, so many are shown at first.
const ROWS_MAX: usize = 20;
/// The width of a bar's drawing.
const BAR: u64 = 1000;

#[derive(Template)]
#[template(path = "space.html")]
struct SpacePage<'a> {
    frame: Frame,
    /// Nothing while it is being measured.
    space: Option<&'a Result<Space, String>>,
    /// The folder that is looked into, as a link has it; empty for everything.
    here: &'a str,
    trail: Vec<(String, String)>,
    most: usize,
    watched: Vec<PathBuf>,
    is_working: bool,
}

impl SpacePage<'_> {
    fn link(row: &Row) -> String {
        location::encode(&row.place)
    }

    /// Its last name, unless it is not an entry of `whole`.
    fn name(row: &Row, whole: &Row) -> String {
        row.place
            .strip_prefix(&whole.place)
            .ok()
            .filter(|_| whole.path != "/")
            .map_or(row.path.clone(), shown)
    }

    /// The lengths of its bar and of the part that has grown, beside the largest of `rows`.
    fn bar(row: &Row, rows: &[Row]) -> (u64, u64) {
        let most = rows.first().map_or(1, |it| it.bytes.max(1));
        let length = |bytes: u64| (u128::from(bytes) * u128::from(BAR) / u128::from(most)) as u64;
        (length(row.bytes), length(row.grown_bytes))
    }

    /// Those that would free most, and all that have a label.
    fn snapshots<'s>(&self, space: &'s Space) -> Vec<&'s SnapshotRow> {
        let all = space.snapshots.iter().enumerate();
        all.filter(|(at, it)| *at < self.most || it.label != Label::default())
            .map(|(_, it)| it)
            .collect()
    }

    fn tags(label: &Label) -> String {
        label.tags.iter().cloned().collect::<Vec<_>>().join(", ")
    }
}

#[derive(Template)]
#[template(path = "remove.html")]
struct Removal<'a> {
    frame: Frame,
    name: String,
    path: &'a str,
    foreseen: Option<&'a Result<Rewritten, String>>,
}

pub fn page(visit: &Visit) -> Page {
    let (site, here) = (visit.site, visit.fields.get("path"));
    site.lookout.check(&site.device)?;
    let path = (!here.is_empty()).then(|| path_in(&visit.fields)).transpose()?;
    let step = |folder: &Path| {
        let name = folder.file_name().map_or("Everything".to_owned(), shown);
        (name, format!("space?path={}", location::encode(folder)))
    };
    let mut trail: Vec<_> = path.iter().flat_map(|it| it.ancestors().skip(1)).map(step).collect();
    trail.reverse();
    let measure = move || Space::measure(&site.device, path.as_deref(), space::LATELY);
    let slot = site.space.ask(here, visit.is_refresh, measure)?;
    let most = if visit.fields.get("all").is_empty() { ROWS_MAX } else { usize::MAX };
    let (watched, is_working) = (retiring::watched(&site.device)?, site.is_working());
    let page = SpacePage {
        frame: visit.frame("space")?,
        space: slot.get(),
        here,
        trail,
        most,
        watched,
        is_working,
    };
    Ok(render(StatusCode::OK, &page))
}

/// Shows what taking a path out of all backups would do.
pub fn foresee(visit: &Visit) -> Page {
    let (site, encoded, path) = (visit.site, visit.fields.get("path"), path_in(&visit.fields)?);
    site.lookout.check(&site.device)?;
    let (name, order) = (shown(&path), Order { dry_run: true, ..removal(path, true) });
    let slot = site.removal.ask(encoded, visit.is_refresh, move || order.run(&site.device, &()))?;
    Ok(render(
        StatusCode::OK,
        &Removal { frame: visit.frame("space")?, name, path: encoded, foreseen: slot.get() },
    ))
}

/// Carries out one of the buttons.
pub fn act(visit: &Visit) -> Page {
    let (site, fields) = (visit.site, &visit.fields);
    let (device, named) = (&site.device, fields.get("of").to_owned());
    let outcome = match fields.get("do") {
        "label" => label(device, fields),
        "retire-folder" => retiring::folders(device, &[named.into()]).map(|it| it.words()),
        "retire-device" => retiring::device(device, &named).map(|it| it.words()),
        "forget-device" => free(site, move |all| Ok(forgetting::all_of(all, &named))),
        "forget" => free(site, move |all| Ok([snapshot::by_id(all, &named)?.id()].into())),
        "prune" => free(site, |_| Ok(BTreeSet::new())),
        "remove" => {
            let order = removal(path_in(fields)?, fields.0.contains_key("save"));
            change(site, "It is being taken out of all backups.", move || {
                Ok(order.run(device, &())?.sentences().join(" "))
            })
        }
        _ => Err(anyhow::anyhow!("the page has no such button")),
    };
    site.space.clear();
    visit.finish(outcome, "space", "space")
}

fn path_in(fields: &Fields) -> Result<PathBuf, Failure> {
    let path = location::decode(fields.get("path")).filter(|path| path.parent().is_some());
    path.ok_or_else(|| location::missing("This link is cut short."))
}

fn removal(path: PathBuf, save: bool) -> Order {
    Order {
        target: Target::Path(path),
        hosts: Vec::new(),
        unused_percent: 0,
        save,
        dry_run: false,
        timeout: None,
    }
}

/// Starts work after which the space has to be measured again.
fn change(
    site: &'static Site,
    words: &str,
    work: impl FnOnce() -> Result<String> + Send + 'static,
) -> Result<String> {
    site.meanwhile(words, move || {
        let outcome = work();
        site.space.clear();
        outcome
    })
}

/// Forgets the snapshots that `choose` gives, and prunes.
fn free(
    site: &'static Site,
    choose: impl FnOnce(&[Listed]) -> Result<BTreeSet<ObjectName>>,
) -> Result<String> {
    if site.is_working() {
        bail!("the last button's work has not ended");
    }
    let vault = site.device.vault()?;
    let all = snapshot::list(&vault)?;
    let doomed = choose(&all)?;
    forgetting::forget(&site.device, &vault, &all, &doomed)?;
    let forgotten = (!doomed.is_empty())
        .then(|| format!("Moved {} to the trash. ", count(doomed.len() as u64, "snapshot")));
    change(site, &(forgotten.unwrap_or_default() + "The space is being freed."), move || {
        let prune = Prune::USUAL;
        let pruned =
            Fetch::during(&site.device.state, &vault.gateway, |id| prune.run(&vault, id, &()))?;
        Ok(format!(
            "{} is free once it has left the trash.",
            Spread::of(&vault)?.freed(pruned.freed_bytes).words()
        ))
    })
}

fn label(device: &Device, fields: &Fields) -> Result<String> {
    let note = fields.get("note").trim().to_owned();
    let mut label = Label { is_pinned: fields.0.contains_key("pinned"), note, ..Label::default() };
    label.add_tags(fields.get("tags"))?;
    let id = fields.get("of").parse().context("this form is cut short")?;
    label.save(&*device.vault()?, id).map(|()| "Saved.".to_owned())
}
