//! The blocks that are on a disk on their way to a holder. They count for nothing until it has them.

use anyhow::Result;
use porch_core::ids::HomeId;
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

use super::StripeRow;

/// Once a holder has some of a disk, the rest is awaited this long. What is missing then was damaged.
const READING_HOURS: u64 = 24;

/// Records a block as carried until the hour `due`, unless it has reached its holder meanwhile.
pub fn add(db: &Connection, stripe: StripeRow, home: HomeId, index: u16, due: u64) -> Result<()> {
    db.run(
        "INSERT OR REPLACE INTO carried SELECT id, ?2, ?3, ?4 FROM stripes s WHERE id = ?1 AND NOT EXISTS (
             SELECT 1 FROM blocks JOIN holders h ON h.id = holder WHERE stripe = s.id AND h.home = ?2)",
        (stripe, home.0, index, due),
    )
    .map(drop)
}

/// The carried blocks of a stripe, as homes and indices.
pub fn of_stripe(db: &Connection, stripe: StripeRow) -> Result<Vec<(HomeId, u16)>> {
    db.rows("SELECT home, idx FROM carried WHERE stripe = ?", [stripe], |row| {
        Ok((HomeId(row.get(0)?), row.get(1)?))
    })
}

/// The blocks that are carried to a home, as stripes and indices.
pub fn to_home(db: &Connection, home: HomeId) -> Result<Vec<(StripeRow, u16)>> {
    db.rows("SELECT stripe, idx FROM carried WHERE home = ? ORDER BY stripe", [home.0], |row| {
        row.try_into()
    })
}

/// What is carried to one home.
#[derive(Debug, Clone, Copy)]
pub struct Load {
    pub home: HomeId,
    pub bytes: u64,
    /// The hour at which the first of it is overdue.
    pub due: u64,
}

/// All that is carried, by home.
pub fn loads(db: &Connection) -> Result<Vec<Load>> {
    db.rows(
        "SELECT home, sum(weight), min(due) FROM carried c CROSS JOIN stripes s ON s.id = c.stripe GROUP BY home",
        [],
        |row| Ok(Load { home: HomeId(row.get(0)?), bytes: row.get(1)?, due: row.get(2)? }),
    )
}

/// Notes that a home has its block of a stripe.
pub fn arrived(db: &Connection, stripe: StripeRow, home: HomeId, hour: u64) -> Result<()> {
    let sql = "DELETE FROM carried WHERE stripe = ? AND home = ? RETURNING due";
    let soon = hour + READING_HOURS;
    for due in db.column::<u64>(sql, (stripe, home.0))?.into_iter().filter(|due| *due > soon) {
        db.run("UPDATE carried SET due = ? WHERE home = ? AND due = ?", (soon, home.0, due))?;
    }
    Ok(())
}

/// Stops waiting for the blocks that a home should have had by `hour`, so that they are uploaded.
pub fn give_up(db: &Connection, home: HomeId, hour: u64) -> Result<()> {
    let hour = hour.min(i64::MAX as u64);
    db.run("DELETE FROM carried WHERE home = ? AND due <= ?", (home.0, hour)).map(drop)
}
