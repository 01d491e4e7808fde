//! The blocks that this home holds for friends, and where each one is.

pub mod challenges;
pub mod folders;

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::{
    ids::{BlockId, HomeId, Stamp, StripeId},
    limits,
    manifest::CheckedManifest,
};
use porch_host::catalogue::sql::Sql;
use rusqlite::{Connection, Params, Row};

/// The holder's part of the catalogue's first version.
pub const VERSION_1: &str = include_str!("held/version1.sql");
/// Its part of the step to the second.
pub const VERSION_2: &str = include_str!("held/version2.sql");
/// Its part of the step to the third.
pub const VERSION_3: &str = include_str!("held/version3.sql");

/// Blocks that a worker takes from its queue at a time.
const BATCH: usize = 64;
/// Orders remembered for each owner. Far more than are ever under way together.
const ORDERS_REMEMBERED: u64 = 256;

/// A lent folder, as one device brings it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct FolderId(pub [u8; 32]);

/// A friend's block.
#[derive(Debug, Clone, Copy)]
pub struct HeldBlock {
    pub row: i64,
    pub id: BlockId,
    pub weight: u64,
    /// It has a file on the gateway.
    pub here: bool,
    /// The lent folder that keeps it. Others may have spare copies.
    pub folder: Option<FolderId>,
    /// The hour at which its grace period ends.
    pub drop_at: Option<u64>,
}

fn read(row: &Row) -> rusqlite::Result<HeldBlock> {
    let (owner, stripe) = (HomeId(row.get("owner")?), StripeId(row.get("stripe")?));
    Ok(HeldBlock {
        row: row.get("id")?,
        id: BlockId { owner, stripe, index: row.get("idx")? },
        weight: row.get("weight")?,
        here: row.get("here")?,
        folder: row.get::<_, Option<_>>("device")?.map(FolderId),
        drop_at: row.get("drop_at")?,
    })
}

fn select(db: &Connection, filter: &str, params: impl Params) -> Result<Vec<HeldBlock>> {
    db.rows(&format!("SELECT * FROM held WHERE {filter}"), params, read)
}

/// The block with this id.
pub fn find(db: &Connection, id: BlockId) -> Result<Option<HeldBlock>> {
    Ok(select(db, "owner = ? AND stripe = ? AND idx = ?", (id.owner.0, id.stripe.0, id.index))?
        .pop())
}

/// Records a block as kept by `folder`, or else by the gateway, and cancels any order to drop it.
pub fn add(
    db: &Connection,
    manifest: &CheckedManifest,
    index: u16,
    folder: Option<FolderId>,
    hour: u64,
) -> Result<()> {
    let id = manifest.block(index);
    if let Some(former) = find(db, id)? {
        remove(db, former.row)?;
    }
    db.run(
        "INSERT INTO held (owner, stripe, idx, weight, here, device, checked) VALUES (?1, ?2, ?3, ?4, ?5 IS NULL, ?5, ?6)",
        (id.owner.0, id.stripe.0, index, manifest.weight(), folder.map(|folder| folder.0), hour),
    )?;
    db.run(
        "INSERT INTO held_manifests VALUES (?, ?)",
        (db.last_insert_rowid(), manifest.as_bytes()),
    )
    .map(drop)
}

/// Forgets a block.
pub fn remove(db: &Connection, row: i64) -> Result<()> {
    db.run("DELETE FROM held WHERE id = ?", [row]).map(drop)
}

/// Records where a block is. `false` if it was forgotten meanwhile.
pub fn set_place(db: &Connection, row: i64, here: bool, folder: Option<FolderId>) -> Result<bool> {
    let sql = "UPDATE held SET here = ?1, device = ?2, recall = CASE WHEN ?1 AND ?2 IS NOT NULL THEN recall END WHERE id = ?3";
    Ok(db.run(sql, (here, folder.map(|folder| folder.0), row))? > 0)
}

/// Records that another folder keeps a block.
pub fn set_folder(db: &Connection, row: i64, folder: FolderId) -> Result<()> {
    db.run("UPDATE held SET device = ? WHERE id = ?", (folder.0, row)).map(drop)
}

