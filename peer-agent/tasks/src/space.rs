//! What takes the space, here and at friends' homes, for `porch du` and for the page.

use std::{
    cmp::Reverse,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, bail};
use porch_core::{
    ids::{Kind, ObjectName, PublicKey},
    text::count,
    units::{self, size},
};
use porch_repo::{
    choice,
    report::shown,
    store::Tracker,
    time::Time,
    usage::{self, Share},
    vault::{
        self,
        index::Index,
        label::Label,
        reader::TreeReader,
        snapshot::{self, Listed},
    },
};
use porch_state::clock;
use porch_wire::lan::Erasure;
use serde::Serialize;

use crate::device::{Device, HomeVault};

/// What counts as growth, unless a person says otherwise.
pub const LATELY: Duration = Duration::from_secs(30 * 86_400);

/// The answer. Its JSON is a released format.
#[derive(Serialize)]
pub struct Space {
    #[serde(flatten)]
    pub whole: Row,
    pub entries: Vec<Row>,
    pub largest_files: Vec<Row>,
    pub devices: Vec<DeviceRow>,
    /// Those that would free most come first.
    pub snapshots: Vec<SnapshotRow>,
    /// What a prune could free.
    pub unused: Freed,
    pub trash: Freed,
    /// New data that friends can still take; nothing with no friend.
    pub room_bytes: Option<u64>,
    pub unread_folders: u64,
    /// When friends will have dropped the last of what a rewrite took out.
    pub erased_by: Option<Time>,
    #[serde(skip)]
    pub erasure: Option<String>,
}

/// Stored bytes, and what their blocks take at all friends' homes together.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Freed {
    pub bytes: u64,
    pub at_friends_bytes: u64,
}

/// A folder or a file, over all history.
#[derive(Serialize)]
pub struct Row {
    pub path: String,
    #[serde(skip)]
    pub place: PathBuf,
    pub folder: bool,
    /// Only older snapshots have it.
    pub deleted: bool,
    pub bytes: u64,
    pub grown_bytes: u64,
    pub frees: Freed,
}

/// A device with snapshots.
#[derive(Serialize)]
pub struct DeviceRow {
    pub name: String,
    pub device: Option<PublicKey>,
    pub snapshots: u64,
    pub last: Time,
    pub frees: Freed,
    /// How commands name it.
    #[serde(skip)]
    pub typed: String,
}

/// One snapshot.
#[derive(Serialize)]
pub struct SnapshotRow {
    pub id: ObjectName,
    pub time: Time,
    pub host: String,
    #[serde(skip)]
    pub label: Label,
    pub pinned: bool,
    pub frees: Freed,
}

/// The code of new stripes, by which friends' space is reckoned.
#[derive(Clone, Copy)]
pub struct Spread {
    k: u16,
    n: u16,
}

impl Spread {
    /// Asks the gateway.
    pub fn of(vault: &HomeVault) -> Result<Self> {
        vault.remote.cost(0).map(|cost| Self { k: cost.k, n: cost.n })
    }

    /// So many stored bytes.
    pub fn freed(self, bytes: u64) -> Freed {
        let at_friends_bytes = bytes.saturating_mul(self.n.into()).checked_div(self.k.into());
        Freed { bytes, at_friends_bytes: at_friends_bytes.unwrap_or(0) }
    }
}

impl Freed {
    /// "1 GB (3 GB at friends' homes)".
    pub fn words(self) -> String {
        match self.at_friends_bytes {
            0 => size(self.bytes),
            at_friends => format!("{} ({} at friends' homes)", size(self.bytes), size(at_friends)),
        }
    }

    /// The figure for a table: at friends' homes, or with no friend on the gateway.
    pub fn figure(self) -> String {
        size(self.at_friends_bytes.max(self.bytes))
    }
}

