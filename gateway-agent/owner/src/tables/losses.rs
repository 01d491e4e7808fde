//! Stripes of which too few blocks are left, and all that follows from one.

use anyhow::Result;
use porch_host::{catalogue::sql::Sql, clock::Now};
use rusqlite::Connection;

use super::{
    doomed, objects, review,
    stripes::{self, RELIEVE_REPLACEMENT, StripeRow},
};

/// Marks the stripes that have become unreadable, and unmarks those that came back.
///
/// Whatever of a lost stripe is still on the gateway is sealed afresh.
pub fn note(db: &Connection, time: Now) -> Result<()> {
    let now = time.stamp;
    let found: Vec<StripeRow> = db.column(
        "UPDATE stripes SET lost_stamp = NULL WHERE lost_stamp IS NOT NULL AND (placed >= k OR local > 0) RETURNING id",
        [],
    )?;
    let lost: Vec<StripeRow> = db.column(
        "UPDATE stripes SET lost_stamp = ? WHERE placed - k < 0 AND local = 0 AND lost_stamp IS NULL
         AND NOT replacing RETURNING id",
        [now.0],
    )?;
    if found.is_empty() && lost.is_empty() {
        return Ok(());
    }
    for row in &lost {
        db.run(RELIEVE_REPLACEMENT, [row])?;
        db.run("UPDATE notes SET stripe = NULL, queued = ? WHERE stripe = ?", (now.0, row))?;
        for (object, _) in objects::within(db, *row)? {
            if object.loose && !objects::is_in_stripes(db, object.row, object.len, None)? {
                objects::unseal(db, &object)?;
            }
        }
    }
    found.into_iter().try_for_each(|row| take_back(db, row, time))?;
    stripes::recount_spares(db)?;
    review::ask_for(db)
}

/// A stripe that came back spares its objects a second sealing, or gives way to the one they have had.
fn take_back(db: &Connection, row: StripeRow, now: Now) -> Result<()> {
    let (objects, mut has_twins) = (objects::within(db, row)?, true);
    for (object, _) in &objects {
        has_twins &= object.sealed && stripes::holding(db, object.row)?.len() > 1;
        if object.pinned && objects::is_in_stripes(db, object.row, object.len, None)? {
            db.run("UPDATE objects SET sealed = 1 WHERE id = ? AND NOT sealed", [object.row])?;
        }
    }
    if has_twins && !objects.is_empty() {
        doomed::doom(db, row, now.hour)
    } else {
        stripes::recount(db, row)
    }
}
