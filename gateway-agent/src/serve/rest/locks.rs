//! Requests for restic's locks.

use anyhow::{Result, bail};
use axum::{body::Body, http::HeaderMap, response::Response};
use porch_core::{ids::ObjectName, limits};
use porch_host::transfer::{STALL, refuse, within};
use porch_owner::{Owner, vault::locks};
use porch_wire::refusal::Reason;
use sha2::{Digest, Sha256};

use super::{
    range::{self, Span},
    read::Listing,
};

pub fn list(owner: &Owner, vault: &str, headers: &HeaderMap) -> Result<Response> {
    let locks = locks::list(owner, vault)?;
    let listing = Listing::asked(headers);
    Ok(listing.respond(format!("[{}]", listing.entries(locks.into_iter())).into()))
}

pub fn get(owner: &Owner, vault: &str, name: ObjectName, headers: &HeaderMap) -> Result<Response> {
    let Some(bytes) = locks::get(owner, vault, name)? else {
        bail!(refuse(Reason::NotFound, "the vault has no such lock"));
    };
    Ok(match Span::asked(headers, bytes.len() as u64) {
        Some(span) => span.respond(bytes[span.start as usize..span.end as usize].to_vec().into()),
        None => range::beyond(bytes.len() as u64),
    })
}

pub async fn put(owner: &Owner, vault: &str, name: ObjectName, body: Body) -> Result<()> {
    let Ok(bytes) = within(STALL, axum::body::to_bytes(body, limits::LOCK_BYTES_MAX)).await else {
        bail!(refuse(Reason::Invalid, "the lock is too long, or was cut off"));
    };
    if Sha256::digest(&bytes) != name.0 {
        bail!(refuse(Reason::Damaged, "a lock does not match its name"));
    }
    locks::add(owner, vault, name, &bytes)
}

pub fn remove(owner: &Owner, vault: &str, name: ObjectName) -> Result<()> {
    locks::remove(owner, vault, name)
}
