//! This home's stripes.

use anyhow::{Context, Result};
use porch_core::{
    ids::{Stamp, StripeId},
    manifest::{CheckedManifest, Fact},
};
use porch_policy::code::Code;
use rusqlite::{Connection, Row};

use super::{facts, notes, objects, sql::Sql, trash};
use crate::base::clock::Now;

/// A stripe's row in the catalogue. Rows are never reused.
pub type StripeRow = i64;

/// Stripes that a worker takes from its queue at a time.
pub const BATCH: usize = 384;

/// SQL for a stripe that is on the gateway and has never had all its blocks.
pub(super) const IS_ON_FIRST_WAY: &str = "(local > 0 AND reason IS NULL AND safe_unix IS NULL)";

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
    pub vault: Option<String>,
    pub code: Code,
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
}

impl Stripe {
    pub(super) fn read(row: &Row) -> rusqlite::Result<Self> {
        let places = [Local::Absent, Local::Outgoing, Local::Fetched, Local::Kept];
        Ok(Self {
            row: row.get("id")?,
            id: StripeId(row.get("stripe")?),
            vault: row.get("vault")?,
            code: Code { k: row.get("k")?, n: row.get("n")? },
            block_len: row.get("block_len")?,
            weight: row.get("weight")?,
            cluster: row.get("cluster")?,
            pinned: row.get("pinned")?,
            placed: row.get("placed")?,
            goal: row.get("goal")?,
            reason: row.get("reason")?,
            local: places.get(row.get::<_, usize>("local")?).copied().unwrap_or(Local::Absent),
            live_bytes: row.get("live_bytes")?,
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

/// The stripe with this id, if its manifest is known.
pub fn find(db: &Connection, id: StripeId) -> Result<Option<Stripe>> {
    db.first("SELECT * FROM stripes WHERE stripe = ? AND vault IS NOT NULL", [id.0], Stripe::read)
}

/// A stripe's manifest.
pub fn manifest(db: &Connection, row: StripeRow) -> Result<CheckedManifest> {
    let bytes = db.value("SELECT manifest FROM manifests WHERE stripe = ?", [row])?;
    let opened = CheckedManifest::open(bytes.context("the stripe was retired")?);
    Ok(opened.map_err(|error| super::Damage(error.to_string()))?)
}

/// The id for the next stripe. It is taken only when that stripe is added.
pub fn next_id(db: &Connection) -> Result<StripeId> {
    let last: StripeId =
        facts::get(db, facts::LAST_STRIPE)?.context("the catalogue has no series")?;
    Ok(StripeId::new(last.series(), last.number() + 1))
}

/// The stripes that hold parts of an object.
pub fn holding(db: &Connection, object: i64) -> Result<Vec<StripeRow>> {
    db.column("SELECT DISTINCT stripe FROM pieces WHERE object = ?", [object])
}

/// Brings a stripe's summary of its objects up to date.
pub fn recount(db: &Connection, row: StripeRow) -> Result<()> {
    db.run(
        "UPDATE stripes SET (oldest, live_bytes) = (
             SELECT min(CASE WHEN trashed IS NULL THEN stamp END), coalesce(sum(max(p.len, 1)), 0)
             FROM pieces p JOIN objects o ON o.id = p.object WHERE p.stripe = ?1)
         WHERE id = ?1",
        [row],
    )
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

/// A batch of the stripes whose files are kept for this reason, after the row `after`.
pub fn local(db: &Connection, local: Local, after: StripeRow) -> Result<Vec<Stripe>> {
    let sql = "SELECT * FROM stripes WHERE local > 0 AND local = ? AND id > ? ORDER BY id LIMIT ?";
    db.rows(sql, (local as u8, after, BATCH), Stripe::read)
}

/// Notes that a stripe is safe as of `unix`, if it now is.
pub fn note_if_safe(db: &Connection, row: StripeRow, unix: u64) -> Result<()> {
    let sql = "UPDATE stripes SET safe_unix = ?, reason = NULL WHERE id = ? AND placed >= n";
    if db.run(sql, (unix, row))? > 0 {
        facts::set(db, facts::LAST_SAFE, &unix)?;
    }
    Ok(())
}

/// Marks the stripes that have become unreadable, and unmarks those that came back.
///
/// Backups under way become stale, so that none relies on a lost pack. Whatever of a lost stripe
/// is still on the gateway is sealed afresh.
pub fn note_losses(db: &Connection, time: Now) -> Result<()> {
    let now = time.stamp;
    db.run("UPDATE stripes SET lost_stamp = NULL WHERE lost_stamp IS NOT NULL AND (placed >= k OR local > 0)", [])?;
    let lost: Vec<StripeRow> = db.column(
        "UPDATE stripes SET lost_stamp = ? WHERE placed - k < 0 AND local = 0 AND lost_stamp IS NULL
         AND NOT replacing RETURNING id",
        [now.0],
    )?;
    if !lost.is_empty() {
        db.run("UPDATE vaults SET removals = ?", [now.0])?;
    }
    for row in lost {
        db.run("UPDATE notes SET stripe = NULL, queued = ? WHERE stripe = ?", (now.0, row))?;
        for (object, _) in objects::within(db, row)?.iter().filter(|(object, _)| object.loose) {
            objects::unseal(db, object)?;
        }
    }
    // One that never got out may hold what a prune moved, whose former packs are in the trash.
    let never_out =
        "SELECT 1 FROM stripes WHERE lost_stamp = ? AND oldest IS NOT NULL AND safe_unix IS NULL";
    if db.any(never_out, [now.0])? { trash::undo_prunes(db, time) } else { Ok(()) }
}

/// Gives up a stripe: queues the orders to drop its blocks, and its notes for another stripe.
pub fn retire(db: &Connection, stripe: &Stripe, now: Stamp) -> Result<()> {
    notes::write(db, now, Fact::Retired { stripe: stripe.id })?;
    forget(db, stripe.row, now)
}

/// Removes the row of a stripe that is known to be retired.
pub(super) fn forget(db: &Connection, row: StripeRow, now: Stamp) -> Result<()> {
    db.run(
        "INSERT OR IGNORE INTO drops SELECT holder, s.stripe, idx, ?2
         FROM blocks b JOIN stripes s ON s.id = b.stripe WHERE s.id = ?1",
        (row, now.0),
    )?;
    db.run("UPDATE notes SET queued = ? WHERE stripe = ?", (now.0, row))?;
    // Without the stripe it replaces, a replacement is all there is.
    db.run("UPDATE stripes SET replacing = 0 WHERE id = (SELECT replaced_by FROM stripes WHERE id = ?)", [row])?;
    db.run("DELETE FROM stripes WHERE id = ?", [row]).map(drop)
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
    db.rows("SELECT DISTINCT k, n FROM stripes", [], |row| {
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
