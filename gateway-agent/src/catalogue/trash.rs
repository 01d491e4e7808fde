//! Deleted objects: into the trash, back out of it, or purged when their time is up.

use anyhow::Result;
use porch_core::{
    ids::{Kind, PublicKey, Stamp},
    limits,
    manifest::{Fact, Fate},
};
use rusqlite::Connection;

use super::{
    notes,
    objects::{self, Object},
    sql::Sql,
    stripes,
};
use crate::base::clock::Now;

/// Decides an object's fate and writes the note that makes it last.
pub fn decide(db: &Connection, object: &Object, fate: Fate, now: Now) -> Result<()> {
    notes::write(
        db,
        now.stamp,
        Fact::Object { vault: object.vault.clone(), object: object.id, fate },
    )?;
    apply(db, object, fate, now)?;
    note_rewrite(db, &object.vault, object.id.kind, fate, now.stamp)
}

/// Brings an object's row into line with its fate.
pub fn apply(db: &Connection, object: &Object, fate: Fate, now: Now) -> Result<()> {
    let holding = stripes::holding(db, object.row)?;
    match fate {
        Fate::Live => db.run("UPDATE objects SET trashed = NULL WHERE id = ?", [object.row])?,
        Fate::Trashed => db.run(
            "UPDATE objects SET trashed = ?, trashed_unix = ? WHERE id = ?",
            (now.hour, now.unix, object.row),
        )?,
        Fate::Purged => db.run("DELETE FROM objects WHERE id = ?", [object.row])?,
    };
    match (fate, object.id.kind) {
        (Fate::Live, Kind::Snapshot) => objects::note_commit(db, &object.vault, now.stamp)?,
        (Fate::Trashed | Fate::Purged, Kind::Pack | Kind::Index) if !object.trashed => {
            objects::note_removal(db, &object.vault, now.stamp)?;
        }
        _ => {}
    }
    holding.into_iter().try_for_each(|stripe| stripes::recount(db, stripe))
}

/// A prune moves data into new packs before it deletes, so from then on every snapshot may need them.
pub(super) fn note_rewrite(
    db: &Connection,
    vault: &str,
    kind: Kind,
    fate: Fate,
    at: Stamp,
) -> Result<()> {
    if fate != Fate::Live && matches!(kind, Kind::Pack | Kind::Index) {
        db.run(
            "INSERT INTO vaults (name, rewritten) VALUES (?1, ?2)
             ON CONFLICT DO UPDATE SET rewritten = max(rewritten, ?2)",
            (vault, at.0),
        )?;
    }
    Ok(())
}

/// Brings every pack and index back from the trash, and makes a prune that is under way stale.
pub(super) fn undo_prunes(db: &Connection, now: Now) -> Result<()> {
    let sql = "SELECT * FROM objects WHERE trashed IS NOT NULL AND kind IN (?, ?) LIMIT ?";
    let page = (Kind::Pack.folder(), Kind::Index.folder(), limits::PAGE_ENTRIES_MAX);
    while let trashed @ [_, ..] = &db.rows(sql, page, Object::read)?[..] {
        trashed.iter().try_for_each(|object| decide(db, object, Fate::Live, now))?;
    }
    db.run("UPDATE vaults SET commits = ?", [now.stamp.0]).map(drop)
}

/// A page of the objects that went to the trash before `hour`.
pub fn older_than(db: &Connection, hour: u64) -> Result<Vec<Object>> {
    let sql = "SELECT * FROM objects WHERE trashed IS NOT NULL AND trashed < ? LIMIT ?";
    db.rows(sql, (hour, limits::PAGE_ENTRIES_MAX), Object::read)
}

/// A page of what went to the trash at or after `unix`; snapshots come last.
pub fn since(db: &Connection, unix: u64) -> Result<Vec<Object>> {
    db.rows(
        "SELECT * FROM objects WHERE trashed IS NOT NULL AND trashed_unix >= ?
         ORDER BY kind = 'snapshots' LIMIT ?",
        (unix, limits::PAGE_ENTRIES_MAX),
        Object::read,
    )
}

/// A page of the live snapshots that `device` stored at or after `unix`.
pub fn snapshots_from(db: &Connection, device: PublicKey, unix: u64) -> Result<Vec<Object>> {
    db.rows(
        "SELECT * FROM objects WHERE vault = ? AND kind = 'snapshots' AND trashed IS NULL
         AND device = ? AND stored >= ? LIMIT ?",
        (objects::OWN_VAULT, device.0, unix, limits::PAGE_ENTRIES_MAX),
        Object::read,
    )
}

/// What is in the trash.
#[derive(Debug, Clone, Copy, Default, serde::Serialize)]
pub struct Summary {
    pub objects: u64,
    pub snapshots: u64,
    pub bytes: u64,
}

/// Sums up the trash.
pub fn summary(db: &Connection) -> Result<Summary> {
    let summary = db.first(
        "SELECT count(*), coalesce(sum(kind = 'snapshots'), 0), coalesce(sum(len), 0)
         FROM objects WHERE trashed IS NOT NULL",
        [],
        |row| Ok(Summary { objects: row.get(0)?, snapshots: row.get(1)?, bytes: row.get(2)? }),
    )?;
    Ok(summary.unwrap_or_default())
}
