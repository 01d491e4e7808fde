//! restic's locks. They outlast a restart, and never leave the gateway.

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
    catalogue::sql::Sql,
    gateway::Gateway,
    transfer::{STALL, refuse, within},
};

pub fn list(gateway: &Gateway, vault: &str, headers: &HeaderMap) -> Result<Response> {
    let locks = gateway.read(|db| {
        let sql = "SELECT name, length(bytes) FROM locks WHERE vault = ?";
        db.rows(sql, [vault], |row| Ok((ObjectName(row.get(0)?), row.get(1)?)))
    })?;
    let listing = Listing::asked(headers);
    Ok(listing.respond(format!("[{}]", listing.entries(locks.into_iter())).into()))
}

pub fn get(
    gateway: &Gateway,
    vault: &str,
    name: ObjectName,
    headers: &HeaderMap,
) -> Result<Response> {
    let sql = "SELECT bytes FROM locks WHERE vault = ? AND name = ?";
    let Some(bytes) = gateway.read(|db| db.value::<Vec<u8>>(sql, (vault, name.0)))? else {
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
    gateway.catalogue.write(|db| {
        if db.number("SELECT count(*) FROM locks WHERE vault = ?", [vault])? >= limits::LOCKS_MAX {
            bail!(refuse(Reason::Full, "the vault has too many locks; run `restic unlock`"));
        }
        db.run("INSERT OR IGNORE INTO locks VALUES (?, ?, ?)", (vault, name.0, &bytes[..]))
            .map(drop)
    })
}

pub fn remove(gateway: &Gateway, vault: &str, name: ObjectName) -> Result<()> {
    let sql = "DELETE FROM locks WHERE vault = ? AND name = ?";
    gateway.jot(|db| db.run(sql, (vault, name.0)).map(drop))
}
