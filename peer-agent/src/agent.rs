//! The background agent: scheduled backups, lending, and finishing detached restores.

mod lending;
mod tidying;
mod watching;

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
use jiff::tz::TimeZone;
use porch_core::{text, units};
use porch_files::{platform, restore::Restore};
use porch_link::gateway::{fetch::Fetch, link::Unreachable};
use porch_repo::{
    backup::Outcome,
    report::shown,
    threads,
    vault::{index::Index, short, snapshot, writer},
};
use porch_state::{
    clock,
    interrupt::{self, Interrupted},
    settings::Settings,
};
use porch_tasks::{activity, detached, device::Device, power, record::Record, scheduled};
use porch_upkeep::schedule::{
    AWAY_RETRY, Cause, End, FAILURE_RETRY, Hold, Now, Run, Scheduler, Situation, Step,
};

use crate::output;

/// How often the agent looks at its settings and the clock. Each look reads two small files.
pub const TICK: Duration = Duration::from_secs(1);

/// Says a thing when it becomes true, not each time it is found to be.
#[derive(Default)]
pub struct Once(Option<String>);

impl Once {
    /// Logs the error, unless it is the one last logged or only says that we are away or stopping.
    pub fn report<T>(&mut self, doing: &str, outcome: Result<T>) -> Option<T> {
        let error = match outcome {
            Ok(value) => {
                self.0 = None;
                return Some(value);
            }
            Err(error) => error,
        };
        let is_quiet = error.is::<Interrupted>() || is_away(&error);
        let message = format!("{doing}: {error:#}");
        if !is_quiet && self.0.as_ref() != Some(&message) {
            log(&message);
            self.0 = Some(message);
        }
        None
    }
}

/// One line of the agent's log.
pub fn log(line: impl AsRef<str>) {
    output::note(format!("{} {}", clock::now(), line.as_ref()));
}

/// Runs until it is interrupted.
pub fn run(device: &Device) -> Result<()> {
    let state = &device.state;
    let pairing = state.pairing()?;
    Settings::load(state)?;
    let _lock = state
        .try_lock("run")?
        .with_context(|| format!("`porch run` is already running on {}", shown(state.folder())))?;
    log(format!("Running as {} of {}", pairing.name, pairing.home_name));
    platform::return_freed_memory();
    device.runtime.spawn(lending::serve(state.clone()));
    thread::scope(|scope| {
        threads::deep_thread().spawn_scoped(scope, || finish_restores(device))?;
        platform::lower_priority();
        threads::deep_thread().spawn_scoped(scope, || watching::run(device))?;
        keep_schedule(device, scope);
        Ok(())
    })
}

fn log_backup(outcome: &Outcome) {
    log(format!(
        "{} {} is on the gateway: {}, {} sent, {} left out",
        if outcome.is_unchanged { "Nothing has changed, and snapshot" } else { "Snapshot" },
        outcome.snapshot.map(short).unwrap_or_default(),
        text::count(outcome.summary.total_files_processed, "file"),
        units::size(outcome.summary.data_added_packed),
        outcome.left_out.count,
    ));
}

fn is_away(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Unreachable::Silent(_) | Unreachable::Elsewhere(_)))
}

fn now(started: Instant) -> Now {
    Now { unix: clock::now().0, uptime: started.elapsed() }
}

/// A backup on a thread of its own: one that waits for days must not hold back the rest.
struct Running<'scope> {
    run: Run,
    thread: thread::ScopedJoinHandle<'scope, Result<End>>,
}

/// Carries out what the scheduler decides.
struct Agent<'scope, 'env> {
    device: &'scope Device,
    scope: &'scope thread::Scope<'scope, 'env>,
    scheduler: Scheduler,
    started: Instant,
    running: Option<Running<'scope>>,
    /// A prune may take hours, so it has a thread of its own too.
    tidying: Option<thread::ScopedJoinHandle<'scope, ()>>,
    is_tidying_due: bool,
    /// The count of requests when the running backup began, and one that could not be noted as answered.
    requests: u64,
    answered: Option<u64>,
    reading: Once,
    waiting: Once,
    backing_up: Once,
    saving: Once,
}

fn keep_schedule<'scope>(device: &'scope Device, scope: &'scope thread::Scope<'scope, '_>) {
    let mut agent = Agent {
        device,
        scope,
        scheduler: Scheduler::new(Record::load(&device.state).schedule),
        started: Instant::now(),
        running: None,
        tidying: None,
        is_tidying_due: false,
        requests: 0,
        answered: None,
        reading: Once::default(),
        waiting: Once::default(),
        backing_up: Once::default(),
        saving: Once::default(),
    };
    while interrupt::sleep(TICK).is_ok() {
        agent.tick();
    }
}

impl Agent<'_, '_> {
    fn tick(&mut self) {
        let (state, before) = (&self.device.state, self.scheduler.memory().clone());
        self.read_settings();
        if let Some(running) = self.running.take_if(|it| it.thread.is_finished()) {
            self.end(&running.run, writer::join(running.thread));
        }
        let record = Record::load(state);
        if self.scheduler.is_idle()
            && record.is_backup_requested
            && self.answered != Some(record.requests)
        {
            self.scheduler.request();
        }
        if self.scheduler.is_idle() {
            self.requests = record.requests;
        }
        let situation = Situation {
            now: now(self.started),
            zone: &TimeZone::system(),
            is_paused: record.paused().is_some(),
            has_skipped: !record.omissions.skipped(&self.scheduler.settings().folders).is_empty(),
        };
        while let Some(step) = self.scheduler.next(situation) {
            self.take(step);
        }
        self.tidying.take_if(|thread| thread.is_finished()).map(|thread| thread.join());
        if self.tidying.is_none() && std::mem::take(&mut self.is_tidying_due) {
            let (device, settings) = (self.device, self.scheduler.settings().clone());
            let tidy = move || {
                tidying::run(device, &settings);
                tidying::rehearse(device, &settings);
                platform::return_freed_memory();
            };
            self.tidying = threads::deep_thread().spawn_scoped(self.scope, tidy).ok();
        }
        if *self.scheduler.memory() != before {
            let saved = Record::change(state, |it| it.schedule = self.scheduler.memory().clone());
            self.saving.report("Cannot save the schedule", saved);
        }
    }

