//! Audits that wait for a sleeping device, and the proofs that wait for their owner.

use anyhow::Result;
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

use super::{FolderId, HeldBlock, read};

/// An owner asks about one new block a day, and no device is awaited for as many.
const KEPT_FOR_EACH_OWNER: usize = 32;

/// Notes that the slice at `offset` of a block is to be proved.
pub fn add(db: &Connection, block: &HeldBlock, offset: u32) -> Result<()> {
    db.run(
        "INSERT INTO challenges (held, slice) VALUES (?, ?) ON CONFLICT (held)
         DO UPDATE SET slice = excluded.slice, proof = NULL WHERE slice != excluded.slice",
        (block.row, offset),
    )?;
    db.run(
        "DELETE FROM challenges WHERE id IN (SELECT c.id FROM challenges c CROSS JOIN held ON held.id = held
             WHERE owner = ? ORDER BY c.id DESC LIMIT -1 OFFSET ?)",
        (block.id.owner.0, KEPT_FOR_EACH_OWNER),
    )
    .map(drop)
}

/// The blocks that a folder has yet to prove, each with its offset.
pub fn open(db: &Connection, folder: FolderId) -> Result<Vec<(HeldBlock, u32)>> {
    db.rows(
        "SELECT held.*, slice FROM challenges CROSS JOIN held ON held.id = held
         WHERE proof IS NULL AND device = ?",
        [folder.0],
        |row| Ok((read(row)?, row.get("slice")?)),
    )
}

/// Keeps a device's proof.
pub fn answer(db: &Connection, row: i64, offset: u32, proof: &[u8]) -> Result<()> {
    let sql = "UPDATE challenges SET proof = ? WHERE held = ? AND slice = ?";
    db.run(sql, (proof, row, offset)).map(drop)
}

/// Gives a proof that was kept, once.
pub fn take_proof(db: &Connection, row: i64, offset: u32) -> Result<Option<Vec<u8>>> {
    let sql =
        "DELETE FROM challenges WHERE held = ? AND slice = ? AND proof IS NOT NULL RETURNING proof";
    Ok(db.column(sql, (row, offset))?.pop())
}
