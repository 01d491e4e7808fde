//! "Recently deleted": what went from any folder of a device, and when.

use axum::http::StatusCode;
use porch_browse::archive::deleted::Gone;
use porch_core::{limits::PAGE_ROWS_MAX, text::count};
use porch_page::show::{Page, render};
use porch_repo::report::shown;

use super::{
    files::{Files, Row, controls},
    location::{self, page_for},
    site::Visit,
    words,
};

pub fn page(visit: &Visit) -> Page {
    location::at(visit.site, &visit.fields, |location| {
        let from: usize = visit.fields.get("from").parse().unwrap_or(0);
        let end = from.saturating_add(PAGE_ROWS_MAX);
        let snapshots = &location.snapshots()[location.date..];
        let gone =
            location.archive.recently_deleted(snapshots, &location.scene, end.saturating_add(1))?;
        let row = |Gone { path, files, last, noticed }: &Gone<'_>| {
            let (folder, files) =
                (path.parent().map(shown).unwrap_or_default(), files.map(|it| count(it, "file")));
            Row {
                name: shown(path.file_name().unwrap_or_default()),
                link: location.link_to(page_for(files.is_some()), last, path),
                is_folder: files.is_some(),
                is_deleted: false,
                about: files.map_or(folder.clone(), |files| format!("{files}, in {folder}")),
                time: format!("gone by {}", words::minute(noticed.time())),
                thumbnail: None,
            }
        };
        let rows: Vec<Row> = gone.iter().take(end).skip(from).map(row).collect();
        let earlier = (gone.len() > end)
            .then(|| ("Earlier", format!("{}&from={end}", location.link("deleted"))));
        let files = Files {
            frame: visit.frame("files")?,
            controls: controls(location, "deleted", ""),
            trail: Vec::new(),
            title: "Recently deleted".to_owned(),
            remarks: Vec::new(),
            summary: if rows.is_empty() {
                "Nothing has gone from this device’s backups".into()
            } else {
                count(rows.len() as u64, "item")
            },
            views: earlier
                .into_iter()
                .chain([("Back to the folder", location.link("files"))])
                .collect(),
            take: None,
            rows,
        };
        Ok(render(StatusCode::OK, &files))
    })
}
