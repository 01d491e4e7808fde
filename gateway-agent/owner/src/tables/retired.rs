//! The stripes that checkpoints call retired, as runs of ids. They only ever grow, so checkpoints
//! merge in any order, and one that does not know of a stripe says nothing against it.

use anyhow::Result;
use porch_core::{cbor, ids::StripeId};
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

/// Starts the keys of their notes.
pub const KEY: &str = "checkpoint 1/";

/// The first id of a run, and the number of its last.
pub type Run = (StripeId, u64);

/// Takes in the value of such a note, and gives the first and last id of each run.
pub fn learn(db: &Connection, value: &[u8]) -> Result<Vec<(StripeId, StripeId)>> {
    let runs: Vec<Run> = cbor::decode(value).unwrap_or_default();
    let add = |(first, last): Run| {
        let last = StripeId::new(first.series(), last);
        db.run("INSERT OR IGNORE INTO retired VALUES (?, ?)", (first.0, last.0))
            .map(|_| (first, last))
    };
    runs.into_iter().map(add).collect()
}

/// Whether a stripe is in one.
pub fn has(db: &Connection, id: StripeId) -> Result<bool> {
    let sql =
        "SELECT 1 FROM retired WHERE first BETWEEN ?1 AND ?2 AND last >= ?2 ORDER BY first DESC";
    db.any(sql, (StripeId::new(id.series(), 0).0, id.0))
}

/// All of them and `more` stripes, as the fewest runs, in order.
pub fn with(db: &Connection, more: impl IntoIterator<Item = StripeId>) -> Result<Vec<Run>> {
    let mut runs: Vec<Run> = db.rows("SELECT first, last FROM retired", [], |row| {
        Ok((StripeId(row.get(0)?), StripeId(row.get(1)?).number()))
    })?;
    runs.extend(more.into_iter().map(|id| (id, id.number())));
    runs.sort_unstable();
    runs.dedup_by(|(next, end), (first, last)| {
        let joins = next.series() == first.series() && next.number() <= last.saturating_add(1);
        if joins {
            *last = (*last).max(*end);
        }
        joins
    });
    Ok(runs)
}
