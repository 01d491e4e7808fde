//! Snapshots: listing them, and telling how well each is kept.

mod order;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey, Stamp},
    text,
};
use porch_wire::lan::{Safety, SnapshotState};
use serde::{Deserialize, Serialize};

pub use self::order::CLOCK_SLACK_SECONDS;
use super::{
    BlobId, Vault,
    index::Index,
    is_damage,
    label::Label,
    reader::{TreeReader, in_snapshot, is_within, overlap},
    short,
    tree::{Missing, is_default, null_as_empty},
};
use crate::{store, time::Time};

/// One snapshot object.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Snapshot {
    /// When the backup began.
    pub time: Time,
    #[serde(default, skip_serializing_if = "is_default")]
    pub parent: Option<ObjectName>,
    pub tree: BlobId,
    #[serde(default, deserialize_with = "null_as_empty")]
    pub paths: Vec<String>,
    #[serde(default)]
    pub hostname: String,
    #[serde(default)]
    pub program_version: String,
    #[serde(default)]
    pub summary: Summary,
    #[serde(default, rename = "porch_device", skip_serializing_if = "is_default")]
    pub device: Option<PublicKey>,
    /// Above that of every snapshot that the gateway had been given when it began, whatever the
    /// clocks say.
    #[serde(default, rename = "porch_sequence", skip_serializing_if = "is_default")]
    pub sequence: u64,
    /// The schedule made it, and no person.
    #[serde(default, rename = "porch_scheduled", skip_serializing_if = "is_default")]
    pub is_scheduled: bool,
    /// It holds what a backup had read when it was saved, and nothing is known of the rest.
    #[serde(default, rename = "porch_partial", skip_serializing_if = "is_default")]
    pub is_partial: bool,
    /// What it lacks, by path, where no folder's entry says so.
    #[serde(default, rename = "porch_missing", skip_serializing_if = "is_default")]
    pub missing: Vec<Missing>,
    /// The same for snapshots that lack the same paths. Nothing if it lacks none, or does not say which.
    #[serde(default, rename = "porch_gaps", skip_serializing_if = "is_default")]
    pub gaps_mark: Option<ObjectName>,
    /// What it did not enter, by path, where no folder's entry says so.
    #[serde(default, rename = "porch_passed_over", skip_serializing_if = "is_default")]
    pub passed_over: Vec<String>,
    /// Names the snapshot of another repository that it is a copy of.
    #[serde(default, rename = "porch_imported", skip_serializing_if = "is_default")]
    pub imported: Option<ObjectName>,
    #[serde(default, rename = "porch_setup", skip_serializing_if = "is_default")]
    pub setup: Option<Setup>,
    /// Only restic makes these three.
    #[serde(default, skip_serializing_if = "is_default", deserialize_with = "null_as_empty")]
    pub excludes: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default", deserialize_with = "null_as_empty")]
    pub tags: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub username: String,
}

/// What a computer needs to take the place of the one that made a snapshot.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    /// Its user's home folder.
    pub home: String,
    /// Its settings that differ from the defaults, in TOML; empty if they are not known.
    pub settings: String,
}

/// What a backup found, under restic's names.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub files_new: u64,
    pub files_changed: u64,
    pub files_unmodified: u64,
    pub total_files_processed: u64,
    pub total_bytes_processed: u64,
    /// New bytes, before and after compression.
    pub data_added: u64,
    pub data_added_packed: u64,
    /// Files that could not be read.
    #[serde(rename = "porch_left_out")]
    pub left_out: u64,
    /// Files that are only in the cloud, and not in the snapshot.
    #[serde(rename = "porch_in_cloud", skip_serializing_if = "is_default")]
    pub in_cloud: u64,
}

/// How well a snapshot is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    Incomplete,
    OnGateway,
    Degraded,
    Safe,
}

