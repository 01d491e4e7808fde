//! Making a snapshot.
//!
//! One thread walks the folders, cuts files into chunks and hashes them. New chunks go to threads
//! that compress and encrypt, and their packs to threads that send. Every queue is bounded.

mod blobs;
mod changes;
mod chunker;
mod content;
pub mod excludes;
mod found;
mod journal;
mod marked;
pub mod rules;
pub mod scope;
pub mod sources;
mod tally;
mod walk;

use std::{
    io,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use anyhow::{Result, ensure};
use porch_core::ids::{Kind, ObjectName};
use porch_wire::{lan::Task, refusal::Reason};

use self::{
    blobs::BlobSink, content::ContentReader, found::Found, journal::Journal, sources::Sources,
    walk::Walker,
};
use crate::{
    device::{Pairing, State},
    gateway,
    output::{self, Problems, progress::Meter},
    platform::{self, Time},
    vault::{
        BlobId, Vault,
        gaps::{self, Gap},
        index::Index,
        reader::TreeReader,
        snapshot::{self, Listed, Snapshot, Summary},
        writer,
    },
};

/// Each attempt that is overtaken by a prune keeps what it sent, so a few are plenty.
const ATTEMPTS_MAX: usize = 5;

/// What to back up.
pub enum Input {
    Files(Box<Sources>),
    /// Standard input, as one file of this name.
    Stdin(std::ffi::OsString),
}

/// One backup.
pub struct Backup<'a> {
    pub input: Input,
    pub device: &'a Pairing,
    /// Scheduled folders that are not among the input, since they cannot be backed up now.
    pub skipped: &'a [Gap],
    /// Store nothing, and tell this of each new or changed file.
    pub dry_run: Option<&'a (dyn Fn(&std::path::Path) + Sync)>,
    /// Read every file, even if it looks unchanged.
    pub reread: bool,
}

/// What came of a backup.
pub struct Outcome {
    /// Nothing after a dry run.
    pub snapshot: Option<ObjectName>,
    pub summary: Summary,
    pub left_out: Problems,
    /// Saved as they were read, while something was writing to them or moving them.
    pub unsteady: Problems,
    /// Folders that hold far less than was expected.
    pub shrunk: Problems,
    pub gaps: Vec<Gap>,
}

impl Backup<'_> {
    /// Returns once the gateway has the snapshot on its disk.
    pub fn run(&self, vault: &Vault, state: &State, meter: &Meter) -> Result<Outcome> {
        let mut attempts = 1;
        loop {
            match self.attempt(vault, state, meter) {
                Err(error) if gateway::reason(&error) == Some(Reason::Stale) => {
                    ensure!(
                        attempts < ATTEMPTS_MAX && matches!(self.input, Input::Files(_)),
                        "the vault was pruned during this backup, so no snapshot was made; run it again"
                    );
                    output::note("The vault was pruned meanwhile; checking the files again");
                    meter.reset();
                    attempts += 1;
                }
                Ok(outcome) if outcome.snapshot.is_some() => {
                    // The snapshot is stored whatever comes of this, and the next backup tries again.
                    let _ = crate::vault::doubts::clear(vault);
                    return Ok(outcome);
                }
                outcome => return outcome,
            }
        }
    }

    fn attempt(&self, vault: &Vault, state: &State, meter: &Meter) -> Result<Outcome> {
        let announced = vault.gateway.begin(Task::Backup)?;
        let time = Time::now();
        let mut index = Index::load(vault)?;
        let journal = Journal::open(state, &vault.cipher);
        let adopted = index.adopt(journal.left_by_others());
        let paths = match &self.input {
            Input::Files(sources) => {
                sources.paths().map(|path| path.to_string_lossy().into_owned()).collect()
            }
            Input::Stdin(name) => vec![format!("/{}", name.display())],
        };
        let all = snapshot::list(vault)?;
        let others = || all.iter().filter_map(|listed| listed.snapshot.as_ref());
        let parent = self.parent(&all, &paths);
        let earlier = parent.and_then(|listed| listed.snapshot.as_ref());

        let files_before = earlier.map_or(0, |it| it.summary.total_files_processed);
        let mut found = Found::beside(others().flat_map(Snapshot::sources).collect(), files_before);
        let mut tree = BlobId::default();
        let mut walk = |blobs: &mut BlobSink<'_>| {
            let (trees, content) =
                (TreeReader::new(vault, &index), ContentReader::new(vault, blobs, meter));
            let walker = Walker::new(self, trees, content, earlier, &mut found);
            tree = match &self.input {
                Input::Files(sources) => with_estimate(sources, meter, || walker.files(sources))?,
                Input::Stdin(name) => walker.stream(name, io::stdin().lock())?,
            };
            Ok(())
        };
        let mut sent = 0;
        if self.dry_run.is_some() {
            walk(&mut BlobSink::discarding(&index))?;
        } else {
            sent = writer::write_packs(
                vault,
                announced.basis,
                &|pack| journal.record(pack),
                |packs| {
                    adopted.into_iter().try_for_each(|pack| packs.keep(pack))?;
                    blobs::with_sealers(&vault.cipher, &index, packs, walk)
                },
            )?;
        }
        self.skipped.iter().for_each(|gap| found.gap_by_path(gap.clone()));
        let Found { mut summary, left_out, unsteady, shrunk, gaps, missing, passed_over, .. } =
            found;
        (summary.data_added_packed, summary.left_out) = (sent, left_out.count);
        let gaps_mark = (!gaps.is_empty() || left_out.count > 0).then(|| gaps::mark(&gaps));
        let mut outcome = Outcome { snapshot: None, summary, left_out, unsteady, shrunk, gaps };
        if self.dry_run.is_none() {
            let snapshot = Snapshot {
                time,
                parent: parent.map(Listed::id),
                tree,
                paths,
                hostname: self.device.name.clone(),
                program_version: concat!("porch ", env!("CARGO_PKG_VERSION")).into(),
                summary,
                device: Some(self.device.key().public()),
                sequence: others().map(|it| it.sequence).max().unwrap_or(0).saturating_add(1),
                missing,
                gaps_mark,
                passed_over,
            };
            outcome.snapshot = Some(vault.save(Kind::Snapshot, &snapshot, announced.basis)?);
            journal.clear();
        }
        Ok(outcome)
    }

    /// This device's newest snapshot that has all the paths, or else any that overlaps them.
    fn parent<'l>(&self, all: &'l [Listed], paths: &[String]) -> Option<&'l Listed> {
        let maker = (self.device.name.as_str(), Some(self.device.key().public()));
        let own = all
            .iter()
            .filter(|it| it.is_by(maker))
            .filter_map(|it| Some((it, it.snapshot.as_ref()?)));
        let near = own.filter(|(_, it)| paths.iter().any(|path| it.touches(path.as_ref())));
        let has_all = |it: &Snapshot| paths.iter().all(|path| it.paths.contains(path));
        near.max_by_key(|(listed, it)| (has_all(it), listed.rank)).map(|(listed, _)| listed)
    }
}

/// Runs `work`, adding up the sizes of `sources` beside it if somebody watches the meter.
fn with_estimate<T>(sources: &Sources, meter: &Meter, work: impl FnOnce() -> T) -> T {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        if meter.is_watched() {
            let count = || meter.set_total(sources.total_bytes(&done));
            // Without this thread there is only no estimate.
            let _ = platform::deep_thread().spawn_scoped(scope, count);
        }
        let outcome = work();
        done.store(true, Ordering::Relaxed);
        outcome
    })
}
