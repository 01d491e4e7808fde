//! Erasing what was removed from a vault. A purged object stays at friends' homes for as long as its
//! stripe does, so every stripe with such a hole is made anew, however small the hole is.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::{cbor, ids::Stamp, keys::StripeKey, limits};
use porch_host::{catalogue::sql::Sql, clock::Now};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::{checkpoint, marks, notes, stripes::Stripe};

/// Starts the key of each vault's note.
const KEY: &str = "erasure 1/";
/// SQL for a stripe of the vault `?1` of which friends could still give a purged object.
const IS_HOLED: &str = "holed AND vault = ?1 AND placed > 0 AND (placed >= k OR local > 0)";

/// How far the last erasure of a vault has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The trash still has some of what was removed up to then.
    Trash(Stamp),
    Stripes,
    /// The last of them was given up at this Unix time.
    Ended(u64),
}

/// Each vault that has had one.
pub fn all(db: &Connection) -> Result<BTreeMap<String, Stage>> {
    marks::all(db, KEY)
}

/// Begins one, or begins it again.
pub fn begin(db: &Connection, vault: &str, now: Now) -> Result<()> {
    set(db, vault, Stage::Trash(now.stamp), now)
}

/// Moves each on, as far as it has come.
pub fn advance(db: &Connection, key: &StripeKey, now: Now) -> Result<()> {
    for (vault, mut stage) in all(db)? {
        if let Stage::Trash(until) = stage
            && last_trashed(db, &vault, until)?.is_none()
        {
            checkpoint::listed_though_purged(db, key)?;
            stage = Stage::Stripes;
        }
        if stage == Stage::Stripes
            && !db.any(&format!("SELECT 1 FROM stripes WHERE {IS_HOLED}"), [&vault])?
        {
            stage = Stage::Ended(now.unix);
        }
        set(db, &vault, stage, now)?;
    }
    Ok(())
}

/// The policy hour in which the last went to the trash of what it has from `until` or before.
pub fn last_trashed(db: &Connection, vault: &str, until: Stamp) -> Result<Option<u64>> {
    let sql = "SELECT max(trashed) FROM objects WHERE trashed IS NOT NULL AND +vault = ? AND removed <= ?";
    db.value(sql, (vault, until.0))
}

/// The stripes that are to be made anew now, each with its count of pieces.
pub fn due(db: &Connection) -> Result<Vec<(Stripe, usize)>> {
    let sql = format!(
        "SELECT *, (SELECT count(*) FROM pieces p WHERE p.stripe = s.id) AS pieces FROM stripes s
         WHERE {IS_HOLED} AND doomed IS NULL AND NOT replacing AND replaced_by IS NULL ORDER BY id LIMIT ?2"
    );
    let mut due = Vec::new();
    for (vault, _) in all(db)?.into_iter().filter(|(_, stage)| *stage == Stage::Stripes) {
        due.extend(db.rows(&sql, (vault, limits::PAGE_ENTRIES_MAX), |row| {
            Ok((Stripe::read(row)?, row.get("pieces")?))
        })?);
    }
    Ok(due)
}

fn set(db: &Connection, vault: &str, stage: Stage, now: Now) -> Result<()> {
    notes::set_value(db, now.stamp, format!("{KEY}{vault}"), cbor::encode(&stage))
}
