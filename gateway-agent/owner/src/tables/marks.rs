//! Notes on snapshots: those that wait for a person's word, and whose they are. As notes, they outlast a fire.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::{
    cbor,
    ids::{ObjectName, PublicKey, Stamp},
};
use porch_host::catalogue::sql::Sql;
use porch_wire::facts::Upheaval;
use rusqlite::Connection;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{notes, objects::Object};

/// Starts the keys of the notes on a snapshot that is held against the keep rules.
pub const HELD: &str = "held 1/";
/// The same for one that was forgotten beyond them.
pub const FORGOTTEN: &str = "forgotten 1/";

/// The same for a device whose place another has taken.
const HEIR: &str = "heir 1/";

/// Who forgot a snapshot; nobody for a restic client.
#[derive(Serialize, Deserialize)]
struct Forgetter {
    device: Option<PublicKey>,
}

/// A snapshot in the trash that was forgotten beyond the keep rules.
pub struct Forgotten {
    pub snapshot: Object,
    pub by: Option<PublicKey>,
    /// When, by both kinds of time.
    pub hour: u64,
    pub unix: u64,
}

/// The snapshots that are held, each with what followed it.
pub fn held(db: &Connection) -> Result<BTreeMap<ObjectName, Vec<Upheaval>>> {
    all(db, HELD)
}

/// Holds a snapshot for these upheavals, or with none no longer.
pub fn set_held(
    db: &Connection,
    snapshot: ObjectName,
    upheavals: &[Upheaval],
    now: Stamp,
) -> Result<()> {
    let value = if upheavals.is_empty() { Vec::new() } else { cbor::encode(&upheavals) };
    notes::set_value(db, now, format!("{HELD}{snapshot}"), value)
}

/// Records that a snapshot was forgotten beyond the keep rules.
pub fn set_forgotten(
    db: &Connection,
    snapshot: ObjectName,
    device: Option<PublicKey>,
    now: Stamp,
) -> Result<()> {
    notes::set_value(db, now, format!("{FORGOTTEN}{snapshot}"), cbor::encode(&Forgetter { device }))
}

/// Takes that back.
pub fn clear_forgotten(db: &Connection, snapshot: ObjectName, now: Stamp) -> Result<()> {
    notes::set_value(db, now, format!("{FORGOTTEN}{snapshot}"), Vec::new())
}

/// Those that the trash still has.
pub fn forgotten(db: &Connection) -> Result<Vec<Forgotten>> {
    let marked: BTreeMap<ObjectName, Forgetter> = all(db, FORGOTTEN)?;
    if marked.is_empty() {
        return Ok(Vec::new());
    }
    let trashed = db.rows(
        "SELECT * FROM objects WHERE trashed IS NOT NULL AND purged IS NULL AND NOT emptied AND kind = 'snapshots'",
        [],
        |row| Ok((Object::read(row)?, row.get("trashed")?, row.get("trashed_unix")?)),
    )?;
    let describe = |(snapshot, hour, unix): (Object, u64, u64)| {
        Some(Forgotten { by: marked.get(&snapshot.id.name)?.device, snapshot, hour, unix })
    };
    Ok(trashed.into_iter().filter_map(describe).collect())
}

/// For each device whose place was taken, the one that has its snapshots now.
pub fn heirs(db: &Connection) -> Result<BTreeMap<PublicKey, PublicKey>> {
    all(db, HEIR)
}

/// Hands a device's snapshots on, with those that it has inherited; with no heir, back to it.
pub fn set_heir(
    db: &Connection,
    former: PublicKey,
    heir: Option<PublicKey>,
    now: Stamp,
) -> Result<()> {
    let inherited = heirs(db)?.into_iter().filter(|it| it.1 == former && heir.is_some());
    inherited.map(|it| it.0).chain([former]).try_for_each(|device| {
        let value = heir.filter(|it| *it != device).map(|it| cbor::encode(&it));
        notes::set_value(db, now, format!("{HEIR}{device}"), value.unwrap_or_default())
    })
}

/// Makes each of these snapshots that of its device's heir.
pub fn bequeath(db: &Connection, snapshots: &mut [Object]) -> Result<()> {
    let heirs = heirs(db)?;
    for device in snapshots.iter_mut().filter_map(|it| it.device.as_mut()) {
        *device = *heirs.get(device).unwrap_or(device);
    }
    Ok(())
}

/// A stolen gateway may have planted nonsense, which is passed over.
fn all<K: std::str::FromStr + Ord, T: DeserializeOwned>(
    db: &Connection,
    prefix: &str,
) -> Result<BTreeMap<K, T>> {
    let read = |(key, value): (String, Vec<u8>)| {
        Some((key.strip_prefix(prefix)?.parse().ok()?, cbor::decode(&value).ok()?))
    };
    Ok(notes::values(db, prefix)?.into_iter().filter_map(read).collect())
}
