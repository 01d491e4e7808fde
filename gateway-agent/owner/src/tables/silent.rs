//! Blocks that their holder cannot reach, and stripes that only silence keeps from being read.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::ids::HomeId;
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

use super::{StripeRow, blocks::HOLDER, objects::IS_LOST, stripes};

/// Stops counting the blocks of `home` that fell silent before `hour`, or with `None` all of them.
pub fn lapse(db: &Connection, home: HomeId, before: Option<i64>, reason: &str) -> Result<()> {
    let which = match before {
        Some(_) => "INDEXED BY blocks_silent SET lapsed = 1 WHERE silent < ?2",
        None => "SET lapsed = 1 WHERE ?2 IS NULL",
    };
    let sql =
        format!("UPDATE blocks {which} AND holder = {HOLDER} AND NOT lapsed RETURNING stripe");
    for stripe in db.column::<StripeRow>(&sql, (home.0, before))? {
        db.run("UPDATE stripes SET reason = ? WHERE id = ? AND placed < n", (reason, stripe))?;
    }
    Ok(())
}

/// Counts the blocks of `home` again that are no longer silent.
pub fn revive(db: &Connection, home: HomeId) -> Result<()> {
    let sql = format!(
        "UPDATE blocks INDEXED BY blocks_lapsed SET lapsed = 0
         WHERE lapsed AND holder = {HOLDER} AND silent IS NULL RETURNING stripe"
    );
    for stripe in db.column::<StripeRow>(&sql, [home.0])? {
        db.run("UPDATE stripes SET reason = NULL WHERE id = ? AND placed >= n", [stripe])?;
    }
    Ok(())
}

/// The bytes that `home` says it cannot reach, and the hour since which, if there are any.
pub fn at(db: &Connection, home: HomeId) -> Result<(u64, Option<i64>)> {
    let sql = format!(
        "SELECT coalesce(sum(weight), 0), min(silent) FROM blocks b INDEXED BY blocks_silent
         CROSS JOIN stripes s ON s.id = b.stripe WHERE silent IS NOT NULL AND holder = {HOLDER}"
    );
    Ok(db.first(&sql, [home.0], |row| row.try_into())?.unwrap_or_default())
}

/// Whether some block of `home` has been silent too long to count.
pub fn has_lapsed(db: &Connection, home: HomeId) -> Result<bool> {
    let sql =
        format!("SELECT 1 FROM blocks INDEXED BY blocks_lapsed WHERE lapsed AND holder = {HOLDER}");
    db.any(&sql, [home.0])
}

/// Whether `home` has said that it cannot reach its block of a stripe.
pub fn is_said(db: &Connection, home: HomeId, stripe: StripeRow) -> Result<bool> {
    let sql = format!(
        "SELECT 1 FROM blocks WHERE holder = {HOLDER} AND stripe = ?2 AND silent IS NOT NULL"
    );
    db.any(&sql, (home.0, stripe))
}

/// Forgets that block if it is such a one, and tells whether it was.
pub fn forget(db: &Connection, home: HomeId, stripe: StripeRow, reason: &str) -> Result<bool> {
    let sql = format!(
        "DELETE FROM blocks WHERE holder = {HOLDER} AND stripe = ?2 AND silent IS NOT NULL"
    );
    let was_silent = db.run(&sql, (home.0, stripe))? > 0;
    if was_silent {
        stripes::set_reason(db, stripe, reason)?;
    }
    Ok(was_silent)
}

/// The homes whose block of a stripe is silent.
pub fn homes(db: &Connection, stripe: StripeRow) -> Result<Vec<HomeId>> {
    db.rows(
        "SELECT home FROM blocks JOIN holders h ON h.id = holder WHERE stripe = ? AND (silent IS NOT NULL OR lapsed)",
        [stripe],
        |row| row.get(0).map(HomeId),
    )
}

/// How many needed stripes cannot be read, although `members` are known to have enough of their blocks.
pub fn out_of_reach(db: &Connection, members: &[HomeId]) -> Result<u64> {
    let blocks: Vec<(StripeRow, u16, [u8; 32])> = db.rows(
        "SELECT s.id, k, home FROM stripes s INDEXED BY stripes_short
         CROSS JOIN blocks b ON b.stripe = s.id CROSS JOIN holders h ON h.id = holder
         WHERE placed < n AND placed < k AND local = 0 AND NOT replacing AND oldest IS NOT NULL",
        [],
        |row| row.try_into(),
    )?;
    let mut lacking = BTreeMap::new();
    for (stripe, k, _) in blocks.into_iter().filter(|(.., home)| members.contains(&HomeId(*home))) {
        let lacks = lacking.entry(stripe).or_insert(k);
        *lacks = lacks.saturating_sub(1);
    }
    Ok(lacking.values().filter(|lacks| **lacks == 0).count() as u64)
}

/// Whether snapshots are known, and no vault has one that can be opened.
pub fn is_nothing_readable(db: &Connection) -> Result<bool> {
    let live = |kind: &str| {
        format!(
            "SELECT 1 FROM objects o WHERE vault = v.name AND kind = '{kind}' AND trashed IS NULL"
        )
    };
    let (snapshots, config) = (live("snapshots"), live("config"));
    Ok(db.any(&format!("SELECT 1 FROM vaults v WHERE EXISTS ({snapshots})"), [])?
        && !db.any(
            &format!(
                "SELECT 1 FROM vaults v WHERE EXISTS ({snapshots} AND NOT {IS_LOST})
                 AND NOT EXISTS ({config} AND {IS_LOST})"
            ),
            [],
        )?)
}
