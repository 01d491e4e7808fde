//! Making a snapshot.
//!
//! One thread walks the folders, cuts files into chunks and hashes them. New chunks go to threads
//! that compress and encrypt, and their packs to threads that send. Every queue is bounded.

mod blobs;
mod chunker;
pub mod excludes;
mod journal;
pub mod sources;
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
    blobs::BlobSink,
    journal::Journal,
    sources::Sources,
    walk::{Found, Walker},
};
use crate::{
    device::State,
    gateway,
    output::{self, Problems, progress::Meter},
    platform::{self, Time},
    vault::{
        Vault,
        index::Index,
        snapshot::{self, Snapshot, Summary},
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
    /// The device's name.
    pub host: &'a str,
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
    /// Saved as they were read, while something was writing to them.
    pub unsteady: Problems,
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
            Input::Files(sources) => sources.paths_as_text(),
            Input::Stdin(name) => vec![format!("/{}", name.display())],
        };
        let parent = self.parent(vault, &paths)?;
        let earlier = parent.as_ref().map(|(_, snapshot)| snapshot);

        let mut found = Found::default();
        let mut walk = |blobs: &mut BlobSink<'_>| {
            let walker = Walker::new(self, vault, &index, blobs, meter, earlier);
            found = match &self.input {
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
        let Found { tree, mut summary, left_out, unsteady } = found;
        (summary.data_added_packed, summary.left_out) = (sent, left_out.count);
        let mut outcome = Outcome { snapshot: None, summary, left_out, unsteady };
        if self.dry_run.is_none() {
            let snapshot = Snapshot {
                time,
                parent: parent.map(|(id, _)| id),
                tree,
                paths,
                hostname: self.host.to_owned(),
                program_version: concat!("porch ", env!("CARGO_PKG_VERSION")).into(),
                summary,
            };
            outcome.snapshot = Some(vault.save(Kind::Snapshot, &snapshot, announced.basis)?);
            journal.clear();
        }
        Ok(outcome)
    }

    /// This device's newest snapshot of the same paths, or else of any that overlap them.
    fn parent(&self, vault: &Vault, paths: &[String]) -> Result<Option<(ObjectName, Snapshot)>> {
        let all = snapshot::list(vault)?.into_iter();
        let own =
            all.filter_map(|listed| Some((listed.id(), listed.snapshot?))).filter(|(_, it)| {
                it.hostname == self.host && paths.iter().any(|path| it.touches(path.as_ref()))
            });
        Ok(own.max_by_key(|(_, snapshot)| (snapshot.paths == paths, snapshot.time)))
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