impl Standing {
    /// For people.
    pub fn words(self) -> &'static str {
        match self {
            Self::Incomplete => "incomplete",
            Self::OnGateway => "on the gateway",
            Self::Degraded => "degraded",
            Self::Safe => "safe",
        }
    }
}

impl From<Safety> for Standing {
    fn from(safety: Safety) -> Self {
        match safety {
            Safety::OnGateway => Self::OnGateway,
            Safety::Degraded => Self::Degraded,
            Safety::Safe => Self::Safe,
        }
    }
}

/// A snapshot that the gateway lists.
#[derive(Debug, Clone)]
pub struct Listed {
    pub state: SnapshotState,
    /// Nothing if its object is lost or damaged.
    pub snapshot: Option<Snapshot>,
    /// For a snapshot that does not name its device's key, the device that stored it.
    pub sender: Option<PublicKey>,
    /// Its place in the order in which the snapshots were made.
    pub rank: usize,
    /// Its time, unless two other clocks say that this is still to come.
    pub believed: Time,
    pub label: Label,
}

impl Listed {
    /// Its name.
    pub fn id(&self) -> ObjectName {
        self.state.name
    }

    /// When it was made, or failing that when it reached the gateway.
    pub fn time(&self) -> Time {
        self.snapshot.as_ref().map_or(self.stored(), |snapshot| snapshot.time)
    }

    /// When it reached the gateway, by that one's clock.
    pub fn stored(&self) -> Time {
        Time(self.state.stored.try_into().unwrap_or(i64::MAX), 0)
    }

    /// The name and key of the device that made it. Two devices may share a name.
    pub fn maker(&self) -> (&str, Option<PublicKey>) {
        let snapshot = self.snapshot.as_ref();
        let key = snapshot.and_then(|it| it.device).or(self.sender);
        (snapshot.map_or("", |it| &it.hostname), key)
    }

    /// Whether this device made it, as far as is known.
    pub fn is_by(&self, (name, key): (&str, Option<PublicKey>)) -> bool {
        match (self.maker(), key) {
            ((_, Some(own)), Some(key)) => own == key,
            ((own, _), _) => own == name,
        }
    }

    /// Whether `typed` is the name of its device, or the start of that one's id.
    pub fn is_from(&self, typed: &str) -> bool {
        let (name, key) = self.maker();
        name == typed
            || typed.len() >= 6 && key.is_some_and(|key| key.to_string().starts_with(typed))
    }

    /// Its device for people: with the start of its id if another in `all` has the same name.
    pub fn maker_among(&self, all: &[Self]) -> String {
        let (name, key) = self.maker();
        let is_twin = |other: &Self| other.maker().0 == name && !other.is_by(self.maker());
        match key.filter(|_| all.iter().any(is_twin)) {
            Some(key) => format!("{} ({key:.8})", text::printable(name)),
            None => text::printable(name),
        }
    }

    /// Whether its device began to back up only after that of `old` had ended, and has under half of
    /// its files: a new computer, to which the old one's files have yet to come.
    pub fn is_newcomer_beside(&self, old: &Self, all: &[Self]) -> bool {
        let files =
            |it: &Self| it.snapshot.as_ref().map_or(0, |it| it.summary.total_files_processed);
        let ranks = |of: &Self| {
            all.iter().filter(|it| it.is_by(of.maker())).map(|it| it.rank).collect::<Vec<_>>()
        };
        files(self).saturating_mul(2) < files(old)
            && ranks(self).iter().min() > ranks(old).iter().max()
    }

    /// Its id and time, for people.
    pub fn title(&self) -> String {
        format!("{} of {}", short(self.id()), self.time())
    }

    /// Its content, or an error that says it is lost.
    pub fn readable(&self) -> Result<&Snapshot> {
        self.snapshot.as_ref().with_context(|| {
            let id = short(self.id());
            format!("snapshot {id} is incomplete: its own record is missing; see `porch snapshots` for others")
        })
    }

