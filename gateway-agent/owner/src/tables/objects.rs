//! The objects of this home's vaults, and which stripes hold them.

use anyhow::Result;
use porch_core::{
    cbor,
    ids::{Hash, Kind, ObjectId, ObjectName, PublicKey, Stamp},
    limits,
    manifest::{self, Piece},
};
use porch_host::catalogue::facts;
use porch_host::catalogue::sql::{Named, Sql, object_id};
use porch_wire::{lan::ObjectInfo, stamps::Stamps};
use rusqlite::{Connection, Row};

use super::stripes::{self, Stripe, StripeRow};

/// The name of the vault that Porch's own devices use.
pub const OWN_VAULT: &str = "";
/// SQL for a vault that devices write, and not restic.
pub const IS_OF_DEVICES: &str = "substr(vault, 1, 1) IN ('', '@')";

macro_rules! is_in_a_copy {
    () => {
        "EXISTS (SELECT 1 FROM copied c JOIN copies ON copies.id = c.copy WHERE c.object = o.id AND sound AND at_hand)"
    };
}

/// SQL for "object `o` can be read from a copy".
pub(super) const IS_IN_A_COPY: &str = is_in_a_copy!();
/// SQL for "object `o` has no file here and no copy, and some part of it is in no stripe that can be
/// read". The count is of parts, each of the longest stripe.
pub(super) const IS_LOST: &str = concat!(
    "(NOT o.loose AND (SELECT count(DISTINCT part) FROM pieces p JOIN stripes s ON s.id = p.stripe
    WHERE p.object = o.id AND (s.placed >= s.k OR s.local > 0)) * 33554432 < max(o.len, 1) AND NOT ",
    is_in_a_copy!(),
    ")"
);
const _: () = assert!(limits::STRIPE_BYTES_MAX == 33_554_432);

/// What keeps a pack or index in the trash from being purged, a lease aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kept {
    No = 0,
    /// A snapshot in the trash needs it.
    ByForgotten = 1,
    /// A live snapshot's former set has it, or may. Friends have not been told of its removal.
    ByLive = 2,
    /// The same, and nothing has taken its place in the current sets yet.
    Unexplained = 3,
}

/// An object as the catalogue knows it.
#[derive(Debug, Clone)]
pub struct Object {
    pub row: i64,
    pub vault: String,
    pub id: ObjectId,
    pub len: u64,
    pub stamp: Stamp,
    pub stored: u64,
    pub device: Option<PublicKey>,
    pub pinned: bool,
    pub loose: bool,
    pub sealed: bool,
    pub trashed: bool,
    pub kept: Kept,
    /// In the trash, although another gateway has purged it.
    pub is_purged: bool,
    /// It is or was in a need set.
    pub is_needed: bool,
    /// Its place in the line for the uplink, unless nothing needs it.
    pub turn: Option<u16>,
    /// When its device last read the files and found them so, in Unix seconds; 0 if it has not said.
    pub confirmed: u64,
}

impl Object {
    pub(super) fn read(row: &Row) -> rusqlite::Result<Self> {
        let (id, row) = (object_id(row)?, Named::new(row));
        let reasons = [Kept::No, Kept::ByForgotten, Kept::ByLive, Kept::Unexplained];
        Ok(Self {
            row: row.get("id")?,
            vault: row.get("vault")?,
            id,
            len: row.get("len")?,
            stamp: Stamp(row.get("stamp")?),
            stored: row.get("stored")?,
            device: row.get::<Option<_>>("device")?.map(PublicKey),
            pinned: row.get("pinned")?,
            loose: row.get("loose")?,
            sealed: row.get("sealed")?,
            trashed: row.get::<Option<u64>>("trashed")?.is_some(),
            kept: reasons.get(row.get::<usize>("kept")?).copied().unwrap_or(Kept::ByLive),
            is_purged: row.get::<Option<u64>>("purged")?.is_some(),
            is_needed: row.get("needed")?,
            turn: row.get("turn")?,
            confirmed: row.get("confirmed")?,
        })
    }