impl Space {
    /// Measures what is at the `typed` path, or everything. Growth is that of the last `lately`.
    pub fn measure(device: &Device, typed: Option<&Path>, lately: Duration) -> Result<Self> {
        let vault = device.vault()?;
        let all = snapshot::list(&vault)?;
        let index = Index::load(&vault)?;
        let path = typed
            .map(|typed| locate(typed, &all, &mut TreeReader::new(&vault, &index)))
            .transpose()?;
        let recent = clock::now().plus(-i64::try_from(lately.as_secs()).unwrap_or(i64::MAX));
        let (usage, spread) =
            (usage::of(&vault, &index, &all, path.as_deref(), recent)?, Spread::of(&vault)?);
        let row = |share: Share| Row {
            path: shown(&share.path),
            folder: share.is_folder,
            deleted: !share.is_current,
            bytes: share.bytes,
            grown_bytes: share.grown_bytes,
            frees: spread.freed(share.own_bytes),
            place: share.path,
        };
        let of_device = |&(last, bytes): &(usize, u64)| {
            let (last, (name, key)) = (&all[last], all[last].maker());
            DeviceRow {
                name: last.maker_among(&all),
                device: key,
                snapshots: all.iter().filter(|it| it.is_by(last.maker())).count() as u64,
                last: last.time(),
                frees: spread.freed(bytes),
                typed: key.map_or(name.to_owned(), |key| key.to_string()),
            }
        };
        let of_snapshot = |(listed, bytes): (&Listed, &u64)| SnapshotRow {
            id: listed.id(),
            time: listed.time(),
            host: listed.maker().0.to_owned(),
            label: listed.label.clone(),
            pinned: listed.label.is_pinned,
            frees: spread.freed(*bytes),
        };
        let mut snapshots: Vec<_> = all.iter().zip(&usage.snapshots).map(of_snapshot).collect();
        snapshots.sort_by_key(|it| Reverse((it.frees.bytes, it.time)));
        let erasure = vault.remote.erasure(false)?;
        Ok(Self {
            whole: row(usage.whole),
            entries: usage.parts.into_iter().map(row).collect(),
            largest_files: usage.largest_files.into_iter().map(row).collect(),
            devices: usage.devices.iter().map(of_device).collect(),
            snapshots,
            unused: spread.freed(usage.unused_bytes),
            trash: spread.freed(vault.remote.trashed(Kind::Pack)?.iter().map(|it| it.len).sum()),
            room_bytes: vault.remote.room()?,
            unread_folders: usage.unread_folders,
            erased_by: erasure.map(erased_by),
            erasure: erasure.map(erasure_words),
        })
    }

    /// The largest files, unless the entries show them all.
    pub fn largest_further_down(&self) -> &[Row] {
        let is_entry = |file: &Row| self.entries.iter().any(|it| it.place == file.place);
        if self.largest_files.iter().all(is_entry) { &[] } else { &self.largest_files }
    }

    /// What the column of freed space counts.
    pub fn frees_heading(&self) -> &'static str {
        if self.room_bytes.is_some() { "Frees at friends" } else { "Frees" }
    }

    /// What is true of the whole vault, in sentences.
    pub fn remarks(&self) -> Vec<String> {
        let some = |freed: Freed| (freed.bytes > 0).then(|| freed.words());
        let unread = (self.unread_folders > 0).then(|| count(self.unread_folders, "folder"));
        let remarks = [
            self.room_bytes.map(|room| format!("Friends have room for {} more.", size(room))),
            some(self.unused).map(|it| {
                format!(
                    "No snapshot needs {it}, which `porch prune` frees as far as that is worth it."
                )
            }),
            some(self.trash).map(|it| {
                format!("The trash has {it}, which `porch-gateway empty-trash` frees sooner.")
            }),
            self.erasure.clone(),
            unread.map(|it| {
                format!("The lists of {it} are lost, so what is under them is not counted.")
            }),
        ];
        remarks.into_iter().flatten().collect()
    }
}

/// The path that is meant, in whichever snapshot has it.
fn locate(typed: &Path, all: &[Listed], trees: &mut TreeReader<'_>) -> Result<PathBuf> {
    for path in choice::readings(typed, all, trees)? {
        for snapshot in all.iter().rev().flat_map(|it| &it.snapshot).filter(|it| it.touches(&path))
        {
            if vault::undamaged(trees.find(snapshot.tree, &path))?.is_some() {
                return Ok(path);
            }
        }
    }
    bail!("no snapshot has {}; `porch find NAME` searches them all", shown(typed))
}

/// When an erasure should be over.
pub fn erased_by(Erasure { trash_seconds, friends_seconds }: Erasure) -> Time {
    clock::now().plus(trash_seconds.saturating_add(friends_seconds).try_into().unwrap_or(i64::MAX))
}

/// The same for people.
pub fn erasure_words(erasure: Erasure) -> String {
    let day = erased_by(erasure).timestamp().to_zoned(jiff::tz::TimeZone::system()).date();
    let words = format!(
        "Friends will have dropped the last of what was taken out by {day}, if their gateways and yours stay on."
    );
    match erasure.trash_seconds {
        0 => words,
        _ => format!(
            "{words} With `porch-gateway empty-trash` it takes {}, and cannot be undone.",
            units::duration(Duration::from_secs(erasure.friends_seconds))
        ),
    }
}
