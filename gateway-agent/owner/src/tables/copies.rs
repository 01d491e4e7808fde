//! What each copy has. Its listing is the truth, as a holder's inventory is.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::{
    cbor,
    ids::{Hash, Kind, ObjectId, Stamp},
    limits,
};
use porch_host::catalogue::sql::{Sql, object_id};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::{
    coverage::Coverage,
    objects::{IS_IN_A_COPY, Object},
    review,
};

/// SQL for the row of the copy whose id is the first parameter.
const COPY: &str = "(SELECT id FROM copies WHERE marker = ?1)";

/// What is remembered of a copy as a whole.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    #[serde(skip)]
    pub is_outside: bool,
    #[serde(skip)]
    pub is_at_hand: bool,
    #[serde(skip)]
    pub told: Stamp,
    /// This catalogue has read its listing.
    pub is_surveyed: bool,
    /// How the catalogue stood when its checkpoint was written.
    pub mark: Option<(Mark, Vec<Stamp>)>,
    /// The same for the last full one, and the bytes of changes after which another is due.
    pub base: Option<(Mark, u64)>,
    /// The hours at which it last answered, last did all that was asked, and had a sample read back.
    pub heard: u64,
    pub worked: u64,
    pub sampled: u64,
    /// Unix seconds.
    pub in_step_at: Option<u64>,
    pub read_back_at: Option<u64>,
    pub damaged: u64,
    pub snapshots: u64,
    pub bytes: u64,
    pub purged_bytes: u64,
}

/// Changes whenever an object or a note is added, or the roster changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub object: i64,
    pub note: Stamp,
    pub roster: Hash,
}

/// An object's place in a copy. A vault's config lies at one path, whichever it is.
pub type Key = (String, ObjectId);

/// The key of an object.
pub fn key(object: &Object) -> Key {
    (
        object.vault.clone(),
        if object.id.kind == Kind::Config { ObjectId::CONFIG } else { object.id },
    )
}

/// How the catalogue stands now.
pub fn mark(db: &Connection, roster: Hash) -> Result<Mark> {
    let object =
        db.value("SELECT seq FROM sqlite_sequence WHERE name = 'objects'", [])?.unwrap_or(0);
    Ok(Mark { object, note: Stamp(db.number("SELECT max(stamp) FROM notes", [])?), roster })
}

/// A copy's record.
pub fn record(db: &Connection, copy: Hash) -> Result<Record> {
    let sql = "SELECT outside, at_hand, told, record FROM copies WHERE marker = ?";
    let row: Option<(bool, bool, u64, Vec<u8>)> = db.first(sql, [copy.0], |row| row.try_into())?;
    let Some((is_outside, is_at_hand, told, rest)) = row else { return Ok(Record::default()) };
    Ok(Record {
        is_outside,
        is_at_hand,
        told: Stamp(told),
        ..porch_host::catalogue::decode(&rest)?
    })
}

/// Changes it.
pub fn change(db: &Connection, copy: Hash, edit: impl FnOnce(&mut Record)) -> Result<()> {
    let before = record(db, copy)?;
    let mut after = before.clone();
    edit(&mut after);
    if after != before {
        db.run(
            "INSERT INTO copies (marker, outside, at_hand, told, record) VALUES (?1, ?2, ?3, ?4, ?5)
             ON CONFLICT DO UPDATE SET outside = ?2, at_hand = ?3, told = ?4, record = ?5",
            (copy.0, after.is_outside, after.is_at_hand, after.told.0, cbor::encode(&after)),
        )?;
    }
    if after.is_at_hand != before.is_at_hand { review::ask_for(db) } else { Ok(()) }
}

/// Forgets the copies that are not among these.
pub fn keep_only(db: &Connection, kept: &[Hash]) -> Result<()> {
    for id in db.column("SELECT marker FROM copies", [])?.into_iter().map(Hash) {
        if !kept.contains(&id) {
            db.run("DELETE FROM copies WHERE marker = ?", [id.0])?;
            review::ask_for(db)?;
        }
    }
    Ok(())
}

/// How many copies can be read now.
pub fn at_hand(db: &Connection) -> Result<u64> {
    db.number("SELECT count(*) FROM copies WHERE at_hand", [])
}

/// Whether an object can be read from a copy now.
pub fn has_any(db: &Connection, object: i64) -> Result<bool> {
    db.any(&format!("SELECT 1 FROM objects o WHERE id = ? AND {IS_IN_A_COPY}"), [object])
}

