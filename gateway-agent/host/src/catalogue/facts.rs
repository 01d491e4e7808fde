//! Single values, and what was observed of each home and device.

use anyhow::Result;
use porch_core::cbor;
use rusqlite::Connection;
use serde::{Serialize, de::DeserializeOwned};

use super::sql::Sql;

/// The policy hour: how many the daemon has run.
pub const HOUR: &str = "hour";
/// How long the daemon has run since that hour began.
pub const INTO_HOUR: &str = "into hour";
/// The highest stamp handed out or seen.
pub const LAST_STAMP: &str = "last stamp";
/// The stamp at which the catalogue had been filled from the disk and from friends.
pub const RECOVERED: &str = "recovered";

/// The last call to the dynamic DNS service, if any.
pub const DNS_UPDATE: &str = "dns update";

/// The value under `key`.
pub fn get<T: DeserializeOwned>(db: &Connection, key: &str) -> Result<Option<T>> {
    let bytes: Option<Vec<u8>> = db.value("SELECT value FROM facts WHERE key = ?", [key])?;
    bytes.map(|bytes| super::decode(&bytes)).transpose()
}

/// Stores a value under `key`.
pub fn set<T: Serialize>(db: &Connection, key: &str, value: &T) -> Result<()> {
    db.run("INSERT OR REPLACE INTO facts VALUES (?, ?)", (key, cbor::encode(value))).map(drop)
}

/// What was observed of a home or device.
pub fn watch<T: DeserializeOwned + Default>(db: &Connection, node: &[u8; 32]) -> Result<T> {
    let bytes: Option<Vec<u8>> = db.value("SELECT watch FROM watches WHERE node = ?", [node])?;
    Ok(bytes.map(|bytes| super::decode(&bytes)).transpose()?.unwrap_or_default())
}

/// Stores what was observed of a home or device.
pub fn set_watch<T: Serialize>(db: &Connection, node: &[u8; 32], watch: &T) -> Result<()> {
    db.run("INSERT OR REPLACE INTO watches VALUES (?, ?)", (node, cbor::encode(watch))).map(drop)
}
