//! Stripes that are said to be unneeded, by a replacement or by another gateway's note.
//!
//! Nobody's word is enough. A doomed stripe loses each piece that has a copy as safe and known to be
//! genuine, and goes when it has none left.

use anyhow::Result;
use porch_core::{ids::Kind, limits};
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

use super::{
    objects::{self, Object},
    stripes::{self, BATCH, Stripe, StripeRow},
};

/// SQL that joins each piece `p` of a doomed stripe `s` to every safe stripe `t` with a copy of it.
const COPIES: &str = "stripes s INDEXED BY stripes_doomed CROSS JOIN pieces p ON p.stripe = s.id
    CROSS JOIN pieces q ON q.object = p.object AND q.part = p.part AND q.stripe != s.id
    CROSS JOIN stripes t ON t.id = q.stripe CROSS JOIN objects o ON o.id = p.object
    WHERE s.doomed IS NOT NULL AND t.doomed IS NULL AND NOT t.replacing AND t.placed >= t.n";

/// Dooms a stripe.
pub fn doom(db: &Connection, row: StripeRow, hour: u64) -> Result<()> {
    db.run("UPDATE stripes SET doomed = coalesce(doomed, ?) WHERE id = ?", (hour, row))?;
    stripes::recount(db, row)
}

/// Lets a replacement that is safe take over from the stripe that it replaces.
pub fn hand_over(db: &Connection, old: StripeRow, hour: u64) -> Result<()> {
    db.run("UPDATE stripes SET replacing = 0 WHERE id = (SELECT replaced_by FROM stripes WHERE id = ?)", [old])?;
    db.run("UPDATE stripes SET replaced_by = NULL, misfit = 0 WHERE id = ?", [old])?;
    doom(db, old, hour)
}

/// Takes from doomed stripes the pieces that are kept elsewhere, and gives a batch of those that
/// are empty.
pub fn thin_out(db: &Connection) -> Result<Vec<Stripe>> {
    let mut thinned: Vec<StripeRow> = db.column(
        &format!(
            "DELETE FROM pieces WHERE (object, part, stripe) IN (SELECT p.object, p.part, s.id FROM {COPIES}
                 AND (t.origin = 0 OR (t.origin = 2 AND o.kind != 'config' AND o.len <= ?))) RETURNING stripe"
        ),
        [limits::STRIPE_BYTES_MAX],
    )?;
    thinned.dedup();
    thinned.into_iter().try_for_each(|row| stripes::recount(db, row))?;
    let sql = "SELECT * FROM stripes WHERE doomed IS NOT NULL AND live_bytes = 0 LIMIT ?";
    db.rows(sql, [BATCH], Stripe::read)
}

/// A batch of a former gateway's stripes that must be checked before doomed ones can go.
pub fn to_check(db: &Connection) -> Result<Vec<Stripe>> {
    let sql = format!("SELECT DISTINCT t.* FROM {COPIES} AND t.origin = 1 LIMIT ?");
    db.rows(&sql, [BATCH], Stripe::read)
}

/// The objects of a stripe that can be compared with their names, each with its start and length.
pub fn checkable(db: &Connection, row: StripeRow) -> Result<Vec<(Object, u32, u32)>> {
    db.rows(
        "SELECT o.*, at, p.len AS piece_len FROM pieces p JOIN objects o ON o.id = object
         WHERE stripe = ? AND kind != ? AND o.len <= ?",
        (row, Kind::Config.folder(), limits::STRIPE_BYTES_MAX),
        |row| Ok((Object::read(row)?, row.get("at")?, row.get("piece_len")?)),
    )
}

/// Records that a stripe was checked, and disowns its pieces of the objects `forged`.
pub fn note_checked(db: &Connection, row: StripeRow, forged: &[Object]) -> Result<()> {
    for object in forged {
        // The last piece stays, so that the object is reported as damaged and not as never stored.
        if stripes::holding(db, object.row)?.len() > 1 {
            db.run("DELETE FROM pieces WHERE object = ? AND stripe = ?", (object.row, row))?;
            objects::take_len_from_pieces(db, object.row)?;
            stripes::holding(db, object.row)?
                .into_iter()
                .try_for_each(|other| stripes::recount(db, other))?;
        }
    }
    db.run("UPDATE stripes SET origin = 2 WHERE id = ? AND origin = 1", [row])?;
    stripes::recount(db, row)
}

/// Makes ordinary stripes again of those that were doomed before `hour` and are still needed.
pub fn pardon_older_than(db: &Connection, hour: u64) -> Result<()> {
    db.run(
        "UPDATE stripes SET doomed = NULL WHERE doomed IS NOT NULL AND doomed < ? AND oldest IS NOT NULL",
        [hour],
    )
    .map(drop)
}
