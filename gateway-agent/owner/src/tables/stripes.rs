//! This home's stripes.

pub use super::StripeRow;
use anyhow::{Context, Result};
use porch_core::{
    ids::{Stamp, StripeId},
    manifest::{CheckedManifest, Fact},
};
use porch_host::catalogue::{
    facts,
    sql::{Named, Sql},
};
use porch_policy::code::Code;
use rusqlite::{Connection, Row};

use super::{LAST_SAFE, notes};

/// Stripes that a worker takes from its queue at a time.
pub const BATCH: usize = 384;

/// SQL for a stripe that is on the gateway and has never had all its blocks.
pub(super) const IS_ON_FIRST_WAY: &str = "(local > 0 AND reason IS NULL AND safe_unix IS NULL)";

/// SQL for a stripe whose missing blocks matter. It is no spare copy, and if it has never been safe,
/// something needs it.
pub(super) const IS_WANTED: &str = "((doomed IS NULL OR oldest IS NOT NULL) AND NOT (
    safe_unix IS NULL AND first_turn IS NULL AND live_bytes > 0 AND NOT replacing AND local IN (1, 3)))";

/// Why the gateway has a stripe's file, which decides the space that it counts against.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Local {
    Absent = 0,
    /// On its way to holders.
    Outgoing = 1,
    /// Fetched for a restore or a repair.
    Fetched = 2,
    /// Part of the local copy.
    Kept = 3,
}

/// A stripe as the catalogue knows it.
#[derive(Debug, Clone)]
pub struct Stripe {
    pub row: StripeRow,
    pub id: StripeId,
    /// Names its file. It is its id, unless another stripe had that first.
    pub key: StripeId,
    pub vault: Option<String>,
    pub code: Code,
    /// The blocks that make it safe: all of its code's, unless too few homes have room.
    pub wanted: u16,
    pub block_len: u32,
    /// What one block takes of a holder's quota.
    pub weight: u64,
    pub cluster: i64,
    pub pinned: bool,
    pub placed: u16,
    pub goal: u16,
    pub reason: Option<String>,
    pub local: Local,
    pub live_bytes: u64,
    /// Some live object relies on it.
    pub is_needed: bool,
    pub was_safe: bool,
    /// Holders have another stripe under its id, so it can get no more blocks.
    pub is_contested: bool,
    /// A former gateway made it, and nobody has compared its objects with their names.
    pub is_unchecked: bool,
}

impl Stripe {
    pub(super) fn read(row: &Row) -> rusqlite::Result<Self> {
        let row = Named::new(row);
        let places = [Local::Absent, Local::Outgoing, Local::Fetched, Local::Kept];
        let (key, wanted): (_, u16) = (StripeId(row.get("stripe")?), row.get("n")?);
        Ok(Self {
            row: row.get("id")?,
            id: row.get::<Option<_>>("twin_of")?.map_or(key, StripeId),
            key,
            wanted,
            vault: row.get("vault")?,
            code: Code { k: row.get("k")?, n: wanted.saturating_add(row.get("waived")?) },
            block_len: row.get("block_len")?,
            weight: row.get("weight")?,
            cluster: row.get("cluster")?,
            pinned: row.get("pinned")?,
            placed: row.get("placed")?,
            goal: row.get("goal")?,
            reason: row.get("reason")?,
            local: places.get(row.get::<usize>("local")?).copied().unwrap_or(Local::Absent),
            live_bytes: row.get("live_bytes")?,
            is_needed: row.get::<Option<u64>>("oldest")?.is_some(),
            was_safe: row.get::<Option<u64>>("safe_unix")?.is_some(),
            is_contested: row.get("contested")?,
            is_unchecked: row.get::<u8>("origin")? == 1,
        })
    }

    /// Bytes in its file.
    pub fn byte_len(&self) -> u64 {
        u64::from(self.code.k) * u64::from(self.block_len)
    }

    /// Whether the gateway has its file.
    pub fn is_local(&self) -> bool {
        self.local != Local::Absent
    }

    /// Whether its file is here, or enough of its blocks are at holders.
    pub fn is_readable(&self) -> bool {
        self.is_local() || self.placed >= self.code.k
    }

    /// Blocks that are still due to be placed.
    pub fn blocks_due(&self) -> u16 {
        self.goal.saturating_sub(self.placed)
    }

