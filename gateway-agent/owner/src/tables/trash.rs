//! Deleted objects: into the trash, back out of it, or purged when their time is up.

use anyhow::Result;
use porch_control::status::Trash;
use porch_core::{
    ids::{Kind, PublicKey, Stamp},
    limits,
    manifest::{Fact, Fate},
};
use porch_host::{
    catalogue::{facts, sql::Sql},
    clock::Now,
};
use rusqlite::Connection;

use super::{
    REVIEW_DUE, notes,
    objects::{self, Kept, Object},
    restic::IS_OPENER,
    sets, stripes,
};

/// Moves live objects to the trash at a client's request. Packs and indexes are `kept` there until a
/// review finds otherwise.
pub fn remove(db: &Connection, removed: &[Object], kept: Kept, now: Now) -> Result<()> {
    for object in removed {
        let kept = if object.is_content() { kept } else { Kept::No };
        match kept {
            Kept::No => decide(db, object, Fate::Trashed, now)?,
            _ => apply(db, object, Fate::Trashed, now)?,
        }
        let sql = "UPDATE objects SET removed = ?, kept = ? WHERE id = ?";
        db.run(sql, (now.stamp.0, kept as u8, object.row))?;
        if object.id.kind == Kind::Index {
            db.run("UPDATE vaults SET rewritten = ? WHERE name = ?", (now.stamp.0, &object.vault))?;
        }
    }
    Ok(())
}

/// Brings an object back. Friends are told only if they have heard otherwise.
pub fn revive(db: &Connection, object: &Object, now: Now) -> Result<()> {
    if object.is_purged || notes::fate(db, &object.vault, object.id)?.0 != Fate::Live {
        write_note(db, object, Fate::Live, now)?;
    }
    apply(db, object, Fate::Live, now)
}

/// Decides an object's fate and writes the note that makes it last.
pub fn decide(db: &Connection, object: &Object, fate: Fate, now: Now) -> Result<()> {
    write_note(db, object, fate, now)?;
    apply(db, object, fate, now)
}

pub(super) fn write_note(db: &Connection, object: &Object, fate: Fate, now: Now) -> Result<()> {
    notes::write(
        db,
        now.stamp,
        Fact::Object { vault: object.vault.clone(), object: object.id, fate },
    )
}

/// Keeps in the trash an object that another gateway purged at `said`.
pub(super) fn salvage(db: &Connection, object: &Object, said: Stamp, now: Now) -> Result<()> {
    apply(db, object, Fate::Trashed, now)?;
    db.run("UPDATE objects SET purged = ? WHERE id = ?", (said.0, object.row)).map(drop)
}

/// Lets an object in the trash be purged as soon as nothing needs it.
pub(super) fn hurry(db: &Connection, object: &Object) -> Result<()> {
    db.run("UPDATE objects SET emptied = 1 WHERE id = ?", [object.row]).map(drop)
}

/// The same for all of them.
pub fn empty(db: &Connection) -> Result<()> {
    db.run("UPDATE objects SET emptied = 1 WHERE trashed IS NOT NULL", []).map(drop)
}

/// Brings an object's row into line with its fate.
pub fn apply(db: &Connection, object: &Object, fate: Fate, now: Now) -> Result<()> {
    let holding = stripes::holding(db, object.row)?;
    match fate {
        Fate::Live => db.run(
            "UPDATE objects SET trashed = NULL, kept = 0, emptied = 0, purged = NULL WHERE id = ?",
            [object.row],
        )?,
        Fate::Trashed => db.run(
            "UPDATE objects SET trashed = ?, trashed_unix = ?, emptied = 0, purged = NULL WHERE id = ?",
            (now.hour, now.unix, object.row),
        )?,
        Fate::Purged => db.run("DELETE FROM objects WHERE id = ?", [object.row])?,
    };
    if (fate, object.id.kind) == (Fate::Purged, Kind::Snapshot) {
        notes::forget(db, &Fact::Value { key: sets::key(object.stamp), value: Vec::new() })?;
    }
    facts::set(db, REVIEW_DUE, &true)?;
    holding.into_iter().try_for_each(|stripe| stripes::recount(db, stripe))
}

