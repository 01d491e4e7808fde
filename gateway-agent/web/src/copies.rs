//! The page of copies.

use anyhow::Result;
use askama::Template;
use axum::http::StatusCode;
use porch_control::{
    orders::{CopyOrder, Order},
    status::Status,
};
use porch_host::disk::blocking;
use porch_places::{Address, Keys};
use porch_store::mounts;

use crate::{
    pages::{Frame, frame},
    show::{self, Fields, Page, render},
    visitor::Visitor,
};

/// Where disks are mounted that the service may write to.
const FOLDERS: [&str; 5] = ["/mnt", "/media", "/run/media", "/srv", "/Volumes"];

#[derive(Template)]
#[template(path = "copies.html")]
struct Copies {
    frame: Frame,
    status: Status,
    /// A new folder on each disk that is plugged in.
    folders: Vec<String>,
}

pub async fn page(visitor: Visitor) -> Page {
    let ((frame, status), disks) = (frame(&visitor, "/copies")?, blocking(mounts::disks));
    let usable = disks.iter().filter(|disk| FOLDERS.iter().any(|it| disk.starts_with(it)));
    let folders =
        usable.map(|disk| disk.join("porch-copy").to_string_lossy().into_owned()).collect();
    Ok(render(StatusCode::OK, &Copies { frame, status, folders }))
}

/// The order that a form for a new copy gives.
pub fn order(form: &Fields) -> Result<Order> {
    let is_outside = match form.get("where") {
        "" => None,
        chosen => Some(chosen == "outside"),
    };
    let (name, address) = (form.get("name").to_owned(), Address::parse(form.get("place"))?);
    Ok(Order::Copy(CopyOrder::Add {
        name,
        address,
        keys: Keys::typed(|name| form.get(name)).into(),
        is_outside,
    }))
}