    /// Where it stands in the queue of work: the most endangered first.
    pub fn queue_position(&self) -> (i32, StripeRow) {
        (i32::from(self.placed) - i32::from(self.code.k), self.row)
    }
}

/// The stripe in this row, unless it was retired.
pub fn get(db: &Connection, row: StripeRow) -> Result<Option<Stripe>> {
    db.first("SELECT * FROM stripes WHERE id = ?", [row], Stripe::read)
}

/// The stripe with this key, if its manifest is known.
pub fn find(db: &Connection, id: StripeId) -> Result<Option<Stripe>> {
    db.first("SELECT * FROM stripes WHERE stripe = ? AND vault IS NOT NULL", [id.0], Stripe::read)
}

/// A stripe's manifest.
pub fn manifest(db: &Connection, row: StripeRow) -> Result<CheckedManifest> {
    let bytes = db.value("SELECT manifest FROM manifests WHERE stripe = ?", [row])?;
    let opened = CheckedManifest::open(bytes.context("the stripe was retired")?);
    Ok(opened.map_err(|error| porch_host::catalogue::Damage(error.to_string()))?)
}

/// Every stripe with this id whose manifest is known. Only a copied gateway made more than one.
pub fn with_id(db: &Connection, id: StripeId) -> Result<Vec<Stripe>> {
    let sql = "SELECT * FROM stripes WHERE stripe = ?1 AND vault IS NOT NULL
               UNION ALL SELECT * FROM stripes WHERE twin_of = ?1";
    db.rows(sql, [id.0], Stripe::read)
}

/// The stripes that hold parts of an object.
pub fn holding(db: &Connection, object: i64) -> Result<Vec<StripeRow>> {
    db.column("SELECT DISTINCT stripe FROM pieces WHERE object = ?", [object])
}

/// Brings a stripe's summary of its objects up to date. A lost or doomed one is not needed for the
/// objects that can be read elsewhere.
pub fn recount(db: &Connection, row: StripeRow) -> Result<()> {
    db.run(
        "UPDATE stripes AS s SET (oldest, live_bytes, first_turn) = (
             SELECT min(CASE WHEN trashed IS NULL AND NOT (s.lost_stamp IS NOT NULL AND loose) AND NOT ((s.doomed IS NOT NULL OR s.lost_stamp IS NOT NULL) AND EXISTS (
                        SELECT 1 FROM pieces q JOIN stripes t ON t.id = q.stripe
                        WHERE q.object = p.object AND q.part = p.part AND t.id != s.id AND NOT t.replacing
                        AND (t.placed >= t.k OR t.local > 0) AND (t.doomed IS NULL OR s.lost_stamp IS NOT NULL)
                    )) THEN stamp END), coalesce(sum(max(p.len, 1)), 0), min(iif(trashed IS NULL, turn, NULL))
             FROM pieces p JOIN objects o ON o.id = p.object WHERE p.stripe = ?1)
         WHERE id = ?1 AND vault IS NOT NULL",
        [row],
    )
    .map(drop)
}

/// Recounts the lost and the doomed stripes, whose objects may have come or gone elsewhere.
pub fn recount_spares(db: &Connection) -> Result<()> {
    let spares = db.column(
        "SELECT id FROM stripes WHERE doomed IS NOT NULL UNION ALL SELECT id FROM stripes WHERE lost_stamp IS NOT NULL",
        [],
    )?;
    spares.into_iter().try_for_each(|row| recount(db, row))
}

/// Sets how many of its code's blocks make a stripe safe, and how many to work towards.
pub fn set_wanted(
    db: &Connection,
    stripe: &Stripe,
    wanted: u16,
    goal: u16,
    unix: u64,
) -> Result<()> {
    db.run(
        "UPDATE stripes SET waived = n + waived - ?2, n = ?2, goal = CASE WHEN ?3 > placed THEN ?3 ELSE 0 END WHERE id = ?1",
        (stripe.row, wanted, goal),
    )?;
    if wanted < stripe.wanted { note_if_safe(db, stripe.row, unix) } else { Ok(()) }
}

/// Puts a stripe on the queue for re-coding, or takes it off.
pub fn set_misfit(db: &Connection, row: StripeRow, is_misfit: bool) -> Result<()> {
    db.run("UPDATE stripes SET misfit = ?1 WHERE id = ?2 AND misfit != ?1", (is_misfit, row))
        .map(drop)
}

