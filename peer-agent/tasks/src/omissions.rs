//! What the last backup of each scheduled folder left out, for `status` and for the gateway.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use porch_answer::NamedFolder;
use porch_core::text;
use porch_files::walk::{rules::Rules, sources};
use porch_repo::{
    report::shown,
    spelling::is_same_path,
    vault::{gaps::Gap, reader::in_snapshot, tree::Cause},
};
use porch_state::settings::Settings;
use porch_wire::facts::Flaws;
use serde::{Deserialize, Serialize};

const EXAMPLES_MAX: usize = 3;

/// By scheduled folder, for those that are not wholly backed up.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Omissions {
    folders: BTreeMap<PathBuf, Omission>,
    /// The files that were saved while something was writing to them.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    torn: BTreeMap<PathBuf, Omission>,
    /// While no folder is scheduled, those of the last backup stand in for them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub by_hand: Vec<PathBuf>,
    /// How many files are only in the cloud.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    in_cloud: BTreeMap<PathBuf, u64>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Omission {
    Skipped(String),
    Excluded,
    Items { count: u64, examples: Vec<String> },
}

/// The scheduled folders that can be backed up now, and a gap for each of the others.
pub fn sort_out(folders: &[PathBuf], rules: &Rules) -> (Vec<PathBuf>, Vec<Gap>) {
    let (mut present, mut skipped) = (Vec::new(), Vec::new());
    for folder in folders {
        match sources::check(folder, rules).and_then(|full| rules.patterns(&full).map(|_| full)) {
            Ok(full) => present.push(full),
            Err(error) => {
                skipped.push(Gap {
                    path: in_snapshot(folder),
                    cause: Cause::Skipped,
                    why: format!("{error:#}"),
                });
            }
        }
    }
    (present, skipped)
}

/// Those of the scheduled `folders` that are not `present`.
pub fn absent<'p>(folders: &'p [PathBuf], present: &[PathBuf]) -> Vec<&'p PathBuf> {
    folders.iter().filter(|folder| !present.iter().any(|it| is_same_path(it, folder))).collect()
}

/// What people are told of so many files.
pub fn only_in_cloud(count: u64) -> String {
    format!(
        "{} only in the cloud, and not backed up",
        text::count(count, "file") + if count == 1 { " is" } else { " are" }
    )
}

impl Omissions {
    /// The folders that are answered for.
    pub fn watched(&self, scheduled: &[PathBuf]) -> Vec<PathBuf> {
        if scheduled.is_empty() { &self.by_hand } else { scheduled }.to_vec()
    }

    /// Leaves out those that no longer are.
    pub fn keep_among(&mut self, scheduled: &[PathBuf]) {
        self.by_hand.retain(|_| scheduled.is_empty());
        let watched = self.watched(scheduled);
        let is_watched = |folder: &Path| watched.iter().any(|it| is_same_path(it, folder));
        self.folders.retain(|folder, _| is_watched(folder));
        self.torn.retain(|folder, _| is_watched(folder));
        self.in_cloud.retain(|folder, _| is_watched(folder));
    }