    /// Whether it is of a kind that need sets have.
    pub fn is_content(&self) -> bool {
        matches!(self.id.kind, Kind::Pack | Kind::Index)
    }

    /// How a manifest lists one part of it.
    pub fn piece(&self, part: u16, at: u32) -> Piece {
        let (stamp, stored, pinned) = (self.stamp, self.stored, self.pinned);
        let device = self.device.filter(|_| self.id.kind == Kind::Snapshot);
        Piece { object: self.id, object_len: self.len, part, at, stamp, stored, pinned, device }
    }
}

/// The object, live or in the trash.
pub fn find(db: &Connection, vault: &str, id: ObjectId) -> Result<Option<Object>> {
    let sql = "SELECT * FROM objects WHERE vault = ? AND kind = ? AND name = ?";
    db.first(sql, (vault, id.kind.folder(), id.name.0), Object::read)
}

/// The object in this row, unless it was purged.
pub fn get(db: &Connection, row: i64) -> Result<Option<Object>> {
    db.first("SELECT * FROM objects WHERE id = ?", [row], Object::read)
}

/// The objects that have these stamps.
pub fn stamped(db: &Connection, stamps: &[Stamp]) -> Result<Vec<Object>> {
    let mut found = Vec::new();
    for stamp in stamps {
        found.extend(db.rows("SELECT * FROM objects WHERE stamp = ?", [stamp.0], Object::read)?);
    }
    Ok(found)
}

/// Visits all objects after the row `after`.
pub fn each_after(db: &Connection, after: i64, mut visit: impl FnMut(Object)) -> Result<()> {
    db.rows("SELECT * FROM objects WHERE id > ?", [after], |row| Object::read(row).map(&mut visit))
        .map(drop)
}

/// The names of all vaults.
pub fn vaults(db: &Connection) -> Result<Vec<String>> {
    db.column("SELECT name FROM vaults", [])
}

/// The snapshots of all vaults, live or in the trash, oldest first.
pub fn snapshots(db: &Connection) -> Result<Vec<Object>> {
    let sql = "SELECT o.* FROM vaults v CROSS JOIN objects o ON vault = v.name AND kind = 'snapshots' ORDER BY +stamp";
    db.rows(sql, [], Object::read)
}

/// Whether too little is left of an object to read it.
pub fn is_lost(db: &Connection, object: &Object) -> Result<bool> {
    db.any(&format!("SELECT 1 FROM objects o WHERE id = ? AND {IS_LOST}"), [object.row])
}

/// Adds the object that `piece` is part of, unless it is known, and gives its row.
pub fn add(db: &Connection, vault: &str, piece: &Piece, loose: bool) -> Result<i64> {
    if let Some(known) = find(db, vault, piece.object)? {
        return Ok(known.row);
    }
    db.run("INSERT OR IGNORE INTO vaults (name) VALUES (?)", [vault])?;
    let (ObjectId { kind, name }, device) = (piece.object, piece.device.map(|device| device.0));
    db.run(
        "INSERT INTO objects (vault, kind, name, len, stamp, stored, device, pinned, loose, sealed)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, NOT ?9)",
        (
            vault,
            kind.folder(),
            name.0,
            piece.object_len,
            piece.stamp.0,
            piece.stored,
            device,
            piece.pinned,
            loose,
        ),
    )?;
    Ok(db.last_insert_rowid())
}

/// Records what a client said of an object that it has just added. No set has it yet.
pub fn note_arrival(
    db: &Connection,
    object: i64,
    lease: Option<Stamp>,
    originals: Option<&Stamps>,
) -> Result<()> {
    db.run(
        "UPDATE objects SET lease = ?, originals = ?, needed = kind NOT IN ('data', 'index') WHERE id = ?",
        (lease.map(|lease| lease.0), originals.map(cbor::encode), object),
    )
    .map(drop)
}