/// Records why the gateway has a stripe's file, or that it has none.
pub fn set_local(db: &Connection, row: StripeRow, local: Local) -> Result<bool> {
    Ok(db.run("UPDATE stripes SET local = ? WHERE id = ?", (local as u8, row))? > 0)
}

/// Bytes of stripe files kept for this reason.
pub fn local_bytes(db: &Connection, local: Local) -> Result<u64> {
    db.total("local", local as u8)
}

/// Bytes of the stripe files that are on their way out. One that nothing needs is not.
pub fn outgoing_bytes(db: &Connection) -> Result<u64> {
    let idle = "SELECT sum(k * block_len) FROM stripes INDEXED BY stripes_idle
                WHERE safe_unix IS NULL AND first_turn IS NULL AND local = 1 AND live_bytes > 0 AND NOT replacing";
    Ok(local_bytes(db, Local::Outgoing)?.saturating_sub(db.number(idle, [])?))
}

/// A batch of the stripes whose files are kept for this reason, after the row `after`.
pub fn local(db: &Connection, local: Local, after: StripeRow) -> Result<Vec<Stripe>> {
    let sql = "SELECT * FROM stripes WHERE local > 0 AND local = ? AND id > ? ORDER BY id LIMIT ?";
    db.rows(sql, (local as u8, after, BATCH), Stripe::read)
}

/// Notes that a stripe is safe as of `unix`, if it now is.
pub fn note_if_safe(db: &Connection, row: StripeRow, unix: u64) -> Result<()> {
    let sql = "UPDATE stripes SET safe_unix = ?, reason = NULL WHERE id = ? AND placed >= n";
    if db.run(sql, (unix, row))? > 0 {
        facts::set(db, LAST_SAFE, &unix)?;
    }
    Ok(())
}

/// Without the stripe it replaces, a replacement is all there is.
pub(super) const RELIEVE_REPLACEMENT: &str =
    "UPDATE stripes SET replacing = 0 WHERE id = (SELECT replaced_by FROM stripes WHERE id = ?)";

/// Gives up a stripe: queues the orders to drop its blocks, and its notes for another stripe.
pub fn retire(db: &Connection, stripe: &Stripe, now: Stamp) -> Result<()> {
    if !notes::is_retired(db, stripe.id)? {
        notes::write(db, now, Fact::Retired { stripe: stripe.id })?;
    }
    db.run(
        "INSERT OR IGNORE INTO drops SELECT holder, ?2, idx, ?3 FROM blocks WHERE stripe = ?1",
        (stripe.row, stripe.id.0, now.0),
    )?;
    db.run("UPDATE notes SET queued = ? WHERE stripe = ?", (now.0, stripe.row))?;
    db.run(RELIEVE_REPLACEMENT, [stripe.row])?;
    db.run("DELETE FROM stripes WHERE id = ?", [stripe.row]).map(drop)
}

/// Records why a stripe lacks blocks.
pub fn set_reason(db: &Connection, row: StripeRow, reason: &str) -> Result<()> {
    db.run(
        "UPDATE stripes SET reason = coalesce(reason, ?) WHERE id = ? AND placed < n",
        (reason, row),
    )
    .map(drop)
}

/// The stripes that one waits to take over from.
pub fn replaced_by(db: &Connection, row: StripeRow) -> Result<Vec<Stripe>> {
    db.rows("SELECT * FROM stripes WHERE replaced_by = ?", [row], Stripe::read)
}

/// The codes in use.
pub fn codes(db: &Connection) -> Result<Vec<Code>> {
    db.rows("SELECT DISTINCT k, n + waived FROM stripes WHERE vault IS NOT NULL", [], |row| {
        Ok(Code { k: row.get(0)?, n: row.get(1)? })
    })
}

/// The stripe of packs before one of its vault, and up to `most` after it.
pub fn neighbours(
    db: &Connection,
    stripe: &Stripe,
    most: usize,
) -> Result<(Option<StripeRow>, Vec<StripeRow>)> {
    let packs = "SELECT id FROM stripes
                 WHERE vault = ?1 AND NOT pinned AND NOT replacing AND oldest IS NOT NULL";
    let (vault, row) = (&stripe.vault, stripe.row);
    Ok((
        db.value(&format!("{packs} AND id < ?2 ORDER BY id DESC LIMIT 1"), (vault, row))?,
        db.column(&format!("{packs} AND id > ?2 ORDER BY id LIMIT ?3"), (vault, row, most))?,
    ))
}
