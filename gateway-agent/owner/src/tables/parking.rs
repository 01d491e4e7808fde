//! Stripes whose objects all went to the trash before they were safe. They are not sent, and take
//! no room from new backups, but stay on the gateway for `undelete`.

use anyhow::Result;
use porch_core::ids::StripeId;
use porch_host::{catalogue::sql::Sql, clock::Now};
use rusqlite::Connection;

use super::series;

/// Parks the stripes that nothing needs, and sends those on their way that something needs again.
pub fn review(db: &Connection, now: Now) -> Result<()> {
    db.run(
        "UPDATE stripes INDEXED BY stripes_short SET local = 4, misfit = 0 WHERE placed < n AND local IN (1, 3)
         AND safe_unix IS NULL AND oldest IS NULL AND live_bytes > 0 AND NOT replacing AND doomed IS NULL",
        [],
    )?;
    let parked: Vec<(i64, [u8; 16], bool, bool)> = db.rows(
        "SELECT id, stripe, oldest IS NOT NULL OR placed >= n, EXISTS (
             SELECT 1 FROM pieces JOIN objects o ON o.id = object WHERE stripe = s.id AND awaiting IS NOT NULL)
         FROM stripes s WHERE local > 0 AND local = 4",
        [],
        |row| row.try_into(),
    )?;
    for (row, id, is_needed, may_be_needed) in parked {
        series::set_unsent(db, StripeId(id), !is_needed && !may_be_needed, now)?;
        if is_needed {
            db.run("UPDATE stripes SET local = 1 WHERE id = ?", [row])?;
        }
    }
    Ok(())
}