    /// Settings with a mistake in them do not stop the backups that were set up before.
    fn read_settings(&mut self) {
        let read = Settings::load(&self.device.state);
        let read = self.reading.report("Going on with the earlier settings", read);
        if let Some(changed) = read.filter(|read| read != self.scheduler.settings()) {
            changed.remarks.iter().for_each(|remark| log(format!("warning: {remark}")));
            self.scheduler.set(changed);
        }
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::BackUp(run) => self.start(run),
            Step::Tidy => self.is_tidying_due = true,
        }
    }

    fn start(&mut self, run: Run) {
        if run.cause != Cause::Requested {
            let hindrance = power::hindrance(&run.settings).map_or(Ok(()), |why| Err(anyhow!(why)));
            if self.waiting.report("The backup waits", hindrance).is_none() {
                return self.scheduler.ended(&run, End::Hindered, now(self.started));
            }
        }
        let (device, its) = (self.device, run.clone());
        let work = move || {
            if its.cause == Cause::FolderMayBeBack
                && !scheduled::is_any_back(device, &its.settings)?
            {
                return Ok(End::Dropped);
            }
            scheduled::run(device, &its, log_backup)?;
            Ok(End::Made)
        };
        match threads::deep_thread().spawn_scoped(self.scope, work) {
            Ok(thread) => self.running = Some(Running { run, thread }),
            Err(error) => self.end(&run, Err(error.into())),
        }
    }

    fn end(&mut self, run: &Run, outcome: Result<End>) {
        platform::return_freed_memory();
        let end = match &outcome {
            Ok(end) => *end,
            // A pause has its own end.
            Err(error) if error.is::<Interrupted>() => End::Dropped,
            Err(error) if is_away(error) => End::Away,
            Err(_) => End::Failed,
        };
        if run.cause == Cause::Requested && end != End::Away {
            let noted = activity::answer_requests(
                &self.device.state,
                self.requests,
                outcome.as_ref().err(),
            );
            self.answered = noted.is_err().then_some(self.requests);
            self.saving.report("Cannot note the request for a backup as answered", noted);
        }
        self.is_tidying_due |= end == End::Made;
        self.scheduler.ended(run, end, now(self.started));
        self.backing_up.report("The backup failed", outcome);
    }
}

fn finish_restores(device: &Device) {
    let (started, mut hold, mut once) = (Instant::now(), Hold::default(), Once::default());
    while interrupt::sleep(TICK).is_ok() {
        if hold.is_over(now(started)) {
            let outcome = finish_each_restore(device);
            if let Err(error) = &outcome {
                hold = Hold::from(
                    now(started),
                    if is_away(error) { AWAY_RETRY } else { FAILURE_RETRY },
                );
            }
            once.report("A detached restore is not finished", outcome);
        }
    }
}

fn finish_each_restore(device: &Device) -> Result<()> {
    let state = &device.state;
    for fetch in Fetch::abandoned(state) {
        fetch.end(state, &device.connect()?);
    }
    // One restore that fails does not hold up the others.
    let finish = |id| match (Fetch::claim(state, id)?, detached::load(state, id)?) {
        (Some(fetch), Some(restore)) => {
            let outcome = finish_restore(device, fetch, &restore);
            platform::return_freed_memory();
            outcome
        }
        _ => Ok(()),
    };
    let outcomes: Vec<_> = Fetch::detached(state).into_iter().map(finish).collect();
    outcomes.into_iter().collect()
}

fn finish_restore(device: &Device, fetch: Fetch, restore: &Restore) -> Result<()> {
    let vault = device.vault()?;
    let to = shown(&restore.to);
    platform::map_remembered_drive(&restore.to).with_context(|| format!("cannot reach {to}"))?;
    // Making it again could fill the bare mount point of a disk that is unplugged.
    anyhow::ensure!(
        restore.to.is_dir(),
        "{to} is not there; mount its disk, or run `porch restores --cancel`"
    );
    porch_files::restore::check_target(&restore.to, &device.state)?;
    // What was forgotten and pruned meanwhile is kept for it in the trash.
    let snapshots = snapshot::list_with(&vault, &restore.view.snapshots())?;
    let is_there = |id| snapshot::by_name(&snapshots, id).is_ok();
    let message = match restore.view.snapshots().into_iter().all(is_there) {
        true => {
            let done = restore.run(
                &vault,
                &Index::load_with_trash(&vault)?,
                &snapshots,
                fetch.id,
                &device.counter(),
            )?;
            let files = text::count(done.files + done.unchanged, "file");
            match done.lost.count + done.left_out.count {
                0 if done.renamed.count > 0 => {
                    format!("Restored {files} into {to}, some under other names; see the log")
                }
                0 => format!("Restored {files} into {to}"),
                missed => {
                    format!("Restored {files} into {to}, but not {missed} more, named in the log")
                }
            }
        }
        false => format!("The restore into {to} is off: its snapshot was forgotten and purged"),
    };
    fetch.end(&device.state, &vault.gateway);
    log(&message);
    platform::notify(&message);
    Ok(())
}
