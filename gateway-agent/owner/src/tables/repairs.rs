//! The log of repairs: why each ran, which way, and the bytes it moved.

use anyhow::Result;
use porch_control::status::Repair;
use porch_host::catalogue::sql::Sql;
use rusqlite::Connection;

/// Work for one reason that pauses longer than this starts a new entry.
const PAUSE_SECONDS: u64 = 86_400;
const ENTRIES_KEPT: u64 = 100;

/// Adds a step of work, done at `step.latest`, to its entry.
pub fn log(db: &Connection, step: &Repair) -> Result<()> {
    let values =
        (&step.reason, &step.way, step.latest, step.blocks, step.bytes_repaired, step.bytes_moved);
    let extend = format!(
        "UPDATE repairs SET latest = ?3, blocks = blocks + ?4, mended = mended + ?5, moved = moved + ?6
         WHERE id = (SELECT max(id) FROM repairs WHERE reason = ?1 AND way = ?2 AND latest + {PAUSE_SECONDS} > ?3)"
    );
    if db.run(&extend, values)? == 0 {
        db.run("INSERT INTO repairs VALUES (NULL, ?1, ?2, ?3, ?3, ?4, ?5, ?6)", values)?;
        db.run("DELETE FROM repairs WHERE id <= last_insert_rowid() - ?", [ENTRIES_KEPT])?;
    }
    Ok(())
}

/// The log, newest first.
pub fn recent(db: &Connection) -> Result<Vec<Repair>> {
    db.rows("SELECT * FROM repairs ORDER BY id DESC", [], |row| {
        Ok(Repair {
            reason: row.get("reason")?,
            way: row.get("way")?,
            started: row.get("started")?,
            latest: row.get("latest")?,
            blocks: row.get("blocks")?,
            bytes_repaired: row.get("mended")?,
            bytes_moved: row.get("moved")?,
        })
    })
}