/// The copies that have an object, each with whether it is at hand and outside. Those nearby come first.
pub fn holding(db: &Connection, object: i64) -> Result<Vec<(Hash, bool, bool)>> {
    db.rows(
        "SELECT marker, at_hand, outside FROM copied JOIN copies ON id = copy WHERE object = ? AND sound ORDER BY outside",
        [object],
        |row| Ok((Hash(row.get(0)?), row.get(1)?, row.get(2)?)),
    )
}

/// The rows of a vault's objects that a copy has.
pub fn contents(db: &Connection, copy: Hash, vault: &str) -> Result<BTreeSet<i64>> {
    let sql = format!(
        "SELECT object FROM copied WHERE copy = {COPY} AND vault = ?2 AND sound AND object IS NOT NULL"
    );
    Ok(db.column(&sql, (copy.0, vault))?.into_iter().collect())
}

/// All that a copy is thought to have, each with its length.
pub fn known(db: &Connection, copy: Hash) -> Result<Vec<(Key, u64)>> {
    let sql = format!(
        "SELECT vault, kind, name, len FROM copied WHERE copy = {COPY} AND (sound OR object IS NULL)"
    );
    db.rows(&sql, [copy.0], |row| Ok(((row.get(0)?, object_id(row)?), row.get(3)?)))
}

/// Whether a copy's file is known to be damaged.
pub fn is_unsound(db: &Connection, copy: Hash, (vault, id): &Key) -> Result<bool> {
    let sql = format!(
        "SELECT 1 FROM copied WHERE copy = {COPY} AND vault = ?2 AND kind = ?3 AND name = ?4 AND NOT sound"
    );
    db.any(&sql, (copy.0, vault, id.kind.folder(), id.name.0))
}

/// Records that a copy has the object in `row`. With no such row, it is to be deleted there.
pub fn add(
    db: &Connection,
    copy: Hash,
    (vault, id): &Key,
    (row, len): (i64, u64),
    checked: i64,
    hour: u64,
) -> Result<()> {
    // It is not known since when an index that is or was in the trash may list packs that are.
    let sql = format!(
        "INSERT OR REPLACE INTO copied (copy, vault, kind, name, object, len, stamp, removed, checked)
         SELECT {COPY}, ?2, ?3, ?4, o.id, ?6, coalesce(stamp, 0), CASE WHEN o.id IS NULL THEN ?8
             WHEN ?3 = 'index' THEN iif(removed > 0 OR trashed IS NOT NULL, 0, NULL) ELSE trashed END, ?7
         FROM (SELECT 1) LEFT JOIN objects o ON o.id = ?5 WHERE {COPY} IS NOT NULL"
    );
    db.run(&sql, (copy.0, vault, id.kind.folder(), id.name.0, row, len, checked, hour)).map(drop)
}

/// Records that a copy's file is damaged or missing. Its snapshots have to prove whole again.
pub fn condemn(db: &Connection, copy: Hash, (vault, id): &Key) -> Result<()> {
    let sql = format!(
        "UPDATE copied SET sound = 0 WHERE copy = {COPY} AND vault = ?2 AND kind = ?3 AND name = ?4 AND sound RETURNING object IS NOT NULL"
    );
    let was_wanted: Vec<bool> = db.column(&sql, (copy.0, vault, id.kind.folder(), id.name.0))?;
    if was_wanted.is_empty() {
        return Ok(());
    }
    let sql = format!(
        "UPDATE copied SET whole = 0 WHERE copy = {COPY} AND vault = ?2 AND kind = 'snapshots' AND whole"
    );
    db.run(&sql, (copy.0, vault))?;
    change(db, copy, |record| record.damaged += u64::from(was_wanted[0]))?;
    review::ask_for(db)
}

/// Records that a copy's file was deleted.
pub fn forget(db: &Connection, copy: Hash, (vault, id): &Key) -> Result<()> {
    let sql = format!(
        "DELETE FROM copied WHERE copy = {COPY} AND vault = ?2 AND kind = ?3 AND name = ?4"
    );
    db.run(&sql, (copy.0, vault, id.kind.folder(), id.name.0)).map(drop)
}

/// The stamps of the snapshots in a copy of a vault for which `condition` holds.
fn snapshots(db: &Connection, copy: Hash, vault: &str, condition: &str) -> Result<Vec<Stamp>> {
    let sql = format!(
        "SELECT stamp FROM copied WHERE copy = {COPY} AND vault = ?2 AND kind = 'snapshots' AND sound AND object IS NOT NULL AND {condition}"
    );
    Ok(db.column(&sql, (copy.0, vault))?.into_iter().map(Stamp).collect())
}

