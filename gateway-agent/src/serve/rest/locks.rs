//! Requests for restic's locks.

use anyhow::{Result, bail};
use axum::{body::Body, http::HeaderMap, response::Response};
use porch_core::{ids::ObjectName, limits};
use porch_wire::refusal::Reason;
use sha2::{Digest, Sha256};

use super::{
    range::{self, Span},
    read::Listing,
};
use crate::{
    base::transfer::{STALL, refuse, within},
    catalogue::locks,
    gateway::Gateway,
};

pub fn list(gateway: &Gateway, vault: &str, headers: &HeaderMap) -> Result<Response> {
    let locks = gateway.read(|db| locks::list(db, vault))?;
    let listing = Listing::asked(headers);
    Ok(listing.respond(format!("[{}]", listing.entries(locks.into_iter())).into()))
}

pub fn get(
    gateway: &Gateway,
    vault: &str,
    name: ObjectName,
    headers: &HeaderMap,
) -> Result<Response> {
    let Some(bytes) = gateway.read(|db| locks::get(db, vault, name))? else {
        bail!(refuse(Reason::NotFound, "the vault has no such lock"));
    };
    Ok(match Span::asked(headers, bytes.len() as u64) {
        Some(span) => span.respond(bytes[span.start as usize..span.end as usize].to_vec().into()),
        None => range::beyond(bytes.len() as u64),
    })
}

pub async fn put(gateway: &Gateway, vault: &str, name: ObjectName, body: Body) -> Result<()> {
    let Ok(bytes) = within(STALL, axum::body::to_bytes(body, limits::LOCK_BYTES_MAX)).await else {
        bail!(refuse(Reason::Invalid, "the lock is too long, or was cut off"));
    };
    if Sha256::digest(&bytes) != name.0 {
        bail!(refuse(Reason::Damaged, "a lock does not match its name"));
    }
    gateway.catalogue.write(|db| locks::add(db, vault, name, &bytes))
}

pub fn remove(gateway: &Gateway, vault: &str, name: ObjectName) -> Result<()> {
    gateway.jot(|db| locks::remove(db, vault, name))
}
