//! What has come since the last safe backup, and how far out it is.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName, Stamp};
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

use super::{
    notes,
    objects::{self, IS_OF_DEVICES, Object},
    stripes::IS_WANTED,
};

/// Starts the keys of the notes that name a snapshot which holds only part of a backup.
pub const PARTIAL: &str = "partial 1/";

/// Records that a snapshot holds only part of a backup.
pub fn mark_partial(db: &Connection, snapshot: ObjectName, now: Stamp) -> Result<()> {
    notes::set_value(db, now, format!("{PARTIAL}{snapshot}"), vec![1])
}

/// All such snapshots.
pub fn partial(db: &Connection) -> Result<BTreeSet<ObjectName>> {
    let name = |(key, _): (String, Vec<u8>)| key.strip_prefix(PARTIAL)?.parse().ok();
    Ok(notes::values(db, PARTIAL)?.into_iter().filter_map(name).collect())
}

/// Whether one of them has not been forgotten.
pub fn has_partial(db: &Connection) -> Result<bool> {
    let (partial, vaults) = (partial(db)?, objects::vaults(db)?);
    for (vault, name) in vaults.iter().flat_map(|it| partial.iter().map(move |name| (it, *name))) {
        let found = objects::find(db, vault, ObjectId { kind: Kind::Snapshot, name })?;
        if found.is_some_and(|snapshot| !snapshot.trashed) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Records that a backup at `unix` found all to be as a snapshot has it.
pub fn confirm(db: &Connection, snapshot: &Object, unix: u64) -> Result<()> {
    db.run("UPDATE objects SET confirmed = ? WHERE id = ?", (unix, snapshot.row)).map(drop)
}

/// The stamps of the first needed object of the devices' vaults that is not safe, and of the first that
/// describes snapshots and would not survive a fire.
pub fn unsafe_from(db: &Connection) -> Result<(u64, u64)> {
    let stamps = db.first(
        &format!(
            "SELECT coalesce(min(stamp), ?1), coalesce(min(stamp) FILTER (WHERE exposed), ?1) FROM (
                 SELECT stamp, pinned AS exposed FROM objects INDEXED BY objects_waiting
                 WHERE NOT sealed AND trashed IS NULL AND turn IS NOT NULL AND {IS_OF_DEVICES}
                 UNION ALL SELECT oldest, pinned AND placed < k FROM stripes INDEXED BY stripes_short
                 WHERE placed < n AND NOT replacing AND {IS_OF_DEVICES} AND (placed >= k OR local > 0) AND {IS_WANTED})"
        ),
        [i64::MAX],
        |row| row.try_into(),
    )?;
    Ok(stamps.unwrap_or_default())
}

/// Bytes of the packs of files that came after the snapshot `after`, and of those that a fire would
/// spare: they are out, and so is a later snapshot of their device with all that describes it.
pub fn new_bytes(
    db: &Connection,
    after: Option<&Object>,
    described_before: u64,
) -> Result<(u64, u64)> {
    let (row, stamp) = after.map_or((0, 0), |snapshot| (snapshot.row, snapshot.stamp.0));
    let sums = db.first(
        &format!("WITH described AS MATERIALIZED (SELECT device, max(stamp) AS until FROM objects
             WHERE {IS_OF_DEVICES} AND kind = 'snapshots' AND trashed IS NULL AND stamp < ?3 GROUP BY device)
         SELECT coalesce(sum(len), 0), coalesce(sum(len) FILTER (WHERE sealed
             AND stamp < (SELECT until FROM described d WHERE d.device IS o.device)
             AND EXISTS (SELECT 1 FROM pieces p JOIN stripes s ON s.id = p.stripe WHERE object = o.id AND placed >= k)), 0)
         FROM objects o WHERE id > ?1 AND stamp > ?2 AND {IS_OF_DEVICES} AND NOT pinned AND trashed IS NULL AND turn IS NOT NULL"),
        (row, stamp, described_before),
        |row| row.try_into(),
    )?;
    Ok(sums.unwrap_or_default())
}

/// What is left to upload of all that has never been safe.
#[derive(Debug, Clone, Copy, Default)]
pub struct Unsent {
    /// Blocks until each stripe has k, and until it has all that are not carried on a disk.
    pub to_fire_proof: u64,
    pub to_safe: u64,
    /// Bytes of objects that are in no stripe yet.
    pub unsealed: u64,
    /// Whether some stripe needs a carried block for either.
    pub is_fire_proof_carried: bool,
    pub is_carried: bool,
}

/// Sums that up.
pub fn unsent(db: &Connection) -> Result<Unsent> {
    let sql = format!(
        "SELECT coalesce(sum(max(k - placed, 0) * weight), 0), coalesce(sum(max(n - placed - carried, 0) * weight), 0),
             count(*) FILTER (WHERE placed < k AND n - carried < k), count(*) FILTER (WHERE carried > 0)
         FROM (SELECT *, (SELECT count(*) FROM carried WHERE stripe = s.id) AS carried
               FROM stripes s INDEXED BY stripes_short WHERE placed < n AND safe_unix IS NULL
               AND (placed >= k OR local > 0) AND NOT replacing AND {IS_WANTED})"
    );
    let sums: Option<(u64, u64, u64, u64)> = db.first(&sql, [], |row| row.try_into())?;
    let (to_fire_proof, to_safe, awaiting_k, awaiting_any) = sums.unwrap_or_default();
    Ok(Unsent {
        to_fire_proof,
        to_safe,
        unsealed: objects::unsealed_bytes(db)?,
        is_fire_proof_carried: awaiting_k > 0,
        is_carried: awaiting_any > 0,
    })
}