/// Marks the snapshots that have become whole in a copy, and tells whether there were any.
pub fn mark_whole(db: &Connection, copy: Hash, vault: &str) -> Result<bool> {
    let doubted = snapshots(db, copy, vault, "NOT whole")?;
    if doubted.is_empty() {
        return Ok(false);
    }
    let has = contents(db, copy, vault)?;
    let (mut coverage, mut is_any) = (Coverage::of(db, vault, &has)?, false);
    let can_be_opened = coverage.can_be_opened();
    for stamp in doubted {
        if can_be_opened && coverage.is_whole(db, stamp)? {
            let sql = format!(
                "UPDATE copied SET whole = sound WHERE copy = {COPY} AND vault = ?2 AND kind = 'snapshots' AND stamp = ?3"
            );
            is_any |= db.run(&sql, (copy.0, vault, stamp.0))? > 0;
        }
    }
    Ok(is_any)
}

/// The snapshots in a copy that lack something of each of their sets there. After a prune they still
/// rest on what that removed. With `are_whole`, only those that are known to be whole that way.
pub fn behind(db: &Connection, copy: Hash, vault: &str, are_whole: bool) -> Result<Vec<Stamp>> {
    let (has, mut behind) = (contents(db, copy, vault)?, Vec::new());
    let mut coverage = Coverage::of(db, vault, &has)?;
    for stamp in snapshots(db, copy, vault, if are_whole { "whole" } else { "true" })? {
        behind.extend((!coverage.is_whole(db, stamp)?).then_some(stamp));
    }
    Ok(behind)
}

/// The purged objects of one kind that a copy still has. A pack stays while an index there may list it.
pub fn purged(db: &Connection, copy: Hash, kind: Kind) -> Result<Vec<Key>> {
    let sql = format!(
        "SELECT vault, kind, name FROM copied c INDEXED BY copied_object WHERE object IS NULL AND copy = {COPY} AND kind = ?2
         AND NOT (kind = 'data' AND EXISTS (SELECT 1 FROM copied i WHERE i.copy = c.copy AND i.vault = c.vault
             AND i.kind = 'index' AND (i.object IS NULL OR i.stamp > c.stamp AND i.removed <= c.removed)))"
    );
    db.rows(&sql, (copy.0, kind.folder()), |row| Ok((row.get(0)?, object_id(row)?)))
}

/// Whether a copy has anything of a vault but a config and keys, and whether it has a key that is not purged.
pub fn has_data_and_key(db: &Connection, copy: Hash, vault: &str) -> Result<(bool, bool)> {
    let of_vault = format!("SELECT 1 FROM copied WHERE copy = {COPY} AND vault = ?2");
    Ok((
        db.any(&format!("{of_vault} AND kind IN ('data', 'index', 'snapshots')"), (copy.0, vault))?,
        db.any(
            &format!("{of_vault} AND kind = 'keys' AND sound AND object IS NOT NULL"),
            (copy.0, vault),
        )?,
    ))
}

/// The rows of a page of the objects that were last checked before `hour`, those longest ago first.
pub fn unchecked(db: &Connection, copy: Hash, hour: u64) -> Result<Vec<i64>> {
    let sql = format!(
        "SELECT object FROM copied WHERE copy = {COPY} AND sound AND object IS NOT NULL AND checked < ?2 ORDER BY checked LIMIT ?3"
    );
    db.column(&sql, (copy.0, hour, limits::PAGE_ENTRIES_MAX))
}

/// Records that an object was read back.
pub fn set_checked(db: &Connection, copy: Hash, object: i64, hour: u64) -> Result<()> {
    let sql = format!(
        "UPDATE copied INDEXED BY copied_object SET checked = ?3 WHERE object = ?2 AND copy = {COPY}"
    );
    db.run(&sql, (copy.0, object, hour)).map(drop)
}

/// Brings the sums in a copy's record up to date.
pub fn sum_up(db: &Connection, copy: Hash) -> Result<()> {
    let sql = format!(
        "SELECT coalesce(sum(whole AND (SELECT trashed IS NULL FROM objects WHERE id = object)), 0),
             coalesce(sum(len * sound), 0), coalesce(sum(len * (object IS NULL)), 0) FROM copied WHERE copy = {COPY}"
    );
    let sums = db.first(&sql, [copy.0], |row| row.try_into())?.unwrap_or_default();
    change(db, copy, |record| (record.snapshots, record.bytes, record.purged_bytes) = sums)
}
