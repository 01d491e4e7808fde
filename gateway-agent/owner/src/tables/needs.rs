//! Snapshots that overtake a backlog, because their device has said how little of it they need.

use anyhow::Result;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, Stamp},
    limits,
};
use porch_host::catalogue::sql::Sql;
use porch_wire::lan::{BACKLOG_TIMES_MIN, Backlog, ObjectInfo};
use rusqlite::Connection;

use super::objects::{self, OWN_VAULT, Object};

/// SQL for the stripes of the home's own vault that have never been safe.
const NEVER_SAFE: &str = "stripes INDEXED BY stripes_short WHERE placed < n AND safe_unix IS NULL
    AND local > 0 AND NOT replacing AND oldest IS NOT NULL AND vault = ''";
/// The same for its objects that are in no stripe.
const UNSEALED: &str =
    "objects INDEXED BY objects_unsealed WHERE NOT sealed AND trashed IS NULL AND vault = ''";

/// The packs of files that have yet to become safe.
pub fn backlog(db: &Connection) -> Result<Option<Backlog>> {
    let sql = format!(
        "SELECT min(stamp), sum(len) FROM (SELECT stamp, len FROM {UNSEALED} AND NOT pinned
             UNION ALL SELECT oldest, live_bytes FROM {NEVER_SAFE} AND NOT pinned)"
    );
    let found: Option<(Option<u64>, Option<u64>)> = db.first(&sql, [], |row| row.try_into())?;
    Ok(found.and_then(|(since, bytes)| Some(Backlog { since: Stamp(since?), bytes: bytes? })))
}

/// A page of the live packs of files that were stored from `since` on, by name.
pub fn packs_since(
    db: &Connection,
    since: Stamp,
    after: Option<ObjectName>,
) -> Result<Vec<ObjectInfo>> {
    let after = after.as_ref().map_or(&[][..], |name| &name.0);
    db.rows(
        "SELECT name, len FROM objects WHERE vault = '' AND kind = 'data' AND name > ? AND stamp >= ?
         AND NOT pinned AND trashed IS NULL ORDER BY name LIMIT ?",
        (after, since.0.min(i64::MAX as u64), limits::PAGE_ENTRIES_MAX),
        |row| Ok(ObjectInfo { name: ObjectName(row.get(0)?), len: row.get(1)?, lost: false }),
    )
}

/// Takes a device's word on what a snapshot needs, if that lets it overtake. After a removal its
/// blobs may be in packs that are younger than it is, so the word comes too late.
pub fn record(
    db: &Connection,
    snapshot: &Object,
    since: Stamp,
    packs: &[ObjectName],
) -> Result<()> {
    let Some(backlog) = backlog(db)? else { return Ok(()) };
    if objects::basis(db, OWN_VAULT)?.removals >= snapshot.stamp {
        return Ok(());
    }
    let (mut rows, mut waiting_bytes) = (Vec::new(), 0);
    for &name in packs {
        let Some(pack) = objects::find(db, OWN_VAULT, ObjectId { kind: Kind::Pack, name })? else {
            return Ok(());
        };
        if pack.stamp < snapshot.stamp {
            let sql = "SELECT 1 FROM pieces JOIN stripes s ON s.id = pieces.stripe WHERE object = ? AND placed >= n";
            waiting_bytes += if db.any(sql, [pack.row])? { 0 } else { pack.len };
            rows.push(pack.row);
        }
    }
    if waiting_bytes * BACKLOG_TIMES_MIN > backlog.bytes {
        return Ok(());
    }
    let overtaker = (snapshot.row, since.min(snapshot.stamp).0);
    if db.run("INSERT OR IGNORE INTO overtakers VALUES (?, ?)", overtaker)? > 0 {
        for pack in rows {
            db.run("INSERT OR IGNORE INTO needs VALUES (?, ?)", (snapshot.row, pack))?;
        }
    }
    Ok(())
}

/// How the packs stand that an overtaking snapshot needs.
#[derive(Debug, Clone, Copy)]
pub struct Needed {
    /// It may need every object from before this stamp.
    pub since: u64,
    /// Their fewest blocks beyond k, if there are any packs.
    pub margin: Option<i32>,
    pub lacks_blocks: bool,
}

/// What a snapshot needs, if it overtakes.
pub fn of(db: &Connection, snapshot: i64) -> Result<Option<Needed>> {
    let Some(since) = db.value("SELECT since FROM overtakers WHERE snapshot = ?", [snapshot])?
    else {
        return Ok(None);
    };
    db.first(
        "SELECT min(CASE WHEN sealed THEN coalesce(placed - k, -1) ELSE -1 END), max(placed < n)
         FROM needs LEFT JOIN objects o ON o.id = pack LEFT JOIN pieces p ON p.object = o.id
         LEFT JOIN stripes s ON s.id = p.stripe
         WHERE snapshot = ? AND (s.id IS NULL OR NOT replacing AND (oldest IS NOT NULL OR trashed IS NOT NULL))",
        [snapshot],
        |row| {
            let (margin, lacks_blocks): (Option<i32>, Option<bool>) = row.try_into()?;
            Ok(Needed { since, margin, lacks_blocks: lacks_blocks == Some(true) })
        },
    )
}

/// Whether any snapshot overtakes.
pub fn is_any(db: &Connection) -> Result<bool> {
    db.any("SELECT 1 FROM overtakers", [])
}

/// Forgets the word on the snapshots that have nothing left to overtake.
pub fn tidy(db: &Connection) -> Result<()> {
    db.run(
        &format!(
            "DELETE FROM overtakers WHERE (SELECT stamp FROM objects WHERE id = snapshot) < coalesce(
                 (SELECT min(stamp) FROM (SELECT stamp FROM {UNSEALED} UNION ALL SELECT oldest FROM stripes
                     INDEXED BY stripes_short WHERE placed < n AND NOT replacing AND vault = '')), ?)
             AND NOT EXISTS (SELECT 1 FROM objects INDEXED BY objects_awaiting WHERE awaiting IS NOT NULL)"
        ),
        [i64::MAX],
    )
    .map(drop)
}
