//! The one place where a backup is put together: for the command, the schedule and the page.

use std::{
    ffi::{OsStr, OsString},
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{ids::ObjectName, text};
use porch_files::{
    platform,
    walk::{Input, sources::Sources},
};
use porch_link::gateway::{Gateway, TimedOut, link::Unreachable, store::Line};
use porch_repo::{
    backup::{Backup, FailedCommand, Outcome},
    report::{Progress, shown},
    spelling::is_same_path,
    vault::{gaps::Gap, narrowing, tree::Cause as GapCause},
};
use porch_state::{
    interrupt::Interrupted,
    settings::{
        self, Settings,
        options::{self, Options},
    },
};
use porch_upkeep::schedule::Cause;
use porch_wire::{
    facts::{Run, RunOutcome},
    lan::{Safety, SnapshotState},
};

use crate::{
    activity,
    device::{Device, HomeVault},
    history, holds, hooks,
    omissions::{self, Omissions},
    record::Record,
    reporting,
};

/// Who wants a backup.
#[derive(Clone, Copy)]
pub enum Caller {
    /// It shows its progress on what this makes. A folder that is missing is an error.
    Command(fn() -> Box<dyn Progress>),
    /// The agent, or the page in its place. Others can watch and pause it, and a folder that is
    /// missing is skipped.
    Schedule(Cause),
}

/// What to back up, and how.
pub struct Order<'a> {
    pub caller: Caller,
    /// None stands for the scheduled folders.
    pub paths: &'a [PathBuf],
    /// Standard input in place of any folder, as a file of this name.
    pub stdin: Option<&'a OsStr>,
    /// A command whose output stands for that.
    pub command: &'a [OsString],
    pub options: Options,
    /// Afterwards, add the paths to the scheduled folders, with these options.
    pub save: bool,
    pub reread: bool,
    /// Store nothing, and tell this of each new or changed file.
    pub dry_run: Option<&'a (dyn Fn(&Path) + Sync)>,
    pub timeout: Option<Duration>,
}

/// A backup that is on the gateway.
pub struct Made {
    pub vault: HomeVault,
    pub outcome: Outcome,
    /// What it did not get, in words. With any, it was not wholly done.
    pub lacks: Vec<String>,
    /// The excludes that matched nothing.
    pub idle_patterns: Vec<String>,
    pub took: Duration,
}

