//! The lent folders that this gateway has met.

use anyhow::Result;
use porch_core::ids::{Hash, PublicKey};
use porch_host::catalogue::sql::Sql;
use porch_wire::lan::LentFolder;
use rusqlite::Connection;

use super::{FolderId, bytes_kept_by};

/// A lent folder on one device. One that moves or is copied is another, with the same marker.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Folder {
    pub id: FolderId,
    pub device: PublicKey,
    pub marker: Option<Hash>,
    /// It may outlast its device.
    pub is_apart: bool,
    /// The last hour in which it was there. That may be before this catalogue's first.
    pub seen: i64,
    /// Otherwise it is known only from records that went by its device.
    pub is_listed: bool,
    /// A new folder has turned up during its absence.
    pub is_replaced: bool,
}

impl Folder {
    /// The folder that a device brings in `hour`, and says this of, if it can.
    pub fn brought(device: PublicKey, said: Option<LentFolder>, hour: u64) -> Self {
        let id = |it: LentFolder| Hash::of(&[device.0, it.marker.0, it.site.0].concat()).0;
        Self {
            id: FolderId(said.map_or(device.0, id)),
            device,
            marker: said.map(|it| it.marker),
            is_apart: said.is_some_and(|it| it.is_apart),
            seen: hour as i64,
            is_listed: true,
            is_replaced: false,
        }
    }

    /// For how many hours it has not been there.
    pub fn silent_hours(&self, hour: u64) -> u32 {
        (hour as i64 - self.seen).clamp(0, u32::MAX.into()) as u32
    }
}

/// Every folder.
pub fn all(db: &Connection) -> Result<Vec<Folder>> {
    db.rows("SELECT * FROM folders", [], |row| {
        Ok(Folder {
            id: FolderId(row.get("id")?),
            device: PublicKey(row.get("device")?),
            marker: row.get::<_, Option<_>>("marker")?.map(Hash),
            is_apart: row.get("apart")?,
            seen: row.get("seen")?,
            is_listed: row.get("listed")?,
            is_replaced: row.get("replaced")?,
        })
    })
}

/// Those that keep any block.
pub fn in_use(db: &Connection) -> Result<Vec<Folder>> {
    let mut used = Vec::new();
    for folder in all(db)? {
        used.extend((bytes_kept_by(db, Some(folder.id))? > 0).then_some(folder));
    }
    Ok(used)
}

/// Records a folder, unless it is known.
pub fn add(db: &Connection, it: &Folder) -> Result<()> {
    let marker = it.marker.map(|marker| marker.0);
    db.run(
        "INSERT OR IGNORE INTO folders VALUES (?, ?, ?, ?, ?, ?, ?)",
        (it.id.0, it.device.0, marker, it.is_apart, it.seen, it.is_listed, it.is_replaced),
    )
    .map(drop)
}

/// Records that a folder is there, and that the records agree with it.
pub fn set_seen(db: &Connection, id: FolderId, hour: u64) -> Result<()> {
    db.run("UPDATE folders SET seen = ?, listed = 1, replaced = 0 WHERE id = ?", (hour, id.0))
        .map(drop)
}

/// Records that a new folder has turned up while this one is away.
pub fn set_replaced(db: &Connection, id: FolderId) -> Result<()> {
    db.run("UPDATE folders SET replaced = 1 WHERE id = ?", [id.0]).map(drop)
}

/// Forgets the folders that keep nothing and were last seen before `hour`.
pub fn forget_empty(db: &Connection, hour: u64) -> Result<()> {
    let sql = "DELETE FROM folders WHERE seen < ? AND NOT EXISTS (SELECT 1 FROM held WHERE held.device = folders.id)";
    db.run(sql, [hour]).map(drop)
}

/// Bytes that the folders of one device keep.
pub fn bytes_on(db: &Connection, device: PublicKey) -> Result<u64> {
    let sql = "SELECT sum(bytes) FROM totals WHERE name = 'keeper'
               AND key IN (SELECT ?1 UNION SELECT id FROM folders WHERE device = ?1)";
    db.number(sql, [device.0])
}