    /// Replaces what is known of `folders` by the `gaps` of a backup of them.
    pub fn note<'p>(&mut self, folders: impl IntoIterator<Item = &'p PathBuf>, gaps: &[Gap]) {
        for folder in folders {
            let within = in_snapshot(folder);
            let torn = items(
                gaps.iter().filter(|it| it.cause == Cause::Torn && it.path.starts_with(&within)),
            );
            for (known, omission) in
                [(&mut self.folders, omission(&within, gaps)), (&mut self.torn, torn)]
            {
                known.retain(|other, _| !is_same_path(other, folder));
                known.extend(omission.map(|omission| (folder.clone(), omission)));
            }
        }
    }

    /// The same for what that backup `found` only in the cloud.
    pub fn note_cloud<'p>(
        &mut self,
        folders: impl IntoIterator<Item = &'p PathBuf>,
        found: &BTreeMap<PathBuf, u64>,
    ) {
        for folder in folders {
            let within = in_snapshot(folder);
            let counts = found.iter().filter(|(path, _)| path.starts_with(&within));
            self.in_cloud.insert(folder.clone(), counts.map(|(_, count)| count).sum());
        }
        self.in_cloud.retain(|_, count| *count > 0);
    }

    /// Those of the `scheduled` folders that were skipped whole.
    pub fn skipped(&self, scheduled: &[PathBuf]) -> Vec<PathBuf> {
        let skipped = self.folders.iter().filter(|(_, it)| matches!(it, Omission::Skipped(_)));
        let folders = skipped.map(|(folder, _)| folder.clone());
        folders.filter(|folder| scheduled.iter().any(|it| is_same_path(it, folder))).collect()
    }

    /// What the gateway is told of a folder.
    pub fn flaws(&self, folder: &Path, settings: &Settings) -> Flaws {
        let count = |omission: Option<&Omission>| match omission {
            Some(Omission::Items { count, .. }) => *count,
            _ => 0,
        };
        let (omission, in_cloud) = (entry(&self.folders, folder), entry(&self.in_cloud, folder));
        Flaws {
            is_skipped: matches!(omission, Some(Omission::Skipped(_) | Omission::Excluded)),
            unreadable: count(omission),
            torn: count(entry(&self.torn, folder)),
            in_cloud: in_cloud.copied().filter(|_| !settings.accepts_cloud(folder)).unwrap_or(0),
        }
    }

    /// What only this device knows of it.
    pub fn named(&self, folder: &Path) -> NamedFolder {
        let path = shown(folder);
        let words = |omission: &Omission, lead: &str| match omission {
            Omission::Skipped(why) => {
                format!("A scheduled folder is skipped: {}", text::printable(why))
            }
            Omission::Excluded => format!("The excludes leave no file of {path}"),
            Omission::Items { count, examples } => format!(
                "{lead}: {}{}",
                text::printable(&examples.join("; ")),
                if *count > examples.len() as u64 { "; `porch backup` names them all" } else { "" }
            ),
        };
        NamedFolder {
            left_out: entry(&self.folders, folder)
                .map(|it| words(it, &format!("The last backup of {path} left out"))),
            torn: entry(&self.torn, folder).map(|it| words(it, "It concerns")),
            path,
        }
    }

    /// One line for each folder that has files only in the cloud.
    pub fn cloud_remarks(&self) -> Vec<String> {
        let remark = |(folder, count)| format!("{}: {}", shown(folder), only_in_cloud(count));
        self.in_cloud.iter().map(|(folder, count)| remark((folder, *count))).collect()
    }
}

fn entry<'m, T>(known: &'m BTreeMap<PathBuf, T>, folder: &Path) -> Option<&'m T> {
    known.iter().find(|(other, _)| is_same_path(other, folder)).map(|(_, value)| value)
}

fn omission(folder: &Path, gaps: &[Gap]) -> Option<Omission> {
    let inside = || gaps.iter().filter(|gap| gap.path.starts_with(folder));
    let whole = inside().filter(|gap| gap.path == folder).find_map(|gap| match gap.cause {
        Cause::Skipped => Some(Omission::Skipped(gap.why.clone())),
        Cause::Excluded => Some(Omission::Excluded),
        _ => None,
    });
    whole.or_else(|| {
        items(inside().filter(|it| matches!(it.cause, Cause::Unreadable | Cause::Unmounted)))
    })
}

fn items<'g>(gaps: impl Iterator<Item = &'g Gap> + Clone) -> Option<Omission> {
    let examples =
        gaps.clone().take(EXAMPLES_MAX).map(|gap| format!("{} ({})", shown(&gap.path), gap.why));
    let count = gaps.count() as u64;
    (count > 0).then(|| Omission::Items { count, examples: examples.collect() })
}