impl Order<'_> {
    /// A backup of the scheduled folders, as the settings have it.
    pub fn new(caller: Caller) -> Self {
        Self {
            caller,
            paths: &[],
            stdin: None,
            command: &[],
            options: Options::default(),
            save: false,
            reread: false,
            dry_run: None,
            timeout: None,
        }
    }

    /// Makes the backup and calls `then`. For the scheduled folders, both are between the user's commands.
    pub fn run<T>(
        &self,
        device: &Device,
        settings: &Settings,
        then: impl FnOnce(Made) -> Result<T>,
    ) -> Result<T> {
        let _awake = (!self.is_scheduled()).then(|| platform::Awake::begin("Backing up"));
        // Out of the gateway's reach the schedule runs no commands: no backup would be between them.
        let vault =
            matches!(self.caller, Caller::Schedule(_)).then(|| device.vault()).transpose()?;
        let work = |failed: Option<FailedCommand>| {
            let made = self.make(device, settings, vault, failed.as_ref());
            then(made.inspect_err(|error| self.note_failure(device, error))?)
        };
        if self.paths.is_empty() && self.stdin.is_none() && self.dry_run.is_none() {
            hooks::around(device, settings, work)
        } else {
            // What a command left that failed is no better for being backed up by name.
            work(Record::load(&device.state).failed_command(settings))
        }
    }

    /// Whether no person has asked for it.
    fn is_scheduled(&self) -> bool {
        matches!(self.caller, Caller::Schedule(cause) if cause != Cause::Requested)
    }

    fn note_failure(&self, device: &Device, error: &anyhow::Error) {
        if self.dry_run.is_none() && !error.is::<Interrupted>() {
            let run = Run { outcome: RunOutcome::Failed, ..Run::default() };
            history::add(&device.state, run, text::printable(&format!("{error:#}")));
            if !error.is::<Unreachable>() && !error.is::<TimedOut>() {
                reporting::publish_if_near(device, Some(run));
            }
        }
    }

    /// Only the schedule comes with its `vault` open.
    fn make(
        &self,
        device: &Device,
        settings: &Settings,
        vault: Option<HomeVault>,
        failed_command: Option<&FailedCommand>,
    ) -> Result<Made> {
        let pairing = device.state.pairing()?;
        let settings = match self.caller {
            // It may have waited long for its turn.
            Caller::Command(_) => &Settings::load(&device.state)?,
            Caller::Schedule(_) => settings,
        };
        let (paths, skipped) = match &vault {
            Some(vault) => skip_missing(device, settings, &vault.gateway)?,
            None if self.paths.is_empty() => (settings.folders.clone(), Vec::new()),
            None => (self.paths.to_vec(), Vec::new()),
        };
        let input = self.input(device, settings, &paths)?;
        let to_save = self.save.then(|| self.with_paths(&settings.folders)).transpose()?;
        let vault = vault.map_or_else(|| device.vault_within(self.timeout), Ok)?;
        let home =
            directories::UserDirs::new().map(|it| it.home_dir().to_string_lossy().into_owned());
        let setup = porch_repo::vault::snapshot::Setup {
            home: home.unwrap_or_default(),
            settings: settings::portable::export(&device.state, to_save.as_deref())
                .unwrap_or_default(),
        };
        let backup = Backup {
            input: &input,
            setup: Some(&setup),
            device: (&pairing.name, pairing.key().public()),
            skipped: &skipped,
            failed_command,
            dry_run: self.dry_run,
            reread: self.reread,
            is_scheduled: self.is_scheduled(),
        };
        let started = Instant::now();
        let outcome = match self.caller {
            Caller::Command(meter) => backup.run(&vault, &*meter())?,
            Caller::Schedule(_) => {
                activity::watched(device, &vault.gateway, |it| backup.run(&vault, it))?
            }
        };
        let mut settings = settings.clone();
        if let Some(folders) = to_save {
            self.save_options(device, &settings)?;
            settings::set(&device.state, "backup.folders", &folders)?;
            settings = Settings::load(&device.state)?;
        }
        let (idle_patterns, saved) = match &input {
            Input::Files(sources) => (sources.idle_patterns(), sources.paths().cloned().collect()),
            Input::Stream(..) => Default::default(),
        };
        let lacks = lacks(&outcome, &settings);
        if self.dry_run.is_none() {
            let run = run_of(&outcome, lacks.is_empty());
            history::add(&device.state, run, lacks.join("; "));
            publish_or_warn(device, &vault.gateway, &settings, Some(run), |omissions| {
                let saved: &Vec<PathBuf> = &saved;
                omissions.by_hand.clone_from(saved);
                if !skipped.is_empty() {
                    omissions.note(omissions::absent(&settings.folders, &paths), &skipped);
                }
                omissions.note(saved, &outcome.gaps);
                omissions.note_cloud(saved, &outcome.in_cloud);
            });
            // The hold stays until the next backup or a person ends it.
            let _ = outcome
                .snapshot
                .filter(|_| !outcome.is_unchanged)
                .map(|id| holds::end_undone(&vault, id));
        }
        Ok(Made { vault, outcome, lacks, idle_patterns, took: started.elapsed() })
    }

    fn input(&self, device: &Device, settings: &Settings, paths: &[PathBuf]) -> Result<Input> {
        if let Some(name) = self.stdin {
            ensure!(platform::is_plain_name(name), "--stdin takes a file's name, without a folder");
            return Ok(Input::Stream(name.to_owned(), self.command.to_vec()));
        }
        ensure!(
            !paths.is_empty(),
            "name what to back up: `porch backup FOLDER` or `porch backup --usual`, with --save to remember it"
        );
        let mut rules = device.rules(settings)?;
        rules.given = self.options.clone();
        if self.save {
            rules.saved.clear();
        }
        Ok(Input::Files(Sources::new(paths, &rules)?.into()))
    }

    fn with_paths(&self, saved: &[PathBuf]) -> Result<Vec<String>> {
        for file in &self.options.exclude_files {
            settings::path_word(file)?;
            ensure!(
                file.is_file(),
                "--save needs an exclude list that lasts, and {} is no file",
                shown(file)
            );
        }
        let mut folders = saved.to_vec();
        for path in self.paths {
            let path = platform::full_path(path)?;
            if !folders.iter().any(|it| is_same_path(it, &path)) {
                folders.push(path);
            }
        }
        folders.iter().map(|folder| settings::path_word(folder)).collect()
    }

    fn save_options(&self, device: &Device, settings: &Settings) -> Result<()> {
        for path in self.paths {
            let path = platform::full_path(path)?;
            if settings.options.get(&path).is_some_and(|saved| *saved != self.options) {
                let remark =
                    format!("note: these options replace those saved for {}", shown(&path));
                device.listener.note(&remark);
            }
            options::save(&device.state, &path, &self.options)?;
        }
        Ok(())
    }
}