/// Makes `to` answer for all that `from` kept, and has those blocks count as checked by `hour`.
pub fn pass_on(db: &Connection, from: FolderId, to: FolderId, hour: i64) -> Result<()> {
    let sql = "UPDATE held SET device = ?, checked = min(checked, ?) WHERE device = ?";
    db.run(sql, (to.0, hour, from.0)).map(drop)
}

/// The rows of the first and the last block that a folder keeps.
pub fn span(db: &Connection, folder: FolderId) -> Result<(Option<i64>, Option<i64>)> {
    let sql = "SELECT min(id), max(id) FROM held WHERE device = ?";
    Ok(db.first(sql, [folder.0], |row| row.try_into())?.unwrap_or_default())
}

/// The manifest of one of an owner's stripes.
pub fn manifest(db: &Connection, owner: HomeId, stripe: StripeId) -> Result<Option<Vec<u8>>> {
    let sql =
        "SELECT manifest FROM held JOIN held_manifests ON held = id WHERE owner = ? AND stripe = ?";
    db.value(sql, (owner.0, stripe.0))
}

/// A page of an owner's blocks, after the block `after`.
pub fn of_owner(db: &Connection, owner: HomeId, after: Option<BlockId>) -> Result<Vec<HeldBlock>> {
    let (stripe, index) = after.map_or((Vec::new(), 0), |id| (id.stripe.0.to_vec(), id.index));
    let filter = "owner = ? AND (stripe, idx) > (?, ?) ORDER BY stripe, idx LIMIT ?";
    select(db, filter, (owner.0, stripe, index, limits::PAGE_ENTRIES_MAX))
}

/// A page of the blocks that `folder`, or else the gateway, keeps, after the row `after`.
pub fn kept_by(db: &Connection, folder: Option<FolderId>, after: i64) -> Result<Vec<HeldBlock>> {
    let filter = "+device IS ? AND id > ? ORDER BY id LIMIT ?";
    select(db, filter, (folder.map(|folder| folder.0), after, limits::PAGE_ENTRIES_MAX))
}

/// A batch of the blocks that `folder`, or else the gateway, keeps and last checked by `hour`.
pub fn checked_by(db: &Connection, folder: Option<FolderId>, hour: i64) -> Result<Vec<HeldBlock>> {
    let filter = "device IS ? AND checked <= ? ORDER BY checked LIMIT ?";
    select(db, filter, (folder.map(|folder| folder.0), hour, BATCH))
}

/// Records that a block was found sound.
pub fn set_checked(db: &Connection, row: i64, hour: u64) -> Result<()> {
    db.run("UPDATE held SET checked = ? WHERE id = ?", (hour, row)).map(drop)
}

/// Queues a block to be brought back from its device.
pub fn ask_recall(db: &Connection, row: i64, hour: u64) -> Result<()> {
    db.run("UPDATE held SET recall = ? WHERE id = ?", (hour, row)).map(drop)
}

/// A batch of the blocks to bring back from `folder`.
pub fn to_recall(db: &Connection, folder: FolderId) -> Result<Vec<HeldBlock>> {
    let filter = "recall IS NOT NULL AND +device = ? AND NOT here ORDER BY recall LIMIT ?";
    select(db, filter, (folder.0, BATCH))
}

/// A batch of the blocks that were last asked for before `hour`.
pub fn stale_recalls(db: &Connection, hour: u64) -> Result<Vec<HeldBlock>> {
    select(db, "recall IS NOT NULL AND recall < ? LIMIT ?", (hour, BATCH))
}

/// Takes a block off the queue of recalls.
pub fn end_recall(db: &Connection, row: i64) -> Result<()> {
    db.run("UPDATE held SET recall = NULL WHERE id = ?", [row]).map(drop)
}

/// The blocks whose recall ended while their folder was away.
pub fn left_behind(db: &Connection, folder: FolderId) -> Result<Vec<HeldBlock>> {
    select(db, "recall IS NULL AND here AND device = ?", [folder.0])
}