/// Has a lost object sealed afresh from its file here. Its lost stripes keep it, since their holders
/// may be back before the new one is out.
pub fn unseal(db: &Connection, object: &Object) -> Result<()> {
    db.run("UPDATE objects SET loose = 1, sealed = 0, taken = 0 WHERE id = ?", [object.row])?;
    facts::set(db, super::REVIEW_DUE, &true)?;
    stripes::holding(db, object.row)?
        .into_iter()
        .try_for_each(|stripe| stripes::recount(db, stripe))
}

/// Whether every part of an object is in a stripe that can be read, or in the stripe `new`.
pub fn is_in_stripes(
    db: &Connection,
    object: i64,
    len: u64,
    new: Option<StripeRow>,
) -> Result<bool> {
    Ok(sealed_parts(db, object, new)?.len() == usize::from(manifest::parts(len)))
}

/// Records whether a sealed object has a file of its own.
pub fn set_loose(db: &Connection, object: i64, loose: bool) -> Result<()> {
    db.run("UPDATE objects SET loose = ? WHERE id = ?", (loose, object)).map(drop)
}

/// The SHA-256 of an object. A config's is not its name, and is known only once it was noted.
pub fn hash(db: &Connection, object: &Object) -> Result<Option<Hash>> {
    match object.id {
        ObjectId::CONFIG => facts::get(db, &config_key(&object.vault)),
        _ => Ok(Some(Hash(object.id.name.0))),
    }
}

/// Notes the SHA-256 of a vault's config.
pub fn set_config_hash(db: &Connection, vault: &str, hash: Hash) -> Result<()> {
    facts::set(db, &config_key(vault), &hash)
}

fn config_key(vault: &str) -> String {
    format!("config/{vault}")
}

/// A page of the objects of one kind that are live, or else in the trash, by name.
pub fn list(
    db: &Connection,
    vault: &str,
    (kind, is_live): (Kind, bool),
    after: Option<ObjectName>,
) -> Result<Vec<ObjectInfo>> {
    let after = after.as_ref().map_or(&[][..], |name| &name.0);
    db.rows(
        &format!(
            "SELECT name, len, {IS_LOST}, stamp, EXISTS (SELECT 1 FROM leases WHERE since = lease) FROM objects o
             WHERE vault = ? AND kind = ? AND name > ? AND (trashed IS NULL) = ? ORDER BY name LIMIT ?"
        ),
        (vault, kind.folder(), after, is_live, limits::PAGE_ENTRIES_MAX),
        |row| {
            let (name, len, lost, stamp, leased) = row.try_into()?;
            Ok(ObjectInfo { name: ObjectName(name), len, lost, stamp: Stamp(stamp), leased })
        },
    )
}

/// A page of the live objects of one turn that wait for a stripe, oldest first.
pub fn unsealed(db: &Connection, turn: u16) -> Result<Vec<Object>> {
    let sql =
        "SELECT * FROM objects INDEXED BY objects_waiting WHERE NOT sealed AND trashed IS NULL
               AND turn = ? ORDER BY stamp LIMIT ?";
    db.rows(sql, (turn, limits::PAGE_ENTRIES_MAX), Object::read)
}

/// Bytes that wait for a stripe, of what was stored in a vault under a lease or under none.
pub fn unsealed_bytes_of(db: &Connection, vault: &str, lease: Option<Stamp>) -> Result<u64> {
    let sql = "SELECT sum(len) FROM objects INDEXED BY objects_waiting WHERE NOT sealed AND trashed IS NULL
               AND vault = ? AND lease IS ?";
    db.number(sql, (vault, lease.map(|lease| lease.0)))
}

/// Corrects the length of an object whose first piece turned out to be forged.
pub(super) fn take_len_from_pieces(db: &Connection, object: i64) -> Result<()> {
    let sql = "UPDATE objects SET len = (SELECT len FROM pieces WHERE object = ?1) WHERE id = ?1 AND NOT loose";
    db.run(sql, [object]).map(drop)
}