/// The scheduled folders that are there, and a gap for each of the others: one unplugged disk must
/// not hold up the rest. The gaps are told at once, as the backup may take days.
fn skip_missing(
    device: &Device,
    settings: &Settings,
    gateway: &Arc<Gateway>,
) -> Result<(Vec<PathBuf>, Vec<Gap>)> {
    let (present, skipped) = omissions::sort_out(&settings.folders, &device.rules(settings)?);
    if !skipped.is_empty() {
        publish_or_warn(device, gateway, settings, None, |omissions| {
            omissions.note(omissions::absent(&settings.folders, &present), &skipped);
        });
    }
    if present.is_empty() {
        bail!(skipped.iter().map(|gap| gap.why.as_str()).collect::<Vec<_>>().join("; "));
    }
    skipped.iter().for_each(|gap| device.log(&format!("warning: {}", gap.why)));
    Ok((present, skipped))
}

/// Records what is left out after `change`, and tells the gateway. Neither waits for the other.
fn publish_or_warn(
    device: &Device,
    gateway: &Arc<Gateway>,
    settings: &Settings,
    run: Option<Run>,
    change: impl Fn(&mut Omissions),
) {
    let change = |record: &mut Record| {
        change(&mut record.omissions);
        record.omissions.keep_among(&settings.folders);
        record.backup_failure.take_if(|_| run.is_some());
    };
    let mut record = Record::load(&device.state);
    change(&mut record);
    let recorded = Record::change(&device.state, change);
    if let Err(error) = reporting::publish(device, gateway, settings, &record, run).and(recorded) {
        device.listener.note(&format!("warning: the status may be out of date: {error:#}"));
    }
}

fn lacks(outcome: &Outcome, settings: &Settings) -> Vec<String> {
    let gaps = |cause| outcome.gaps.iter().filter(|gap| gap.cause == cause).count() as u64;
    let in_cloud = outcome.in_cloud.iter().filter(|(folder, _)| !settings.accepts_cloud(folder));
    let files = [
        (outcome.left_out.count, "could not be read"),
        (gaps(GapCause::Torn), "changed while being read"),
        (in_cloud.map(|(_, count)| count).sum(), "only in the cloud"),
    ];
    let files = files.into_iter().filter(|(count, _)| *count > 0);
    let files = files.map(|(count, what)| format!("{} {what}", text::count(count, "file")));
    let skipped = Some(gaps(GapCause::Skipped)).filter(|count| *count > 0);
    let skipped = skipped.map(|count| format!("{} skipped", text::count(count, "folder")));
    let failed = (gaps(GapCause::Doubtful) > 0).then(|| "backup.before failed".to_owned());
    failed.into_iter().chain(skipped).chain(files).collect()
}

fn run_of(outcome: &Outcome, is_whole: bool) -> Run {
    let summary = outcome.summary;
    Run {
        outcome: if is_whole { RunOutcome::Done } else { RunOutcome::Gaps },
        files: summary.total_files_processed,
        files_new: summary.files_new,
        files_changed: summary.files_changed,
        files_gone: outcome.files_gone,
        bytes: summary.data_added_packed,
        ..Run::default()
    }
}

/// Returns once the snapshot is safe, at friends' homes or in a bucket.
pub fn wait_until_safe(vault: &HomeVault, id: ObjectName) -> Result<()> {
    let gateway = &vault.gateway;
    loop {
        let state = vault.remote.states(Some(id))?.pop().context("it has been forgotten")?;
        if state.may_be_incomplete {
            narrowing::run(vault)?;
            let is_whole = |state: SnapshotState| !state.may_be_incomplete;
            if !vault.remote.states(Some(id))?.pop().is_some_and(is_whole) {
                bail!("some of its data has gone missing since; back up again");
            }
        } else if state.safety == Safety::Safe {
            return Ok(());
        }
        let waiting = gateway.status()?.waiting;
        gateway.set_waiting((!waiting.is_empty()).then(|| waiting.join(" ")));
        gateway.pause()?;
    }
}