    /// Whether it was saved on the way, by a backup that had not finished.
    pub fn is_partial(&self) -> bool {
        self.snapshot.as_ref().is_some_and(|it| it.is_partial)
    }

    /// Whether [`Self::standing`] has to look at its trees.
    pub fn may_lack_data(&self) -> bool {
        self.snapshot.is_some() && self.state.may_be_incomplete
    }

    /// How well it is kept.
    pub fn standing(&self, trees: &mut TreeReader<'_>) -> Result<Standing> {
        let whole = match &self.snapshot {
            None => false,
            Some(snapshot) => {
                !self.may_lack_data() || trees.is_whole(snapshot.tree, &mut |_| {})?
            }
        };
        Ok(if whole { self.state.safety.into() } else { Standing::Incomplete })
    }
}

impl Snapshot {
    /// Whether it was imported, and not as a device's own history.
    pub fn is_foreign(&self) -> bool {
        self.imported.is_some() && self.device.is_none()
    }

    /// The paths that it was asked for, as they lie in its tree.
    pub fn sources(&self) -> impl Iterator<Item = PathBuf> {
        self.paths.iter().map(|path| in_snapshot(path.as_ref()))
    }

    /// Whether `path` is one of its paths, or lies under or above one.
    pub fn touches(&self, path: &Path) -> bool {
        let path = in_snapshot(path);
        self.sources().any(|own| overlap(&own, &path))
    }

    /// Whether it was asked for this very path.
    pub fn has_source(&self, path: &Path) -> bool {
        self.sources().any(|own| own.to_string_lossy() == path.to_string_lossy())
    }

    /// Whether it set out to save all of `path`.
    pub fn covers(&self, path: &Path) -> bool {
        self.sources().any(|own| is_within(path, &own))
    }
}

/// Every snapshot, oldest first.
pub fn list(vault: &Vault) -> Result<Vec<Listed>> {
    list_with(vault, &[])
}

/// The same with those of `wanted` that were forgotten, as long as the trash has them.
pub fn list_with(vault: &Vault, wanted: &[ObjectName]) -> Result<Vec<Listed>> {
    let (mut states, mut all) = (vault.store.snapshots()?, Vec::new());
    let is_forgotten = |name: &ObjectName| states.iter().all(|it| it.name != *name);
    if let Some(tracker) = vault.store.tracker().filter(|_| wanted.iter().any(is_forgotten)) {
        let trashed =
            tracker.trashed(Kind::Snapshot)?.into_iter().filter(|it| wanted.contains(&it.name));
        states.extend(trashed.map(store::unknown_state));
    }
    for state in states {
        let object = ObjectId { kind: Kind::Snapshot, name: state.name };
        let snapshot: Option<Snapshot> = match (!state.lost).then(|| vault.load(object)).transpose()
        {
            Err(error) if is_damage(&error) => None,
            snapshot => snapshot?,
        };
        let tags = snapshot.as_ref().map_or(&[][..], |it| &it.tags);
        let label = Label::read(&vault.cipher, state.label.as_ref(), tags);
        all.push(Listed {
            state,
            snapshot,
            sender: None,
            rank: 0,
            believed: Time::default(),
            label,
        });
    }
    // The device that imported a snapshot need not be the one that made it.
    let is_imported = |it: &Listed| it.snapshot.as_ref().is_some_and(Snapshot::is_foreign);
    let unsigned: Vec<_> =
        all.iter_mut().filter(|it| it.maker().1.is_none() && !is_imported(it)).collect();
    if let Some(tracker) = vault.store.tracker() {
        let senders = tracker.senders(&unsigned.iter().map(|it| it.id()).collect::<Vec<_>>())?;
        unsigned.into_iter().zip(senders).for_each(|(listed, sender)| listed.sender = sender);
    }
    order::assign(&mut all, vault.surroundings.now());
    follow_devices(&mut all);
    all.sort_by_key(|listed| (listed.time(), listed.id()));
    Ok(all)
}