/// The parts of an object that are in a stripe that can be read, or in the stripe `new`.
pub fn sealed_parts(db: &Connection, object: i64, new: Option<StripeRow>) -> Result<Vec<u16>> {
    db.column(
        "SELECT DISTINCT part FROM pieces p JOIN stripes s ON s.id = p.stripe
         WHERE object = ? AND (placed >= k OR local > 0 OR s.id = ?)",
        (object, new),
    )
}

/// Pinned objects that have no file here although they could be fetched.
pub fn unfetched(db: &Connection) -> Result<Vec<Object>> {
    db.rows(
        &format!(
            "SELECT * FROM objects o WHERE pinned AND NOT loose AND trashed IS NULL AND NOT {IS_LOST}
             ORDER BY id LIMIT ?"
        ),
        [limits::PAGE_ENTRIES_MAX],
        Object::read,
    )
}

/// A page of the objects that should have a file, after the row `after`.
pub fn loose(db: &Connection, after: i64) -> Result<Vec<Object>> {
    let sql = "SELECT * FROM objects WHERE id > ? AND loose ORDER BY id LIMIT ?";
    db.rows(sql, (after, limits::PAGE_ENTRIES_MAX), Object::read)
}

/// The stripe from which one part of an object is best read, and where the part starts in it.
pub fn locate(db: &Connection, object: i64, part: u16) -> Result<Option<(Stripe, u32)>> {
    db.first(
        "SELECT s.*, at FROM pieces p JOIN stripes s ON s.id = p.stripe WHERE object = ? AND part = ?
         ORDER BY local > 0 DESC, placed >= k DESC, replacing, doomed IS NOT NULL LIMIT 1",
        (object, part),
        |row| Ok((Stripe::read(row)?, row.get("at")?)),
    )
}

/// The row of the stripe that holds a pack; 0 if none does.
pub fn stripe_of_pack(db: &Connection, vault: &str, pack: ObjectName) -> Result<u64> {
    db.number(
        "SELECT min(stripe) FROM objects o JOIN pieces ON object = o.id WHERE vault = ? AND kind = 'data' AND name = ?",
        (vault, pack.0),
    )
}

/// Each object in a stripe, with the part that the stripe holds.
pub fn within(db: &Connection, stripe: StripeRow) -> Result<Vec<(Object, u16)>> {
    db.rows(
        "SELECT o.*, part FROM pieces p JOIN objects o ON o.id = p.object WHERE stripe = ? ORDER BY at",
        [stripe],
        |row| Ok((Object::read(row)?, row.get("part")?)),
    )
}

/// Records that an object has no file here, and that only copies have it.
pub fn set_taken(db: &Connection, object: i64) -> Result<()> {
    db.run("UPDATE objects SET taken = 1, loose = 0, sealed = 1 WHERE id = ?", [object]).map(drop)
}

/// A page of the live objects that friends lack, and that a copy has or has given back.
pub fn only_in_copies(db: &Connection) -> Result<Vec<Object>> {
    db.rows(
        &format!(
            "SELECT * FROM objects o WHERE id IN (SELECT id FROM objects INDEXED BY objects_taken WHERE taken
                 UNION ALL SELECT object FROM stripes s INDEXED BY stripes_lost CROSS JOIN pieces ON pieces.stripe = s.id
                 WHERE lost_stamp IS NOT NULL AND oldest IS NOT NULL)
             AND trashed IS NULL AND sealed AND (taken AND loose OR {IS_IN_A_COPY}) ORDER BY NOT loose, NOT pinned, stamp LIMIT ?"
        ),
        [limits::PAGE_ENTRIES_MAX],
        Object::read,
    )
}

/// Bytes of objects that wait for a stripe.
pub fn unsealed_bytes(db: &Connection) -> Result<u64> {
    let sql = "SELECT sum(len) FROM objects INDEXED BY objects_unsealed WHERE NOT sealed AND loose AND (trashed IS NOT NULL OR turn IS NULL)";
    Ok(db.total("loose", false)?.saturating_sub(db.number(sql, [])?))
}

/// Bytes of sealed objects that the gateway keeps at hand.
pub fn pinned_bytes(db: &Connection) -> Result<u64> {
    db.total("loose", true)
}
