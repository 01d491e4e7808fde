//! One file or folder: a look at it, every version of it, and restoring it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use askama::Template;
use axum::http::StatusCode;
use porch_browse::archive::history::{Found, Version};
use porch_core::{limits, text, typed};
use porch_files::restore::Restore;
use porch_page::show::{Page, render};
use porch_repo::{
    entry::NodeKind,
    report::shown,
    spelling,
    vault::{reader::in_snapshot, tree::Node},
};

use super::{
    download,
    location::{self, Location},
    site::{Frame, Visit},
    words,
};

enum Preview {
    Nothing,
    /// At this address. The browser fetches it, so the page does not wait for friends.
    Picture(String),
    Text {
        text: String,
        is_cut: bool,
    },
    Failed(String),
}

struct Row {
    /// Nothing for a time when it was not there.
    link: Option<String>,
    title: String,
    about: String,
    is_shown: bool,
}

#[derive(Template)]
#[template(path = "file.html")]
struct File {
    frame: Frame,
    trail: Vec<(String, String)>,
    name: String,
    about: String,
    preview: Preview,
    download: Option<(&'static str, String)>,
    /// Where the form goes.
    restore: String,
    /// The folder that it came from, if that is on this computer.
    origin: Option<String>,
    elsewhere: String,
    versions: Vec<Row>,
    older: Option<String>,
    /// The pictures before and after it in its folder.
    neighbours: [Option<String>; 2],
    with_deleted: bool,
}

pub fn page(visit: &Visit) -> Page {
    location::at(visit.site, &visit.fields, |location| {
        let node = location.node()?;
        let all = location.archive.versions(location.snapshots(), &location.path)?;
        let from = visit.fields.get("from").parse().unwrap_or(0).min(all.len());
        let end = all.len().min(from + limits::PAGE_ROWS_MAX);
        let elsewhere = directories::UserDirs::new().map(|user| user.home_dir().join("Restored"));
        let with_deleted = node.kind == NodeKind::Folder && visit.fields.get("deleted") == "1";
        let what = match node.kind {
            NodeKind::Link => format!("link to {}", shown(node.target())),
            _ => words::extent(&node),
        };
        let file = File {
            frame: visit.frame("files")?,
            trail: location.trail(),
            name: location.name(),
            about: format!(
                "{what} · from the backup of {}",
                words::minute(location.shown().time())
            ),
            preview: preview(location, &node)
                .unwrap_or_else(|error| Preview::Failed(words::remark(&format!("{error:#}")))),
            download: match node.kind {
                NodeKind::File => Some(("Download", location.link("download"))),
                NodeKind::Folder => Some(("Download as a zip", location.link("zip"))),
                _ => None,
            },
            restore: location.link("restore") + if with_deleted { "&deleted=1" } else { "" },
            neighbours: neighbours(location, &node).unwrap_or_default(),
            with_deleted,
            origin: origin(location).map(shown),
            elsewhere: elsewhere.unwrap_or_default().to_string_lossy().into_owned(),
            versions: all[from..end].iter().map(|version| row(location, version)).collect(),
            older: (end < all.len()).then(|| format!("{}&from={end}", location.link("file"))),
        };
        Ok(render(StatusCode::OK, &file))
    })
}

pub fn restore(visit: &Visit) -> Page {
    let (site, fields) = (visit.site, &visit.fields);
    location::at(site, fields, |location| {
        location.node()?;
        let start = || {
            let to = match fields.get("where") {
                "origin" => origin(location)
                    .context("the folder that it came from is not on this computer")?,
                _ => typed::with_home(fields.get("to").trim().trim_matches('"').as_ref()),
            };
            ensure!(to.is_absolute(), "the folder to restore into needs its full path");
            let (mut view, paths) = (location.scene.view.clone(), vec![location.path.clone()]);
            if fields.get("deleted") == "1" {
                let earlier = &location.snapshots()[location.version..];
                let deleted =
                    location.archive.deleted_below(earlier, &location.scene, &location.path)?;
                if view.layers.is_empty() {
                    view.layers.push((view.newest, location.path.clone()));
                }
                view.layers.extend(deleted.into_iter().map(|(path, last)| (last.id(), path)));
            }
            let restore = Restore { view, paths, to, overwrite: false, keep_both: true };
            site.jobs.start(&site.device, &location.name(), restore).map(|()| String::new())
        };
        visit.finish(
            start(),
            "./",
            &format!(
                "{}&deleted={}",
                location.link("file"),
                u8::from(fields.get("deleted") == "1")
            ),
        )
    })
}

/// The folder that held the path, as this system spells it. For another device's files, only if this
/// computer has such a folder too.
fn origin(location: &Location<'_>) -> Option<PathBuf> {
    let folder = location.path.parent()?;
    let named =
        location.snapshots().iter().filter_map(|it| it.snapshot.as_ref()).flat_map(|it| &it.paths);
    let mut starts =
        named.flat_map(|path| Path::new(path).ancestors()).filter(|it| it.is_absolute());
    let found = starts.find_map(|start| {
        Some(
            start
                .components()
                .chain(folder.strip_prefix(in_snapshot(start)).ok()?.components())
                .collect::<PathBuf>(),
        )
    });
    found.filter(|folder| location.is_own || folder.is_dir())
}

fn neighbours(location: &Location<'_>, node: &Node) -> Option<[Option<String>; 2]> {
    let is_picture =
        |it: &&Node| it.kind == NodeKind::File && download::picture_type(&it.name).is_some();
    let folder = location.path.parent().filter(|_| is_picture(&node))?;
    let tree = location
        .archive
        .children(&location.scene, &location.archive.find(&location.scene, folder).ok()??)
        .ok()?;
    let mut pictures: Vec<_> = tree.nodes.iter().filter(is_picture).collect();
    pictures.sort_by_cached_key(|it| spelling::folded(&it.name.to_string_lossy()));
    let at = pictures.iter().position(|it| it.name == node.name)?;
    let link = |at: Option<usize>| {
        Some(location.link_to(
            "file",
            location.shown(),
            &spelling::child(folder, &pictures.get(at?)?.name),
        ))
    };
    Some([at.checked_sub(1), Some(at + 1)].map(link))
}

fn preview(location: &Location<'_>, node: &Node) -> Result<Preview> {
    /// Larger files are seldom text, and their first blob would be fetched only to find that out.
    const TEXT_BYTES_MAX: u64 = 16 * limits::MIB;
    if node.kind == NodeKind::File && download::picture_type(&node.name).is_some() {
        return Ok(Preview::Picture(location.link("picture")));
    }
    if node.kind != NodeKind::File || !(1..=TEXT_BYTES_MAX).contains(&node.size) {
        return Ok(Preview::Nothing);
    }
    let file = location.archive.open(node)?;
    let start = location.archive.read(&file, 0, limits::PREVIEW_BYTES_MAX as usize)?;
    let is_cut = (start.len() as u64) < file.size();
    // The cut may fall inside a letter.
    let mut ends = (0..if is_cut { 4 } else { 1 }).map(|less| start.len() - less);
    Ok(ends
        .find_map(|end| text::decode(&start[..end]).ok())
        .map_or(Preview::Nothing, |text| Preview::Text { text, is_cut }))
}

fn row(location: &Location<'_>, Version { found, first, last }: &Version<'_>) -> Row {
    let (from, until) = (words::minute(first.time()), words::minute(last.time()));
    let about = if from == until {
        format!("in the backup of {from}")
    } else {
        format!("in the backups of {from} to {until}")
    };
    let is_shown = (first.rank..=last.rank).contains(&location.shown().rank);
    let (link, title) = match found {
        Found::There(node) => (
            Some(location.link_to("file", last, &location.path)),
            format!("{} · {}", words::minute(node.modified()), words::extent(node)),
        ),
        Found::Absent => (None, "Deleted, or left out".to_owned()),
        Found::Unknown => (None, "Its folder’s list is missing".to_owned()),
    };
    Row { link, title, about, is_shown }
}
