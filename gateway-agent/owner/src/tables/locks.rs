//! restic's locks. They outlast a restart, and never leave the gateway.

use anyhow::{Result, bail};
use porch_core::{ids::ObjectName, limits};
use porch_host::catalogue::sql::Sql;
use porch_wire::refusal::{Reason, Refusal};
use rusqlite::Connection;

/// A vault's locks, with their lengths.
pub fn list(db: &Connection, vault: &str) -> Result<Vec<(ObjectName, u64)>> {
    let sql = "SELECT name, length(bytes) FROM locks WHERE vault = ?";
    db.rows(sql, [vault], |row| Ok((ObjectName(row.get(0)?), row.get(1)?)))
}

/// The bytes of one.
pub fn get(db: &Connection, vault: &str, name: ObjectName) -> Result<Option<Vec<u8>>> {
    db.value("SELECT bytes FROM locks WHERE vault = ? AND name = ?", (vault, name.0))
}

/// Stores one, unless the vault has too many.
pub fn add(db: &Connection, vault: &str, name: ObjectName, bytes: &[u8]) -> Result<()> {
    if db.number("SELECT count(*) FROM locks WHERE vault = ?", [vault])? >= limits::LOCKS_MAX {
        bail!(Refusal::new(Reason::Full, "the vault has too many locks; run `restic unlock`"));
    }
    db.run("INSERT OR IGNORE INTO locks VALUES (?, ?, ?)", (vault, name.0, bytes)).map(drop)
}

/// Removes one, if it is there.
pub fn remove(db: &Connection, vault: &str, name: ObjectName) -> Result<()> {
    db.run("DELETE FROM locks WHERE vault = ? AND name = ?", (vault, name.0)).map(drop)
}
