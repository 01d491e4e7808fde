//! Making a snapshot.
//!
//! One thread walks the folders, cuts files into chunks and hashes them. New chunks go to threads
//! that compress and encrypt, and their packs to threads that send. Every queue is bounded.

pub mod blobs;
mod chunker;
pub mod content;
pub mod found;
pub mod import;
mod journal;
pub mod listing;
pub mod partials;
pub mod tally;
pub mod texture;
pub mod turnover;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use porch_core::ids::{ObjectName, PublicKey};
use porch_wire::{
    facts::Upheaval,
    lan::{Cost, Task},
    refusal::Reason,
};

use self::{
    blobs::BlobSink,
    content::ContentReader,
    found::Found,
    journal::Journal,
    partials::Partials,
    turnover::{Loss, Turnover},
};
use crate::{
    report::{Problems, Progress},
    store,
    time::Time,
    vault::{
        BlobId, Vault, folders,
        gaps::{self, Gap},
        index::Index,
        lease::Lease,
        narrowing, partial,
        reader::{TreeReader, in_snapshot, is_within, overlap},
        snapshot::{self, Listed, Snapshot, Summary},
        tree::Cause,
        writer,
    },
};

/// Each attempt keeps what it sent, so a few are plenty.
const ATTEMPTS_MAX: usize = 5;

/// Data that a backup relied on went away, and it cannot start over.
#[derive(Debug, thiserror::Error)]
#[error(
    "data that this backup shares with earlier ones went missing meanwhile, so no snapshot was made; run it again"
)]
pub struct Undermined;

/// Files that can be backed up.
pub trait Walk: Sync {
    /// The paths that the snapshot is of.
    fn paths(&self) -> Vec<String>;

    /// Whether they can be read a second time.
    fn can_repeat(&self) -> bool;

    /// Saves them, and gives the root tree and the cost, if that was said.
    fn walk(&self, job: Job<'_, '_, '_>) -> Result<(BlobId, Option<Cost>)>;
}

/// What a walk works with.
pub struct Job<'a, 'b, 'v> {
    pub backup: &'a Backup<'a>,
    pub vault: &'a Vault,
    pub trees: TreeReader<'a>,
    pub content: ContentReader<'a, 'b>,
    /// The snapshot to compare with.
    pub earlier: Option<&'a Snapshot>,
    pub found: &'a mut Found<'v>,
    /// Nothing in a dry run.
    pub partials: Option<&'a mut Partials<'v>>,
    /// For a first backup, about how many of its bytes the vault has.
    pub first_known: Option<u64>,
}

/// One backup.
pub struct Backup<'a> {
    pub input: &'a dyn Walk,
    /// The name and key of the device that makes it.
    pub device: (&'a str, PublicKey),
    pub setup: Option<&'a snapshot::Setup>,
    /// Scheduled folders that are not among the input, since they cannot be backed up now.
    pub skipped: &'a [Gap],
    pub failed_command: Option<&'a FailedCommand>,
    /// Store nothing, and tell this of each new or changed file.
    pub dry_run: Option<&'a (dyn Fn(&Path) + Sync)>,
    /// Read every file, even if it looks unchanged.
    pub reread: bool,
    /// No person asked for it. If nothing has changed, the last snapshot stands for this backup too.
    pub is_scheduled: bool,
}

/// The command that prepares some folders for their backup failed when it last ran.
pub struct FailedCommand {
    pub folders: Vec<PathBuf>,
    pub began: Time,
    pub ended: Time,
    pub why: String,
}

impl FailedCommand {
    /// Whether it may have written a file that is at `path` and was last `modified` then.
    pub fn may_have_written(&self, path: &Path, modified: Time) -> bool {
        modified.may_be_from(self.began) && modified <= self.ended.plus(2) && self.prepares(path)
    }

    fn prepares(&self, path: &Path) -> bool {
        self.folders.iter().any(|folder| overlap(&in_snapshot(folder), &in_snapshot(path)))
    }
}

/// What came of a backup.
pub struct Outcome {
    /// Nothing after a dry run.
    pub snapshot: Option<ObjectName>,
    /// That snapshot is an earlier one, as nothing has changed.
    pub is_unchanged: bool,
    /// What a large first backup was said to take.
    pub cost: Option<Cost>,
    pub summary: Summary,
    pub left_out: Problems,
    /// Saved as they were read, while something was writing to them or moving them.
    pub unsteady: Problems,
    /// Folders that hold far less than was expected.
    pub shrunk: Problems,
    /// Those of its paths that have lost most of their files, for which the last snapshot is held.
    pub upheavals: Vec<(PathBuf, Upheaval)>,
    pub files_gone: u64,
    pub gaps: Vec<Gap>,
    /// By folder, how many of its entries are only in the cloud.
    pub in_cloud: std::collections::BTreeMap<PathBuf, u64>,
}

