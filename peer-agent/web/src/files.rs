//! A folder at any date, with what was deleted from it, and searches.

use askama::Template;
use axum::http::StatusCode;
use porch_browse::archive::{search::Hit, thumbnail};
use porch_core::{limits::PAGE_ROWS_MAX, text::count};
use porch_page::show::{Page, render};
use porch_repo::{
    entry::NodeKind,
    report::shown,
    spelling,
    vault::{snapshot::Listed, tree::Node},
};

use super::{
    location::{self, Location, page_for},
    site::{Frame, Visit},
    words,
};

/// The choice of device and date, and the search field.
pub struct Controls {
    /// Each with its link, and whether it is the one on show.
    devices: Vec<(String, String, bool)>,
    /// The nearest dates: each with its snapshot, and the same.
    dates: Vec<(String, String, bool)>,
    at: String,
    path: String,
    query: String,
    /// The page that another date leads to, and whether that shows deleted files.
    page: &'static str,
    with_deleted: bool,
    recently_deleted: String,
    /// For another computer's files, the link that restores them all.
    everything: Option<String>,
}

pub struct Row {
    pub name: String,
    pub link: String,
    pub is_folder: bool,
    pub is_deleted: bool,
    /// Its size, or for a search its folder.
    pub about: String,
    pub time: String,
    pub thumbnail: Option<String>,
}

#[derive(Template)]
#[template(path = "files.html")]
pub struct Files {
    pub frame: Frame,
    pub controls: Controls,
    pub trail: Vec<(String, String)>,
    pub title: String,
    pub remarks: Vec<String>,
    pub rows: Vec<Row>,
    pub summary: String,
    /// Links to other views of the same, each with its words.
    pub views: Vec<(&'static str, String)>,
    /// For a folder that exists at this date: the links that restore it, and make a zip of it.
    pub take: Option<(String, String)>,
}

pub fn folder(visit: &Visit) -> Page {
    let (with_deleted, from) = (visit.fields.get("deleted") == "1", visit.fields.get("from"));
    location::at(visit.site, &visit.fields, |location| {
        let node = location
            .archive
            .find(&location.scene, &location.path)?
            .filter(|it| it.kind == NodeKind::Folder);
        let tree = location.archive.children(&location.scene, &node.clone().unwrap_or_default())?;
        let deleted = match with_deleted && !location.shown().is_partial() {
            true => location.archive.deleted(
                &location.snapshots()[location.version..],
                &location.path,
                &tree,
            )?,
            false => Vec::new(),
        };
        let present = tree.nodes.iter().map(|node| (node, None));
        let mut entries: Vec<_> =
            present.chain(deleted.iter().map(|(node, last)| (node, Some(*last)))).collect();
        // Whoever asks for deleted files should not have to page through the others.
        entries.sort_by_cached_key(|(node, last)| {
            (
                last.is_none(),
                node.kind != NodeKind::Folder,
                !thumbnail::is_offered(node),
                spelling::folded(&node.name.to_string_lossy()),
            )
        });
        let from = from.parse().unwrap_or(0).min(entries.len());
        let rows: Vec<Row> = entries[from..]
            .iter()
            .take(PAGE_ROWS_MAX)
            .map(|(node, last)| row(location, node, *last, with_deleted))
            .collect();

        let view = |deleted: bool, from: usize| {
            format!("{}&deleted={}&from={from}", location.link("files"), u8::from(deleted))
        };
        let (end, mut views) = (from + rows.len(), Vec::new());
        views.extend(
            (from > 0)
                .then(|| ("Previous", view(with_deleted, from.saturating_sub(PAGE_ROWS_MAX)))),
        );
        views.extend((end < entries.len()).then(|| ("Next", view(with_deleted, end))));
        views.push((
            if with_deleted { "Hide deleted files" } else { "Show deleted files" },
            view(!with_deleted, 0),
        ));
        let mut summary = if node.is_none() {
            "The backup of this date has no such folder".to_owned()
        } else if rows.len() < entries.len() {
            format!("{} to {end} of {} items", from + 1, entries.len())
        } else {
            count(rows.len() as u64, "item")
        };
        summary.extend(with_deleted.then(|| format!(", {} deleted", deleted.len())));
        let files = Files {
            frame: visit.frame("files")?,
            controls: Controls { with_deleted, ..controls(location, "files", "") },
            trail: location.trail(),
            title: location.name(),
            remarks: remarks(location),
            take: node.map(|_| {
                (
                    location.link("file") + if with_deleted { "&deleted=1" } else { "" },
                    location.link("zip"),
                )
            }),
            rows,
            summary,
            views,
        };
        Ok(render(StatusCode::OK, &files))
    })
}

pub fn search(visit: &Visit) -> Page {
    let query = visit.fields.get("q").trim();
    if query.is_empty() {
        return folder(visit);
    }
    location::at(visit.site, &visit.fields, |location| {
        let found = location.archive.search(
            &location.snapshots()[location.date..],
            query,
            PAGE_ROWS_MAX,
        )?;
        let row = |Hit { path, is_folder, last }: &Hit<'_>| {
            let is_deleted = last.id() != location.listed().id()
                && !location.listed().is_partial()
                && !location.is_at_date(path)?;
            anyhow::Ok(Row {
                name: shown(path.file_name().unwrap_or_default()),
                link: location.link_to(
                    page_for(*is_folder),
                    if is_deleted || location.listed().is_partial() {
                        last
                    } else {
                        location.listed()
                    },
                    path,
                ),
                is_folder: *is_folder,
                is_deleted,
                about: path.parent().map(shown).unwrap_or_default(),
                time: String::new(),
                thumbnail: None,
            })
        };
        let rows: Vec<Row> = found.hits.iter().map(row).collect::<Result<_, _>>()?;
        let summary = match (rows.len(), found.is_cut) {
            (0, _) => {
                "No name has that in it, in any backup of this device up to this date".to_owned()
            }
            (shown, true) => format!("The first {shown}; type more of the name to see others"),
            (shown, false) => count(shown as u64, "item"),
        };
        let unread = (found.unread > 0).then(|| {
            format!("Not searched, since the list is missing: {}.", count(found.unread, "folder"))
        });
        let files = Files {
            frame: visit.frame("files")?,
            controls: controls(location, "search", query),
            trail: Vec::new(),
            title: format!("Names with “{}”", shown(query)),
            remarks: unread.into_iter().collect(),
            views: vec![("Back to the folder", location.link("files"))],
            take: None,
            rows,
            summary,
        };
        Ok(render(StatusCode::OK, &files))
    })
}

