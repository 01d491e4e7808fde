//! The tasks that are under way. Nothing that is removed during one is purged before it ends.

use anyhow::Result;
use porch_core::ids::{Kind, PublicKey, Stamp};
use porch_host::{catalogue::sql::Sql, clock::Now};
use porch_wire::lan::Task;
use rusqlite::Connection;

use super::objects::Object;

/// A lease that is not used runs out after this many policy hours: more than a holiday weekend.
const UNUSED_HOURS: u64 = 7 * 24;
/// A detached restore may wait for its device as long as the trash would.
const UNASKED_HOURS: u64 = 30 * 24;

/// Begins one, which is named by its stamp.
pub fn take(db: &Connection, device: PublicKey, task: Task, now: Now) -> Result<Stamp> {
    let lease = (now.stamp.0, device.0, task == Task::Backup, now.hour);
    db.run("INSERT INTO leases VALUES (?, ?, ?, ?)", lease).map(|_| now.stamp)
}

/// Notes that one is in use.
pub fn renew(db: &Connection, lease: Stamp, hour: u64) -> Result<()> {
    db.run("UPDATE leases SET used = ?1 WHERE since = ?2 AND used < ?1", (hour, lease.0)).map(drop)
}

/// Ends one of a device's.
pub fn end(db: &Connection, device: PublicKey, lease: Stamp) -> Result<()> {
    db.run("DELETE FROM leases WHERE since = ? AND device = ?", (lease.0, device.0)).map(drop)
}

/// Ends those that have run out.
pub fn end_unused(db: &Connection, hour: u64) -> Result<()> {
    db.run("DELETE FROM leases WHERE used + ? < ?", (UNUSED_HOURS, hour)).map(drop)
}

/// Whether one is a prune's.
pub fn is_prune(db: &Connection, lease: Stamp) -> Result<bool> {
    db.any("SELECT 1 FROM leases WHERE since = ? AND NOT backup", [lease.0])
}

/// Whether an object is a pack whose task has not ended.
pub fn has_pack(db: &Connection, object: &Object) -> Result<bool> {
    let sql = "SELECT 1 FROM objects JOIN leases ON since = lease WHERE id = ?";
    Ok(object.id.kind == Kind::Pack && db.any(sql, [object.row])?)
}

/// When the oldest task began, restores included, and backups if those count.
pub fn oldest(db: &Connection, hour: u64, backups_count: bool) -> Result<Stamp> {
    let oldest = db.value(
        "SELECT min(since) FROM (SELECT since FROM leases WHERE ? OR NOT backup
             UNION ALL SELECT since FROM restores WHERE asked + ? >= ?)",
        (backups_count, UNASKED_HOURS, hour),
    )?;
    Ok(Stamp(oldest.unwrap_or(i64::MAX as u64)))
}
