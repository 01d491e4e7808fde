//! Storing and deleting objects.

use std::{io, time::Duration};

use anyhow::{Result, bail};
use axum::body::{Body, HttpBody};
use futures::TryStreamExt;
use porch_control::logins::Access;
use porch_core::ids::{Kind, ObjectId};
use porch_host::transfer::refuse;
use porch_owner::{
    Owner, report,
    vault::{self, Removal, delete, logins::Login, store::Upload},
};
use porch_wire::refusal::Reason;
use tokio_util::io::StreamReader;

use super::read;

/// Long, since a slow uplink frees room slowly and restic's retries are few. It ends only so that
/// a client that has left unnoticed gives its connection back.
const ROOM_PATIENCE: Duration = Duration::from_secs(3600);

/// Stores an object. One that is there already is checked like any other, and changes nothing.
pub async fn put(owner: &Owner, vault: &str, object: ObjectId, body: Body) -> Result<()> {
    let Some(len) = body.size_hint().exact() else {
        bail!(refuse(Reason::Invalid, "an upload needs a Content-Length"));
    };
    let upload =
        Upload { vault: vault.to_owned(), object, len, pinned: false, basis: None, device: None };
    let Ok(room) = tokio::time::timeout(ROOM_PATIENCE, upload.room(owner)).await else {
        bail!(refuse(Reason::Busy, report::why_no_room(owner)));
    };
    let mut bytes = StreamReader::new(body.into_data_stream().map_err(io::Error::other));
    upload.receive(owner, room?, &mut bytes).await
}

/// Moves an object to the trash.
pub fn remove(owner: &Owner, login: &Login, id: ObjectId) -> Result<()> {
    // restic deletes after a failed upload, so a missing object is no breach of append-only.
    read::find(owner, &login.vault, id)?;
    if login.access != Access::Full {
        bail!(refuse(Reason::Denied, "an append-only login cannot delete"));
    }
    if let Some(why) = owner.circle.shut_out() {
        bail!(refuse(Reason::Denied, why));
    }
    if matches!(id.kind, Kind::Pack | Kind::Index) {
        vault::check_prunable(owner)?;
    }
    delete::remove(owner, &login.vault, &[id], None, Removal::Replaced)
}