impl Backup<'_> {
    /// Returns once the gateway has the snapshot on its disk.
    pub fn run(&self, vault: &Vault, progress: &dyn Progress) -> Result<Outcome> {
        let mut attempts = 1;
        loop {
            match self.attempt(vault, progress) {
                Err(error) if store::reason(&error) == Some(Reason::Stale) => {
                    ensure!(attempts < ATTEMPTS_MAX && self.input.can_repeat(), Undermined);
                    progress
                        .note("Some earlier data went missing meanwhile; checking the files again");
                    progress.reset();
                    attempts += 1;
                }
                Ok(outcome) if outcome.snapshot.is_some() => {
                    // The snapshot is stored whatever comes of these, and the next backup tries again.
                    let _ = (narrowing::run(vault), partial::tidy(vault, self.device.1));
                    return Ok(outcome);
                }
                outcome => return outcome,
            }
        }
    }

    fn attempt(&self, vault: &Vault, progress: &dyn Progress) -> Result<Outcome> {
        let lease = Lease::take(vault, Task::Backup)?;
        let time = vault.surroundings.now();
        let mut index = Index::load(vault)?;
        let journal = Journal::open(vault);
        let adopted = index.adopt(journal.left_by_others());
        let paths = self.input.paths();
        let all = snapshot::list(vault)?;
        let others = || all.iter().filter_map(|listed| listed.snapshot.as_ref());
        let parent = self.parent(&all, &paths);
        let earlier = parent.and_then(|listed| listed.snapshot.as_ref());

        let files_before = earlier.map_or(0, |it| it.summary.total_files_processed);
        let mut found = Found::after(files_before, progress);
        if earlier.is_some_and(|it| !it.is_partial) {
            found.turnover = Turnover::watching();
        }
        let common = Snapshot {
            time,
            parent: parent.map(Listed::id),
            paths: paths.clone(),
            hostname: self.device.0.into(),
            program_version: concat!("porch ", env!("CARGO_PKG_VERSION")).into(),
            device: Some(self.device.1),
            sequence: snapshot::next_sequence(&all, lease.stamp()),
            is_scheduled: self.is_scheduled,
            setup: self.setup.cloned(),
            ..Snapshot::default()
        };
        let mut partials = Partials::new(vault, &lease, &index, common);
        let is_first = earlier.is_none_or(|it| it.is_partial || !has_all(it, &paths));
        let first_known = (is_first && self.dry_run.is_none()).then(|| {
            let blobs = adopted.iter().flat_map(|pack| &pack.blobs);
            known_bytes(&paths, others()).max(blobs.map(|it| it.plain_len()).sum())
        });
        let (mut tree, mut cost) = (BlobId::default(), None);
        let mut walk = |blobs: &mut BlobSink<'_>| {
            (tree, cost) = self.input.walk(Job {
                backup: self,
                vault,
                trees: TreeReader::new(vault, &index),
                content: ContentReader::new(vault, blobs, progress),
                earlier,
                found: &mut found,
                partials: self.dry_run.is_none().then_some(&mut partials),
                first_known,
            })?;
            Ok(())
        };
        let mut sent = 0;
        if self.dry_run.is_some() {
            walk(&mut BlobSink::discarding(&index))?;
        } else {
            sent = writer::write_packs(
                vault,
                (&lease, &index),
                &|pack| journal.record(pack),
                |packs| {
                    adopted.into_iter().try_for_each(|pack| packs.keep(pack))?;
                    blobs::with_sealers(vault, &index, packs, walk)
                },
            )?;
        }
        self.skipped.iter().for_each(|gap| found.gap_by_path(gap.clone()));
        self.doubts(&paths).into_iter().for_each(|gap| found.gap_by_path(gap));
        let turnover = std::mem::take(&mut found.turnover);
        let files_gone = turnover.gone(found.summary.files_changed);
        let upheavals = upheavals(vault, &paths, turnover.losses());
        let in_cloud = std::mem::take(&mut found.in_cloud);
        let Found { mut summary, left_out, unsteady, shrunk, gaps, missing, passed_over, .. } =
            found;
        (summary.data_added_packed, summary.left_out) = (sent, left_out.count);
        let gaps_mark = (!gaps.is_empty() || left_out.count > 0).then(|| gaps::mark(&gaps));
        let mut outcome = Outcome {
            snapshot: None,
            is_unchanged: false,
            cost,
            summary,
            left_out,
            unsteady,
            shrunk,
            upheavals,
            files_gone,
            gaps,
            in_cloud,
        };
        if self.dry_run.is_none() {
            let snapshot =
                Snapshot { tree, summary, missing, gaps_mark, passed_over, ..partials.next };
            let same =
                parent.filter(|it| self.is_scheduled && sent == 0 && stands_for(it, &snapshot));
            if let (Some(parent), Some(tracker), [_, ..]) =
                (parent, vault.store.tracker(), &outcome.upheavals[..])
            {
                // First, or the next backup might find nothing amiss.
                tracker.hold(parent.id(), outcome.upheavals.iter().map(|(_, it)| *it).collect())?;
            }
            outcome.is_unchanged = same.map_or(Ok(false), |same| vault.confirm(same.id(), time))?;
            outcome.snapshot = same.filter(|_| outcome.is_unchanged).map(Listed::id);
            if !outcome.is_unchanged {
                let id = partial::save(vault, &lease, &snapshot, &index.relied_on())?;
                outcome.snapshot = Some(id);
                // It is stored whatever comes of this, and then counts from its arrival.
                let _ = vault.confirm(id, time);
            }
            journal.clear();
        }
        Ok(outcome)
    }

    /// A gap for each of `paths` that a command has failed to prepare.
    fn doubts(&self, paths: &[String]) -> Vec<Gap> {
        let Some(failed) = self.failed_command else { return Vec::new() };
        let gap = |path: &Path| Gap {
            path: in_snapshot(path),
            cause: Cause::Doubtful,
            why: failed.why.clone(),
        };
        paths.iter().map(Path::new).filter(|path| failed.prepares(path)).map(gap).collect()
    }

    /// This device's newest snapshot that has all the paths, a whole one if there is one, or else any
    /// that overlaps them.
    fn parent<'l>(&self, all: &'l [Listed], paths: &[String]) -> Option<&'l Listed> {
        let maker = (self.device.0, Some(self.device.1));
        let own = all
            .iter()
            .filter(|it| it.is_by(maker))
            .filter_map(|it| Some((it, it.snapshot.as_ref()?)));
        let near = own.filter(|(_, it)| paths.iter().any(|path| it.touches(path.as_ref())));
        let merit =
            |(listed, it): &(&Listed, &Snapshot)| (has_all(it, paths), !it.is_partial, listed.rank);
        near.max_by_key(merit).map(|(listed, _)| listed)
    }
}