/// Gives each snapshot to the device that has taken its maker's place, under that one's last name.
fn follow_devices(all: &mut [Listed]) {
    let mut names = BTreeMap::new();
    all.sort_by_key(|it| std::cmp::Reverse(it.rank));
    for Listed { state, snapshot, sender, .. } in all {
        let Some(snapshot) = snapshot.as_mut().filter(|it| !it.is_foreign()) else {
            continue;
        };
        snapshot.device = state.heir.or(snapshot.device);
        if let Some(key) = snapshot.device.or(*sender) {
            snapshot.hostname = names.entry(key).or_insert(snapshot.hostname.clone()).clone();
        }
    }
}

/// The sequence of a snapshot that begins beside `all`. Those in the trash are not among them, and
/// may come back, so it also goes by the stamp of its lease.
pub fn next_sequence(all: &[Listed], lease: Stamp) -> u64 {
    let sequences = all.iter().filter_map(|it| it.snapshot.as_ref()).map(|it| it.sequence);
    sequences.fold(lease.0, u64::max).saturating_add(1)
}

/// Fails unless each of the `typed` names stands for one device. This one has the key `own`.
pub fn check_hosts(all: &[Listed], typed: &[String], own: PublicKey) -> Result<()> {
    for host in typed {
        let named: Vec<_> = all.iter().filter(|it| it.is_from(host)).collect();
        let keys: BTreeSet<_> = named.iter().filter_map(|it| it.maker().1).collect();
        let host = text::printable(host);
        ensure!(!named.is_empty(), "no snapshot is from \"{host}\"; `porch snapshots` lists them");
        let id =
            |key: &PublicKey| format!("{key:.8}{}", if *key == own { " (this one)" } else { "" });
        ensure!(
            keys.len() <= 1,
            "several devices are called \"{host}\"; give the id of each that you mean: {}",
            text::list(&keys.iter().map(id).collect::<Vec<_>>())
        );
    }
    Ok(())
}

/// Enough of the index to list files and to choose among `all`: the trees, unless one may lack data.
pub fn index_for(vault: &Vault, all: &[Listed]) -> Result<Index> {
    if all.iter().any(Listed::may_lack_data) { Index::load(vault) } else { Index::of_trees(vault) }
}

/// The snapshot with this id.
pub fn by_name(all: &[Listed], id: ObjectName) -> Result<&Listed> {
    all.iter()
        .find(|it| it.id() == id)
        .with_context(|| format!("snapshot {} was forgotten", short(id)))
}

/// The snapshot whose id starts with `typed`.
pub fn by_id<'a>(all: &'a [Listed], typed: &str) -> Result<&'a Listed> {
    let digits = typed.trim().to_ascii_lowercase();
    let mut matches =
        all.iter().filter(|it| !digits.is_empty() && it.id().to_string().starts_with(&digits));
    let typed = text::printable(typed);
    match (matches.next(), matches.next()) {
        (Some(only), None) => Ok(only),
        (None, _) => bail!("there is no snapshot \"{typed}\"; `porch snapshots` lists them"),
        _ => bail!("several snapshots start with \"{typed}\"; type more of the id"),
    }
}

#[cfg(any(test, feature = "testing"))]
impl Listed {
    /// A safe snapshot of `paths`, made and stored at `seconds`.
    pub fn sample(number: u8, seconds: i64, paths: &[&str]) -> Self {
        let state = SnapshotState {
            name: ObjectName([number; 32]),
            stored: seconds as u64,
            safety: Safety::Safe,
            may_be_incomplete: false,
            lost: false,
            is_held: false,
            label: None,
            heir: None,
        };
        let (time, paths) = (Time(seconds, 0), paths.iter().map(|path| path.to_string()).collect());
        let snapshot = Some(Snapshot { time, paths, ..Snapshot::default() });
        Self {
            state,
            snapshot,
            sender: None,
            rank: number.into(),
            believed: time,
            label: Label::default(),
        }
    }
}
