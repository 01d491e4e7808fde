//! Notes on snapshots: what people have said of them, and whose they are. As notes, they outlast a fire.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use porch_core::{
    cbor,
    ids::{ObjectName, PublicKey, Stamp},
};
use porch_host::catalogue::sql::Sql;
use porch_wire::{facts::Upheaval, lan::Label};
use rusqlite::Connection;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{notes, objects::Object};

/// Starts the keys of the notes on a snapshot that is held against the keep rules.
pub const HELD: &str = "held 1/";
/// The same for one that was forgotten beyond them.
pub const FORGOTTEN: &str = "forgotten 1/";
/// For one that has a label.
pub const LABEL: &str = "label 1/";
/// For one that a rewrite made of another.
pub const ORIGIN: &str = "origin 1/";

/// For a device whose place another has taken.
const HEIR: &str = "heir 1/";
/// For one that is retired.
const RETIRED: &str = "retired device 1/";

/// So many rewrites may pass between two reports of a device.
const HANDLES_MAX: usize = 8;

/// The backup that a rewritten snapshot stands for.
#[derive(Clone, Serialize, Deserialize)]
pub struct Origin {
    pub device: Option<PublicKey>,
    pub stamp: Stamp,
    pub stored: u64,
    pub confirmed: u64,
    /// Those by which its device's last report may know it.
    pub handles: Vec<u64>,
}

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

/// The snapshots that have a label.
pub fn labels(db: &Connection) -> Result<BTreeMap<ObjectName, Label>> {
    all(db, LABEL)
}

/// Gives a snapshot one.
pub fn set_label(db: &Connection, snapshot: ObjectName, label: &Label, now: Stamp) -> Result<()> {
    let value = if *label == Label::default() { Vec::new() } else { cbor::encode(label) };
    notes::set_value(db, now, format!("{LABEL}{snapshot}"), value)
}

/// The snapshots that rewrites have made.
pub fn origins(db: &Connection) -> Result<BTreeMap<ObjectName, Origin>> {
    all(db, ORIGIN)
}

/// Gives a snapshot that is about to come the place, the hold and the label of a `former` one.
pub fn succeed(
    db: &Connection,
    former: &Object,
    snapshot: ObjectName,
    has_all_folders: bool,
    now: Stamp,
) -> Result<()> {
    let noted = |prefix| notes::value(db, &format!("{prefix}{}", former.id.name));
    let Object { device, stamp, stored, confirmed, .. } = *former;
    let first = Origin { device, stamp, stored, confirmed, handles: Vec::new() };
    let mut origin = cbor::decode(&noted(ORIGIN)?).unwrap_or(first);
    origin.confirmed = origin.confirmed.max(confirmed);
    origin.handles.insert(0, porch_wire::facts::handle(former.id.name));
    // An old report must not vouch for a folder that was taken out.
    origin.handles.truncate(if has_all_folders { HANDLES_MAX } else { 0 });
    for (prefix, value) in
        [(ORIGIN, cbor::encode(&origin)), (HELD, noted(HELD)?), (LABEL, noted(LABEL)?)]
    {
        notes::set_value(db, now, format!("{prefix}{snapshot}"), value)?;
    }
    Ok(())
}

/// The devices that are retired.
pub fn retired(db: &Connection) -> Result<BTreeSet<PublicKey>> {
    Ok(all::<_, bool>(db, RETIRED)?.into_keys().collect())
}

/// Retires a device, or takes that back.
pub fn set_retired(db: &Connection, device: PublicKey, is_so: bool, now: Stamp) -> Result<()> {
    let value = if is_so { cbor::encode(&true) } else { Vec::new() };
    notes::set_value(db, now, format!("{RETIRED}{device}"), value)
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

/// Gives each rewritten snapshot the device and times of its origin, and each that of its device's heir.
pub fn attribute(db: &Connection, snapshots: &mut [Object]) -> Result<()> {
    let (origins, heirs) = (origins(db)?, heirs(db)?);
    for snapshot in snapshots {
        if let Some(origin) = origins.get(&snapshot.id.name) {
            (snapshot.device, snapshot.stored) = (origin.device, origin.stored);
            snapshot.confirmed = snapshot.confirmed.max(origin.confirmed);
        }
        snapshot.device = snapshot.device.map(|device| *heirs.get(&device).unwrap_or(&device));
    }
    Ok(())
}

/// A stolen gateway may have planted nonsense, which is passed over.
pub(super) fn all<K: std::str::FromStr + Ord, T: DeserializeOwned>(
    db: &Connection,
    prefix: &str,
) -> Result<BTreeMap<K, T>> {
    let read = |(key, value): (String, Vec<u8>)| {
        Some((key.strip_prefix(prefix)?.parse().ok()?, cbor::decode(&value).ok()?))
    };
    Ok(notes::values(db, prefix)?.into_iter().filter_map(read).collect())
}