/// The packs and indexes that are in it.
pub fn contents(db: &Connection) -> Result<Vec<Object>> {
    let sql = "SELECT * FROM objects WHERE trashed IS NOT NULL AND kind IN ('data', 'index')";
    db.rows(sql, [], Object::read)
}

/// A page of the objects that can be purged, after a review. No set has them, they were removed before
/// `leased`, and they went to the trash before `hour` or need not wait. Those that were never in a set
/// go at once if they were removed before `unclaimed`.
pub fn due(db: &Connection, hour: u64, leased: Stamp, unclaimed: Stamp) -> Result<Vec<Object>> {
    db.rows(
        "SELECT * FROM (SELECT * FROM objects WHERE trashed IS NOT NULL AND trashed < ?1 AND kept = 0
             UNION ALL SELECT * FROM objects INDEXED BY objects_early
             WHERE trashed IS NOT NULL AND kept = 0 AND (emptied OR NOT needed) AND +trashed >= ?1 AND (emptied OR removed < ?3))
         WHERE removed < ?2 AND NOT EXISTS (SELECT 1 FROM leases WHERE since = lease AND backup)
         ORDER BY kind != 'snapshots' LIMIT ?4",
        (hour, leased.0, unclaimed.0, limits::PAGE_ENTRIES_MAX),
        Object::read,
    )
}

/// What went to the trash at or after `unix`; snapshots come last. Of what another gateway purged, only
/// that which can still be read. restic's keys are left out.
pub fn since(db: &Connection, unix: u64) -> Result<Vec<Object>> {
    db.rows(
        &format!(
            "SELECT * FROM objects o WHERE trashed IS NOT NULL AND trashed_unix >= ? AND NOT {IS_OPENER}
             AND (purged IS NULL OR NOT {}) ORDER BY kind = 'snapshots'",
            objects::IS_LOST
        ),
        [unix],
        Object::read,
    )
}

/// The live snapshots that `device` stored at or after `unix`.
pub fn snapshots_from(
    db: &Connection,
    vault: &str,
    device: PublicKey,
    unix: u64,
) -> Result<Vec<Object>> {
    db.rows(
        "SELECT * FROM objects WHERE vault = ? AND kind = 'snapshots' AND trashed IS NULL
         AND device = ? AND stored >= ?",
        (vault, device.0, unix),
        Object::read,
    )
}

/// A page of the snapshots in the trash, each with the Unix time of its deletion, latest first.
pub fn snapshots(db: &Connection) -> Result<Vec<(Object, u64)>> {
    db.rows(
        "SELECT * FROM objects WHERE trashed IS NOT NULL AND purged IS NULL AND kind = 'snapshots'
         ORDER BY trashed_unix DESC, stored DESC LIMIT ?",
        [limits::PAGE_ENTRIES_MAX],
        |row| Ok((Object::read(row)?, row.get("trashed_unix")?)),
    )
}

/// Sums up the trash.
pub fn summary(db: &Connection) -> Result<Trash> {
    let summary = db.first(
        "SELECT total(purged IS NULL), total(purged IS NULL AND kind = 'snapshots'), total(len * (purged IS NULL)),
             total(len * (kept > 1 AND purged IS NULL)),
             total(purged IS NOT NULL AND kind = 'snapshots'), total(len * (purged IS NOT NULL))
         FROM objects WHERE trashed IS NOT NULL",
        [],
        |row| {
            let sum = |column: usize| row.get::<_, f64>(column).map(|sum| sum as u64);
            Ok(Trash {
                objects: sum(0)?,
                snapshots: sum(1)?,
                bytes: sum(2)?,
                awaiting_bytes: sum(3)?,
                purged_snapshots: sum(4)?,
                purged_bytes: sum(5)?,
            })
        },
    )?;
    Ok(summary.unwrap_or_default())
}