/// Starts the grace period of a block, or with `None` ends it and keeps the block.
pub fn set_drop(db: &Connection, id: BlockId, order: Option<(u64, u16)>) -> Result<()> {
    let (hour, epoch) = order.unzip();
    db.run(
        "UPDATE held SET drop_at = ?1, drop_epoch = ?2
         WHERE owner = ?3 AND stripe = ?4 AND idx = ?5 AND (?1 IS NULL OR drop_at IS NULL)",
        (hour, epoch, id.owner.0, id.stripe.0, id.index),
    )
    .map(drop)
}

/// Ends at once the grace period of all an owner's blocks.
pub fn drop_all(db: &Connection, owner: HomeId) -> Result<usize> {
    db.run("UPDATE held SET drop_at = 0, drop_epoch = NULL WHERE owner = ?", [owner.0])
}

/// Voids the orders of an owner's former gateways, which may have been stolen.
pub fn void_orders(db: &Connection, owner: HomeId, epoch: u16) -> Result<usize> {
    db.run(
        "UPDATE held INDEXED BY held_drop SET drop_at = NULL
         WHERE drop_at IS NOT NULL AND owner = ? AND drop_epoch < ?",
        (owner.0, epoch),
    )
}

/// A batch of the blocks of `folder`, or else of the gateway, whose grace ended by `hour`.
pub fn expired(db: &Connection, folder: Option<FolderId>, hour: u64) -> Result<Vec<HeldBlock>> {
    let filter = "drop_at IS NOT NULL AND drop_at <= ? AND +device IS ? LIMIT ?";
    select(db, filter, (hour, folder.map(|folder| folder.0), BATCH))
}

/// Whether we hold anything that `owner` has not ordered dropped.
pub fn any_wanted(db: &Connection, owner: HomeId) -> Result<bool> {
    db.any("SELECT 1 FROM held WHERE owner = ? AND drop_at IS NULL", [owner.0])
}

/// Bytes held for each owner.
pub fn bytes_by_owner(db: &Connection) -> Result<BTreeMap<HomeId, u64>> {
    let sql = "SELECT key, bytes FROM totals WHERE name = 'owner' AND bytes > 0";
    Ok(db.rows(sql, [], |row| Ok((HomeId(row.get(0)?), row.get(1)?)))?.into_iter().collect())
}

/// Bytes of an owner's blocks that are in their grace period.
pub fn dropping_bytes(db: &Connection, owner: HomeId) -> Result<u64> {
    db.total("dropping", owner.0)
}

/// Bytes that `folder`, or else the gateway, keeps.
pub fn bytes_kept_by(db: &Connection, folder: Option<FolderId>) -> Result<u64> {
    db.total("keeper", folder.as_ref().map_or(&[][..], |folder| &folder.0))
}

/// Bytes of copies that were brought back from devices and wait for their owner.
pub fn recalled_bytes(db: &Connection) -> Result<u64> {
    db.total("recalled", 0)
}

/// Records that an owner's order is being served. `false` if it was, or may have been, before.
pub fn serve_once(db: &Connection, owner: HomeId, stamp: Stamp) -> Result<bool> {
    let order = (owner.0, stamp.0.min(i64::MAX as u64));
    let later =
        db.number("SELECT count(*) FROM served_orders WHERE owner = ? AND stamp > ?", order)?;
    if later >= ORDERS_REMEMBERED
        || db.run("INSERT OR IGNORE INTO served_orders VALUES (?, ?)", order)? == 0
    {
        return Ok(false);
    }
    db.run(
        "DELETE FROM served_orders WHERE owner = ?1 AND stamp IN
             (SELECT stamp FROM served_orders WHERE owner = ?1 ORDER BY stamp DESC LIMIT -1 OFFSET ?2)",
        (owner.0, ORDERS_REMEMBERED),
    )?;
    Ok(true)
}

/// Bytes held for all owners, in the catalogue of a gateway that need not be running.
pub fn total_bytes(db: &Connection) -> Result<u64> {
    Ok(bytes_by_owner(db)?.values().sum())
}
