//! Choosing the folders to back up, seeing what that costs, and starting.

use std::{
    path::{Path, PathBuf},
    sync::atomic::AtomicBool,
};

use anyhow::{Context, Result, ensure};
use askama::Template;
use axum::http::StatusCode;
use porch_core::{typed, units};
use porch_files::{
    usual,
    walk::sources::{self, Sources},
};
use porch_page::show::{Page, render};
use porch_repo::{report::shown, store::Tracker, threads};
use porch_state::settings::{self, Settings};
use porch_tasks::activity;

use super::{
    overview,
    site::{Frame, Site, Visit},
    words,
};

/// A box's name is this and its folder.
const TICK: &str = "folder:";
/// The same for a hidden field, which says that the folder was saved when the page was loaded.
const SAVED: &str = "saved:";

struct Folder {
    path: String,
    name: String,
    is_ticked: bool,
    is_saved: bool,
    size: String,
}

#[derive(Template)]
#[template(path = "folders.html")]
struct Folders {
    frame: Frame,
    folders: Vec<Folder>,
}

#[derive(Template)]
#[template(path = "cost.html")]
struct Cost {
    frame: Frame,
    folders: Vec<Folder>,
    /// In words; nothing until every folder is measured.
    lines: Option<Vec<String>>,
}

/// The folders that are saved, and those that would be with the page's ticks. Only what was ticked
/// or unticked differs, so that a page that was open for a while undoes nothing.
fn chosen(site: &Site) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let (saved, ticks) = (Settings::load(&site.device.state)?.folders, site.ticks.lock());
    let kept = saved.iter().filter(|it| ticks.get(*it) != Some(&false));
    let added = ticks.iter().filter(|(path, is)| **is && !saved.contains(path)).map(|it| it.0);
    let ticked = kept.chain(added).cloned().collect();
    Ok((saved, ticked))
}

pub fn form(visit: &Visit) -> Page {
    let (site, usual) = (visit.site, usual::folders());
    let (saved, mut ticked) = chosen(site)?;
    if saved.is_empty() && site.ticks.lock().is_empty() {
        ticked.clone_from(&usual);
    }
    let mut offered = [usual, saved.clone(), ticked.clone()].concat();
    offered.sort();
    offered.dedup();
    let describe = |path: &PathBuf| Folder {
        is_ticked: ticked.contains(path),
        is_saved: saved.contains(path),
        ..describe(site, path)
    };
    let folders = offered.iter().map(describe).collect();
    Ok(render(StatusCode::OK, &Folders { frame: visit.frame("folders")?, folders }))
}

pub fn tick(visit: &Visit) -> Page {
    let (site, fields) = (visit.site, &visit.fields);
    let named = |start: &str| {
        fields
            .0
            .keys()
            .filter_map(|key| Some(PathBuf::from(key.strip_prefix(start)?)))
            .collect::<Vec<_>>()
    };
    let (mut ticked, saved) = (named(TICK), named(SAVED));
    // Explorer copies a path in quotes.
    let added = match fields.get("another").trim().trim_matches('"') {
        "" => Ok(None),
        another => checked(site, &typed::with_home(another.as_ref())).map(Some),
    };
    let added = added.map(|added| ticked.extend(added));
    let unticked = saved.iter().filter(|it| !ticked.contains(it)).map(|it| (it.clone(), false));
    let newly = ticked.iter().filter(|it| !saved.contains(it)).map(|it| (it.clone(), true));
    *site.ticks.lock() = unticked.chain(newly).collect();
    visit.finish(
        added.map(|()| String::new()),
        if fields.get("next") == "cost" { "cost" } else { "folders" },
        "folders",
    )
}

