//! Snapshots: listing them, telling how well each is kept, and finding the one a person means.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    text,
};
use porch_wire::lan::{Safety, SnapshotState};
use serde::{Deserialize, Serialize};

use super::{
    BlobId, Vault, is_damage,
    reader::{TreeReader, names_in},
    short,
    tree::{is_default, null_as_empty},
};
use crate::{
    output::{self, shown},
    platform::{self, Time},
};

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
}

impl Listed {
    /// Its name.
    pub fn id(&self) -> ObjectName {
        self.state.name
    }

    /// When it was made, or failing that when it reached the gateway.
    pub fn time(&self) -> Time {
        let stored = Time(self.state.stored.try_into().unwrap_or(i64::MAX), 0);
        self.snapshot.as_ref().map_or(stored, |snapshot| snapshot.time)
    }

    /// Its content, or an error that says it is lost.
    pub fn readable(&self) -> Result<&Snapshot> {
        self.snapshot.as_ref().with_context(|| {
            let id = short(self.id());
            format!("snapshot {id} is incomplete: its own record is lost; see `porch snapshots` for others")
        })
    }

    /// Whether [`Self::standing`] has to look at its trees.
    pub fn is_in_doubt(&self) -> bool {
        self.snapshot.is_some() && self.state.may_be_incomplete
    }

    /// How well it is kept.
    pub fn standing(&self, trees: &mut TreeReader<'_>) -> Result<Standing> {
        let whole = match &self.snapshot {
            None => false,
            Some(snapshot) => !self.is_in_doubt() || trees.is_whole(snapshot.tree, &mut |_| {})?,
        };
        Ok(if whole { self.state.safety.into() } else { Standing::Incomplete })
    }
}

impl Snapshot {
    /// Whether `path` is one of its paths, or lies under or above one.
    pub fn touches(&self, path: &Path) -> bool {
        // A snapshot's paths are text, in which bytes that are not UTF-8 have been replaced.
        let wanted = names_in(Path::new(&*path.to_string_lossy()));
        self.paths
            .iter()
            .any(|own| names_in(Path::new(own)).iter().zip(&wanted).all(|(a, b)| a == b))
    }
}

/// Every snapshot, oldest first.
pub fn list(vault: &Vault) -> Result<Vec<Listed>> {
    let mut all = Vec::new();
    for state in vault.gateway.snapshots(None)? {
        let object = ObjectId { kind: Kind::Snapshot, name: state.name };
        let snapshot = match (!state.lost).then(|| vault.load(object)).transpose() {
            Err(error) if is_damage(&error) => None,
            snapshot => snapshot?,
        };
        all.push(Listed { state, snapshot });
    }
    all.sort_by_key(|listed| (listed.time(), listed.id()));
    Ok(all)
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

/// The snapshot that `typed` names. `latest` is the newest backup of `paths` by `host`.
pub fn choose<'a>(
    all: &'a [Listed],
    typed: &str,
    host: Option<&str>,
    paths: &[PathBuf],
    trees: &mut TreeReader<'_>,
) -> Result<&'a Listed> {
    if !typed.trim().eq_ignore_ascii_case("latest") {
        return by_id(all, typed);
    }
    ensure!(!all.is_empty(), "there are no snapshots yet; make one with `porch backup PATH`");
    // A snapshot that cannot be read may be the one that is meant, so it is not passed over.
    let candidates = |reach: Reach| {
        let has_paths = move |it: &Snapshot| {
            paths.iter().all(|path| readings(path, it, reach).iter().any(|path| it.touches(path)))
        };
        let is_meant =
            move |it: &Snapshot| host.is_none_or(|host| it.hostname == host) && has_paths(it);
        all.iter().rev().filter(move |listed| listed.snapshot.as_ref().is_none_or(is_meant))
    };
    let is_named = candidates(Reach::Named).any(|listed| listed.snapshot.is_some());
    let mut candidates = candidates(if is_named { Reach::Named } else { Reach::Inside });
    let Some(newest) = candidates.next() else {
        let from = host.map(|host| format!(" from {}", text::printable(host))).unwrap_or_default();
        let paths: Vec<_> = paths.iter().map(shown).collect();
        let with =
            if paths.is_empty() { String::new() } else { format!(" with {}", text::list(&paths)) };
        bail!("there is no snapshot{from}{with}; `porch snapshots` lists them");
    };
    if newest.standing(trees)? == Standing::Incomplete {
        let mut instead = "no earlier one is whole".to_owned();
        for listed in candidates {
            if listed.standing(trees)? != Standing::Incomplete {
                instead =
                    format!("the newest whole one is {} of {}", short(listed.id()), listed.time());
                break;
            }
        }
        let warning =
            format!("the latest snapshot, {}, is incomplete; {instead}", short(newest.id()));
        ensure!(newest.snapshot.is_some(), warning);
        output::note(format!("warning: {warning}"));
    }
    Ok(newest)
}

/// How freely a relative path is read.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    /// From the current folder, from the root, or as starting with a backed-up folder's name.
    Named,
    /// Also from inside a backed-up folder, which any snapshot might fit.
    Inside,
}

/// What a typed `path` may mean in `snapshot`, likeliest first.
fn readings(path: &Path, snapshot: &Snapshot, reach: Reach) -> Vec<PathBuf> {
    let here = platform::full_path(path).ok();
    if path.has_root() {
        return [path.to_owned()].into_iter().chain(here).collect();
    }
    let own = snapshot.paths.iter().map(Path::new);
    let beside = own.clone().filter_map(Path::parent);
    let inside = own.filter(|_| reach == Reach::Inside);
    let starts = [Path::new("/")].into_iter().chain(beside).chain(inside);
    here.into_iter().chain(starts.map(|start| start.join(path))).collect()
}

/// The full path and the node that a typed `path` means in a snapshot.
pub fn locate(
    listed: &Listed,
    path: &Path,
    trees: &mut TreeReader<'_>,
) -> Result<(PathBuf, super::tree::Node)> {
    let snapshot = listed.readable()?;
    let id = short(listed.id());
    for reading in readings(path, snapshot, Reach::Inside) {
        let found = trees.find(snapshot.tree, &reading);
        if let Some(node) =
            found.with_context(|| format!("cannot read {} in snapshot {id}", shown(path)))?
        {
            return Ok((reading, node));
        }
    }
    bail!("snapshot {id} has no {}; `porch find NAME` searches all snapshots", shown(path))
}
