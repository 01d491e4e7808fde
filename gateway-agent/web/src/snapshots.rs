//! The page that lists the snapshots, and what is in the trash.

use askama::Template;
use axum::{extract::Query, http::StatusCode};
use porch_control::{contents::Contents, status::Status};
use porch_core::limits::PAGE_ROWS_MAX;

use crate::{
    pages::{Frame, frame},
    show::{self, Fields, Page, render},
    visitor::Visitor,
};

#[derive(Template)]
#[template(path = "snapshots.html")]
struct Snapshots {
    frame: Frame,
    status: Status,
    contents: Contents,
    kept: u64,
    /// Where the older rows of each list start, if it has any.
    older: [Option<usize>; 2],
}

pub async fn page(visitor: Visitor, Query(query): Query<Fields>) -> Page {
    let ((frame, status), mut contents) =
        (frame(&visitor, "/snapshots")?, visitor.gateway.contents()?);
    let kept = contents.kept.len() as u64;
    let older = [
        cut(&mut contents.kept, query.get("from")),
        cut(&mut contents.trashed, query.get("trash")),
    ];
    Ok(render(StatusCode::OK, &Snapshots { frame, status, contents, kept, older }))
}

/// Leaves one page of `rows`, and gives the start of the next.
fn cut<T>(rows: &mut Vec<T>, from: &str) -> Option<usize> {
    let from = from.parse().unwrap_or(0).min(rows.len());
    rows.drain(..from);
    let next = (rows.len() > PAGE_ROWS_MAX).then_some(from + PAGE_ROWS_MAX);
    rows.truncate(PAGE_ROWS_MAX);
    next
}