pub fn cost(visit: &Visit) -> Page {
    let site = visit.site;
    let (_, ticked) = chosen(site)?;
    let folders = ticked.iter().map(|path| describe(site, path)).collect();
    let is_inner =
        |path: &PathBuf| ticked.iter().any(|outer| outer != path && path.starts_with(outer));
    let sizes = ticked.iter().filter(|path| !is_inner(path)).map(|path| size_of(site, path));
    let bytes: Option<u64> = sizes.map(|size| size.map(|size| size.unwrap_or(0))).sum();
    let lines = bytes.map(|bytes| {
        let saved = Settings::load(&site.device.state).map(|it| it.folders).unwrap_or_default();
        // Friends have what is backed up already, and need no room for it again.
        let kept = saved.iter().filter(|path| ticked.iter().any(|outer| path.starts_with(outer)));
        let kept = kept
            .filter(|path| !saved.iter().any(|outer| outer != *path && path.starts_with(outer)));
        let kept: u64 = kept.filter_map(|path| size_of(site, path)?.ok()).sum();
        cost_in_words(site, bytes, bytes.saturating_sub(kept))
    });
    Ok(render(StatusCode::OK, &Cost { frame: visit.frame("folders")?, folders, lines }))
}

fn cost_in_words(site: &Site, bytes: u64, new_bytes: u64) -> Vec<String> {
    let mut lines = vec![format!("{} in all.", units::size(bytes))];
    if new_bytes < bytes {
        lines.push(format!("Of that, {} is new.", units::size(new_bytes)));
    }
    match (new_bytes > 0).then(|| site.device.vault()?.remote.cost(new_bytes)) {
        Some(Ok(cost)) => lines.extend(cost.lines),
        Some(Err(error)) => lines.push(words::remark(&format!("{error:#}"))),
        None => {}
    }
    lines
}

/// Saves the folders, installs the background service, and has a backup made.
pub fn start(visit: &Visit) -> Page {
    let site = visit.site;
    let (_, ticked) = chosen(site)?;
    let words = ticked.iter().map(|path| settings::path_word(path)).collect::<Result<Vec<_>>>()?;
    if !ticked.is_empty() {
        activity::request_backup(&site.device.state)?;
    }
    settings::set(&site.device.state, "backup.folders", &words)?;
    site.ticks.lock().clear();
    site.sizes.lock().clear();
    if ticked.is_empty() {
        return visit.finish(
            Ok("No folder is backed up any more. Earlier backups stay.".into()),
            "./",
            "./",
        );
    }
    let installed = overview::install_service(site);
    if installed.is_err() {
        overview::back_up_now(site)?;
    }
    let installed = installed
        .context("this one backup is being made, but the next need the background service");
    visit.finish(
        installed.map(|()| match porch_tasks::record::Record::load(&site.device.state).paused() {
            Some(_) => "The folders are saved. Backups stay paused until you resume them.".into(),
            None => "The backup has begun, and goes on without this page.".into(),
        }),
        "./",
        "./",
    )
}

fn checked(site: &Site, path: &Path) -> Result<PathBuf> {
    ensure!(path.is_absolute(), "{} is not a folder's full path", shown(path));
    settings::path_word(path)?;
    sources::check(path, &site.device.rules(&Settings::load(&site.device.state)?)?)
}

fn describe(site: &'static Site, path: &Path) -> Folder {
    let size = size_of(site, path).map_or("measuring…".to_owned(), |size| {
        size.map_or_else(porch_page::plain::words, units::size)
    });
    let name = shown(path.file_name().unwrap_or(path.as_os_str()));
    Folder {
        path: path.to_string_lossy().into_owned(),
        name,
        is_ticked: true,
        is_saved: false,
        size,
    }
}

/// A folder's size without what is excluded. The first call starts the measuring.
fn size_of(site: &'static Site, path: &Path) -> Option<Result<u64, String>> {
    let mut sizes = site.sizes.lock();
    if let Some(known) = sizes.get(path) {
        return known.clone();
    }
    let own = path.to_owned();
    let measure = move || {
        let rules = Settings::load(&site.device.state).and_then(|it| site.device.rules(&it));
        let sources = rules.and_then(|rules| Sources::new(std::slice::from_ref(&own), &rules));
        let size = sources.map(|it| it.total_bytes(&AtomicBool::new(false)));
        site.sizes
            .lock()
            .insert(own, Some(size.map_err(|error| words::remark(&format!("{error:#}")))));
    };
    let size = threads::deep_thread().spawn(measure).err().map(|error| Err(error.to_string()));
    sizes.insert(path.to_owned(), size.clone());
    size
}