/// For each of `paths`, the greatest of the `losses` for which it is the nearest.
fn upheavals(vault: &Vault, paths: &[String], losses: Vec<Loss>) -> Vec<(PathBuf, Upheaval)> {
    let nearest = |loss: &Loss| {
        let around = paths.iter().filter(|path| is_within(&loss.path, &in_snapshot(path.as_ref())));
        around.max_by_key(|path| path.len())
    };
    let upheaval = |path: &String| {
        let own = losses.iter().filter(|it| nearest(it) == Some(path));
        let &Loss { files, of, is_scrambled, .. } = own.max_by_key(|it| it.files)?;
        let folder = folders::id(&vault.cipher, path.as_ref());
        Some((path.into(), Upheaval { folder, files, of, is_scrambled }))
    };
    paths.iter().filter_map(upheaval).collect()
}

/// Bytes of `paths` that the vault has from other backups, as far as their sizes tell.
fn known_bytes<'a>(paths: &[String], others: impl Iterator<Item = &'a Snapshot>) -> u64 {
    let within = others.filter(|other| other.paths.iter().all(|path| paths.contains(path)));
    within.map(|other| other.summary.total_bytes_processed).max().unwrap_or(0)
}

fn has_all(snapshot: &Snapshot, paths: &[String]) -> bool {
    paths.iter().all(|path| snapshot.paths.contains(path))
}

/// Whether an earlier snapshot says all that a new one would.
fn stands_for(earlier: &Listed, new: &Snapshot) -> bool {
    let is_same = |old: &Snapshot| {
        (old.tree, &old.paths, &old.missing, old.gaps_mark, &old.passed_over, &old.hostname)
            == (new.tree, &new.paths, &new.missing, new.gaps_mark, &new.passed_over, &new.hostname)
    };
    !earlier.is_partial()
        && !earlier.may_lack_data()
        && earlier.snapshot.as_ref().is_some_and(is_same)
}
