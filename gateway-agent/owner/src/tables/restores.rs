//! The packs that devices want for their restores.

use anyhow::{Result, bail};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey, RestoreId},
    limits,
};
use porch_host::{catalogue::sql::Sql, clock::Now};
use porch_wire::refusal::{Reason, Refusal};
use rusqlite::Connection;

use super::{objects, stripes::Stripe};

/// A restore that is under way.
#[derive(Debug, Clone, Copy)]
pub struct Restore {
    pub row: i64,
    pub device: PublicKey,
    /// Bytes of all the packs that it ever wanted.
    pub bytes: u64,
}

/// Where a wanted pack is.
#[derive(Debug, Clone)]
pub enum Whereabouts {
    /// It has a file of its own on the gateway, or is read from a copy.
    Loose,
    /// It starts in this stripe.
    In(Box<Stripe>),
    Lost,
}

/// Every restore, oldest first.
pub fn all(db: &Connection) -> Result<Vec<Restore>> {
    db.rows("SELECT id, device, bytes FROM restores ORDER BY id", [], |row| {
        Ok(Restore { row: row.get(0)?, device: PublicKey(row.get(1)?), bytes: row.get(2)? })
    })
}

/// The row of a device's restore, which is noted as asked after at `hour`.
pub fn touch(
    db: &Connection,
    device: PublicKey,
    restore: RestoreId,
    hour: u64,
) -> Result<Option<i64>> {
    let sql = "UPDATE restores SET asked = ? WHERE restore = ? AND device = ? RETURNING id";
    Ok(db.column(sql, (hour, restore.0, device.0))?.pop())
}

/// Adds packs to a restore, starting it if need be. Gives its row.
pub fn want(
    db: &Connection,
    (device, vault): (PublicKey, &str),
    restore: RestoreId,
    packs: &[ObjectName],
    now: Now,
) -> Result<i64> {
    let row = match touch(db, device, restore, now.hour)? {
        Some(row) => row,
        None if db.number("SELECT count(*) FROM restores", [])? >= limits::RESTORES_MAX => {
            bail!(Refusal::new(
                Reason::Full,
                "too many restores are unfinished; run `porch-gateway cancel-restores`"
            ))
        }
        None => {
            db.run(
                "INSERT INTO restores (restore, device, asked, since, vault) VALUES (?, ?, ?, ?, ?)",
                (restore.0, device.0, now.hour, now.stamp.0, vault),
            )?;
            db.last_insert_rowid()
        }
    };
    for pack in packs {
        let (position, len) = match whereabouts(db, vault, *pack)? {
            (Whereabouts::In(stripe), len) => (stripe.row, len),
            (_, len) => (0, len),
        };
        if db.run("INSERT OR IGNORE INTO wants VALUES (?, ?, ?)", (row, pack.0, position))? > 0 {
            db.run("UPDATE restores SET bytes = bytes + ? WHERE id = ?", (len, row))?;
        }
    }
    Ok(row)
}

/// Takes packs out of a restore.
pub fn release(db: &Connection, row: i64, packs: &[ObjectName]) -> Result<()> {
    let release = |pack: &ObjectName| {
        db.run("DELETE FROM wants WHERE restore = ? AND pack = ?", (row, pack.0)).map(drop)
    };
    packs.iter().try_for_each(release)
}

/// Forgets a restore.
pub fn end(db: &Connection, row: i64) -> Result<()> {
    db.run("DELETE FROM restores WHERE id = ?", [row]).map(drop)
}

/// Forgets the restores that nobody has asked after since `hour`, and tells how many.
pub fn end_older_than(db: &Connection, hour: u64) -> Result<usize> {
    db.run("DELETE FROM restores WHERE asked < ?", [hour])
}

/// The vault of a restore.
pub fn vault(db: &Connection, row: i64) -> Result<String> {
    Ok(db.value("SELECT vault FROM restores WHERE id = ?", [row])?.unwrap_or_default())
}

/// How many packs a restore still wants, and their bytes.
pub fn remaining(db: &Connection, row: i64) -> Result<(u64, u64)> {
    let sums = db.first(
        "SELECT count(*), coalesce(sum(len), 0) FROM wants
         LEFT JOIN objects ON vault = ? AND kind = 'data' AND name = pack WHERE restore = ?",
        (vault(db, row)?, row),
        |row| row.try_into(),
    )?;
    Ok(sums.unwrap_or_default())
}

/// Calls `visit` with a restore's packs, neighbours together, for as long as it returns `true`.
pub fn visit(
    db: &Connection,
    row: i64,
    mut visit: impl FnMut(ObjectName, Whereabouts) -> Result<bool>,
) -> Result<()> {
    let vault = vault(db, row)?;
    let mut query =
        db.prepare_cached("SELECT pack FROM wants WHERE restore = ? ORDER BY position")?;
    for pack in query.query_map([row], |row| row.get(0).map(ObjectName))? {
        let pack = pack?;
        if !visit(pack, whereabouts(db, &vault, pack)?.0)? {
            break;
        }
    }
    Ok(())
}

fn whereabouts(db: &Connection, vault: &str, name: ObjectName) -> Result<(Whereabouts, u64)> {
    let Some(pack) = objects::find(db, vault, ObjectId { kind: Kind::Pack, name })? else {
        return Ok((Whereabouts::Lost, 0));
    };
    let whereabouts = match objects::locate(db, pack.row, 0)? {
        _ if pack.loose => Whereabouts::Loose,
        Some((stripe, _)) if stripe.is_readable() => Whereabouts::In(Box::new(stripe)),
        _ if objects::is_lost(db, &pack)? => Whereabouts::Lost,
        _ => Whereabouts::Loose,
    };
    Ok((whereabouts, pack.len))
}
