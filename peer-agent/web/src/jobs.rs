//! Restores that the page began. Each is saved as a detached one, so if this process ends first, the
//! background agent finishes it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::{ids::RestoreId, text::count, units::size};
use porch_files::restore::{Outcome, Restore};
use porch_link::gateway::link::Unreachable;
use porch_repo::{
    report::shown,
    threads,
    vault::{index::Index, snapshot},
};
use porch_state::interrupt::Interrupted;
use porch_tasks::{
    detached,
    device::{Counter, Device, HomeVault},
};

use super::words;

/// Files with a problem that are named, of each kind.
const NAMED_MAX: usize = 20;
/// An interrupted restore only has drafts to remove.
const WIND_UP_MAX: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Jobs(Mutex<Vec<Arc<Job>>>);

struct Job {
    id: RestoreId,
    title: String,
    counter: Counter,
    is_called_off: AtomicBool,
    stage: Mutex<Stage>,
}

enum Stage {
    Running(Arc<HomeVault>),
    Ended(Result<Outcome>),
}

/// A restore as the page shows it.
pub struct Shown {
    pub id: RestoreId,
    pub title: String,
    pub state: (&'static str, &'static str),
    /// How far it has come, while it runs.
    pub percent: Option<u64>,
    pub lines: Vec<String>,
    /// It was interrupted, and nothing is at work on it.
    pub can_go_on: bool,
}

impl Jobs {
    /// Starts restoring what is called `name`.
    pub fn start(&self, device: &Device, name: &str, restore: Restore) -> Result<()> {
        let (state, to) = (device.state.clone(), shown(&restore.to));
        porch_files::restore::check_target(&restore.to, &state)?;
        let vault = Arc::new(device.vault()?);
        let (fetch, is_resumed) = detached::claim(&state, &restore)?;
        let id = fetch.id;
        // A full disk is a likely reason to restore elsewhere, and this only outlasts the page.
        let _ = detached::save(&state, &fetch, restore.clone());
        let job = Arc::new(Job {
            id,
            title: format!("{name}, into {to}"),
            counter: device.counter(),
            is_called_off: false.into(),
            stage: Stage::Running(vault.clone()).into(),
        });
        let its = job.clone();
        threads::deep_thread().spawn(move || {
            // What was forgotten and pruned since it began is kept for it in the trash.
            let index = if is_resumed { Index::load_with_trash } else { Index::load };
            let outcome = snapshot::list_with(&vault, &restore.view.snapshots())
                .and_then(|all| restore.run(&vault, &index(&vault)?, &all, id, &its.counter));
            if its.is_called_off.load(Ordering::Relaxed)
                || !outcome.as_ref().is_err_and(is_left_for_later)
            {
                fetch.end(&state, &vault.gateway);
            }
            *its.stage.lock() = Stage::Ended(outcome);
        })?;
        let mut jobs = self.0.lock();
        jobs.retain(|other| other.id != id);
        jobs.insert(0, job);
        Ok(())
    }

    /// Stops a restore, or forgets one that has ended. Tells whether it was one of these.
    pub fn close(&self, id: RestoreId) -> bool {
        let mut jobs = self.0.lock();
        let Some(job) = jobs.iter().find(|job| job.id == id).cloned() else { return false };
        match &*job.stage.lock() {
            Stage::Running(vault) => {
                job.is_called_off.store(true, Ordering::Relaxed);
                vault.gateway.call_off();
            }
            Stage::Ended(_) => jobs.retain(|job| job.id != id),
        }
        true
    }

    pub fn is_any_running(&self) -> bool {
        self.0.lock().iter().any(|job| matches!(*job.stage.lock(), Stage::Running(_)))
    }

    /// Whether one runs, failed or was stopped.
    pub fn is_any_unfinished(&self) -> bool {
        self.0.lock().iter().any(|job| !matches!(*job.stage.lock(), Stage::Ended(Ok(_))))
    }

    /// Gives interrupted restores time to tidy up.
    pub fn wind_up(&self) {
        let started = Instant::now();
        while self.is_any_running() && started.elapsed() < WIND_UP_MAX {
            std::thread::sleep(WIND_UP_MAX / 200);
        }
    }

    /// All of them, the latest first.
    pub fn shown(&self) -> Vec<Shown> {
        self.0.lock().iter().map(|job| job.shown()).collect()
    }
}

fn is_left_for_later(error: &anyhow::Error) -> bool {
    error.is::<Interrupted>() || error.is::<Unreachable>()
}

impl Job {
    fn shown(&self) -> Shown {
        let (state, percent, lines) = match &*self.stage.lock() {
            Stage::Running(vault) => {
                let (written, total) = self.counter.reading();
                // Over a slow line, minutes pass before a whole stripe is there to be written.
                let done = written.max(vault.gateway.fetched().min(total.unwrap_or(0) / 100 * 99));
                let progress = total.map_or("Looking at what is there.".to_owned(), |total| {
                    format!("{} of {}. You may close this tab.", size(done), size(total))
                });
                let waiting = vault.gateway.waiting().map(|why| format!("Waiting: {why}."));
                let state =
                    if waiting.is_some() { ("waiting", "warn") } else { ("restoring", "busy") };
                let percent = done.saturating_mul(100).checked_div(total.unwrap_or(0)).unwrap_or(0);
                (state, Some(percent), [progress].into_iter().chain(waiting).collect())
            }
            Stage::Ended(Ok(outcome)) => {
                let is_whole = outcome.lost.count + outcome.left_out.count == 0;
                (
                    if is_whole { ("restored", "good") } else { ("not all restored", "bad") },
                    None,
                    told(outcome),
                )
            }
            Stage::Ended(Err(_)) if self.is_called_off.load(Ordering::Relaxed) => {
                (("stopped", "idle"), None, vec!["The files that were done stay.".to_owned()])
            }
            Stage::Ended(Err(error)) => (
                ("not finished", "bad"),
                None,
                vec![porch_page::plain::words(words::remark(&format!("{error:#}")))],
            ),
        };
        Shown { id: self.id, title: self.title.clone(), state, percent, lines, can_go_on: false }
    }
}

fn told(outcome: &Outcome) -> Vec<String> {
    let mut lines =
        vec![format!("Restored {} ({}).", count(outcome.files, "file"), size(outcome.bytes))];
    if outcome.unchanged > 0 {
        lines.push(format!("Already there, and the same: {}.", count(outcome.unchanged, "file")));
    }
    for (heading, problems) in [
        ("Missing", &outcome.lost),
        ("Not restored", &outcome.left_out),
        ("Renamed", &outcome.renamed),
        ("Kept both", &outcome.beside),
    ] {
        let named = problems.files.iter().take(NAMED_MAX);
        lines.extend(named.map(|it| format!("{heading}: {}: {}", it.path, it.why)));
        let more = problems.count.saturating_sub(NAMED_MAX as u64);
        lines.extend((more > 0).then(|| format!("{heading}: {}.", count(more, "more file"))));
    }
    lines
}
