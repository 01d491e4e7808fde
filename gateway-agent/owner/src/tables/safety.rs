//! How safe the stripes are.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use porch_control::{activity::ShortBytes, status::StripeCounts};
use porch_core::{ids::HomeId, limits};
use porch_host::catalogue::sql::Sql;
use porch_policy::code::Code;
use rusqlite::Connection;

use super::{
    gaps, notes, objects, review,
    stripes::{IS_ON_FIRST_WAY, IS_WANTED, StripeRow},
};

/// Counts the stripes.
pub fn count(db: &Connection) -> Result<StripeCounts> {
    let unsealed_bytes = objects::unsealed_bytes(db)?;
    let any_unsealed = db.any(
        "SELECT 1 FROM objects WHERE NOT sealed AND trashed IS NULL AND turn IS NOT NULL",
        [],
    )?;
    let any_notes = notes::any_unpublished(db)?
        || review::is_due(db)?
        || db.any("SELECT 1 FROM objects WHERE kept > 1", [])?;
    let unsealed =
        unsealed_bytes.div_ceil(limits::STRIPE_BYTES_MAX).max((any_unsealed || any_notes).into());
    let short: Option<(u64, u64, u64, u64)> = db.first(
        &format!("SELECT count(*) FILTER (WHERE first), count(*) FILTER (WHERE readable AND NOT first),
             coalesce(sum(live_bytes) FILTER (WHERE first), 0),
             count(*) FILTER (WHERE readable AND NOT first AND placed < goal)
         FROM (SELECT *, {IS_ON_FIRST_WAY} AS first, placed >= k OR local > 0 AS readable
               FROM stripes INDEXED BY stripes_short WHERE placed < n AND NOT replacing AND {IS_WANTED}) AS s"),
        [],
        |row| row.try_into(),
    )?;
    let (unscattered, degraded, outgoing_bytes, repairing) = short.unwrap_or_default();
    let sql = "SELECT count(*), coalesce(sum(live_bytes), 0) FROM stripes WHERE NOT replacing";
    let (sealed, bytes): (u64, u64) = db.first(sql, [], |row| row.try_into())?.unwrap_or_default();
    let purged = "SELECT sum(max(p.len, 1)) FROM objects o JOIN pieces p ON object = o.id
                  WHERE trashed IS NOT NULL AND purged IS NOT NULL";
    let bytes = bytes.saturating_sub(db.number(purged, [])?);
    Ok(StripeCounts {
        total: sealed + unsealed,
        unscattered: unscattered + unsealed,
        degraded,
        lost: gaps::that_matter(db)?.0,
        out_of_reach: 0,
        bytes: bytes + unsealed_bytes,
        unscattered_bytes: outgoing_bytes + unsealed_bytes,
        repairing,
        recoding: db.number("SELECT count(*) FROM stripes WHERE replacing", [])?,
        misfits: db
            .number("SELECT count(*) FROM stripes WHERE misfit AND replaced_by IS NULL", [])?,
    })
}

/// The reasons for which stripes lack blocks, each with a count of stripes.
pub fn reasons(db: &Connection) -> Result<Vec<(String, u64)>> {
    db.rows(
        &format!("SELECT reason, count(*) FROM stripes WHERE placed < n AND reason IS NOT NULL AND NOT replacing
         AND (placed >= k OR local > 0) AND {IS_WANTED} GROUP BY reason ORDER BY 2 DESC LIMIT 5"),
        [],
        |row| row.try_into(),
    )
}

/// Sums them up. Blocks of the stripes `sending` are leaving now.
pub fn short_bytes(db: &Connection, sending: &BTreeSet<StripeRow>) -> Result<ShortBytes> {
    let sql = format!(
        "SELECT id, live_bytes, {IS_ON_FIRST_WAY}, placed >= k OR local > 0,
                max(goal - placed, 0) * block_len
         FROM stripes INDEXED BY stripes_short WHERE placed < n AND NOT replacing AND {IS_WANTED}"
    );
    let mut short = ShortBytes::default();
    db.rows(&sql, [], |row| {
        let (id, bytes, is_first, is_readable, due): (i64, u64, bool, bool, u64) =
            row.try_into()?;
        if is_first {
            short.sealed += bytes;
            short.blocks_due += due;
            short.scattering += if sending.contains(&id) { bytes } else { 0 };
        } else if is_readable {
            short.degraded += bytes;
            short.repairing += if due > 0 { bytes } else { 0 };
        } else {
            short.lost += bytes;
        }
        Ok(())
    })?;
    Ok(short)
}

/// The distinct sets of counted holders, those with the least margin first, and how many more there
/// are. Stripes that are not yet out are left out, and so are those known only to be missing,
/// unless `with_gaps`.
pub fn holder_sets(db: &Connection, with_gaps: bool) -> Result<(Vec<HolderSet>, u64)> {
    let homes = db.rows("SELECT id, home FROM holders WHERE counted", [], |row| {
        Ok((row.get(0)?, HomeId(row.get(1)?)))
    })?;
    let homes: BTreeMap<i64, HomeId> = homes.into_iter().collect();
    let sql = format!(
        "SELECT k, n, coalesce(holders, ''), count(*) OVER () FROM (
             SELECT DISTINCT k, n, placed,
                    (SELECT group_concat(holder) FROM blocks WHERE stripe = stripes.id AND NOT lapsed) AS holders
             FROM stripes WHERE NOT replacing AND oldest IS NOT NULL AND (vault IS NOT NULL OR ?2)
                            AND NOT (placed < k AND {IS_ON_FIRST_WAY})
         ) ORDER BY placed - k LIMIT ?1"
    );
    let mut all = 0;
    let sets = db.rows(&sql, (limits::PLAN_HOLDINGS_MAX, with_gaps), |row| {
        all = row.get::<_, u64>(3)?;
        let holders = row.get_ref(2)?.as_str()?.split(',');
        let holders = holders.filter_map(|holder| homes.get(&holder.parse().ok()?).copied());
        Ok((Code { k: row.get(0)?, n: row.get(1)? }, holders.collect()))
    })?;
    let left_out = all.saturating_sub(sets.len() as u64);
    Ok((sets, left_out))
}

/// The code of some stripes, and the homes that hold them.
pub type HolderSet = (Code, Vec<HomeId>);