/// An entry of the folder on show, or a deleted one with the `last` snapshot that has it.
fn row(location: &Location<'_>, node: &Node, last: Option<&Listed>, with_deleted: bool) -> Row {
    let (is_folder, path) =
        (node.kind == NodeKind::Folder, spelling::child(&location.path, &node.name));
    let link = |page| location.link_to(page, last.unwrap_or(location.shown()), &path);
    Row {
        name: shown(&node.name),
        link: link(page_for(is_folder)) + if is_folder && with_deleted { "&deleted=1" } else { "" },
        thumbnail: thumbnail::is_offered(node).then(|| link("thumbnail")),
        is_folder,
        is_deleted: last.is_some(),
        about: if is_folder { String::new() } else { words::extent(node) },
        time: words::minute(node.modified()),
    }
}

fn remarks(location: &Location<'_>) -> Vec<String> {
    const SHOWN_MAX: usize = 5;
    let all = &location.scene.remarks;
    let more = all.len().checked_sub(SHOWN_MAX).filter(|more| *more > 0);
    let more = more.map(|more| format!("There are {more} more such notes."));
    let earlier = (location.version != location.date).then(|| {
        format!(
            "This folder was gone by the chosen date. It is shown as it was on {}.",
            words::minute(location.shown().time())
        )
    });
    earlier
        .into_iter()
        .chain(all.iter().take(SHOWN_MAX).map(|it| words::remark(it)))
        .chain(more)
        .collect()
}

pub fn controls(location: &Location<'_>, page: &'static str, query: &str) -> Controls {
    let is_newest = location.date <= location.timelines[location.device].usual();
    let devices = location.timelines.iter().enumerate().map(|(at, timeline)| {
        // Another device is shown as it stood at the chosen date, or else as it first stood.
        let mut whole = timeline.snapshots[timeline.usual()..].iter();
        let then = whole.clone().find(|it| is_newest || it.rank <= location.listed().rank);
        let id = then.or(whole.next_back()).map(|it| it.id()).unwrap_or_default();
        (timeline.device.clone(), format!("files?at={id}"), at == location.device)
    });
    let nearest = location.date.saturating_sub(PAGE_ROWS_MAX / 2).max(1);
    let dates = location
        .snapshots()
        .iter()
        .enumerate()
        .filter(|(at, _)| *at == 0 || (nearest..nearest + PAGE_ROWS_MAX).contains(at));
    let dates = dates.map(|(at, listed)| {
        let remark = match at {
            _ if listed.is_partial() => " (unfinished)",
            _ if listed.state.may_be_incomplete => " (may be incomplete)",
            0 => " (newest)",
            _ => "",
        };
        let words = format!("{}{remark}", listed.time());
        (words, listed.id().to_string(), at == location.date)
    });
    Controls {
        devices: devices.collect(),
        dates: dates.collect(),
        at: location.listed().id().to_string(),
        path: location::encode(&location.path),
        query: query.to_owned(),
        page,
        with_deleted: false,
        recently_deleted: location.link_to("deleted", location.listed(), &location.path),
        everything: (!location.is_own).then(|| format!("move?at={}", location.listed().id())),
    }
}
