//! The one place where a backup is put together: for the command, the schedule and the page.

use std::{
    ffi::OsStr,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::ids::ObjectName;
use porch_files::{
    platform,
    walk::{Input, sources::Sources},
};
use porch_link::gateway::{Gateway, store::Line};
use porch_repo::{
    backup::{Backup, Outcome},
    report::{Progress, shown},
    spelling::is_same_path,
    vault::{gaps::Gap, narrowing},
};
use porch_state::{
    folder::State,
    settings::{
        self, Settings,
        options::{self, Options},
    },
};
use porch_upkeep::schedule::Cause;
use porch_wire::lan::{Request, Safety, SnapshotState};

use crate::{
    activity,
    device::{Device, HomeVault},
    hooks,
    omissions::{self, Omissions},
    record::Record,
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
        // Out of the gateway's reach the schedule runs no commands: no backup would be between them.
        let vault =
            matches!(self.caller, Caller::Schedule(_)).then(|| device.vault()).transpose()?;
        let work = || then(self.make(device, settings, vault)?);
        if self.paths.is_empty() && self.stdin.is_none() && self.dry_run.is_none() {
            hooks::around(device, settings, work)
        } else {
            work()
        }
    }

    /// Only the schedule comes with its `vault` open.
    fn make(&self, device: &Device, settings: &Settings, vault: Option<HomeVault>) -> Result<Made> {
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
        let backup = Backup {
            input: &input,
            device: (&pairing.name, pairing.key().public()),
            skipped: &skipped,
            dry_run: self.dry_run,
            reread: self.reread,
            is_scheduled: matches!(self.caller, Caller::Schedule(cause) if cause != Cause::Requested),
        };
        let started = Instant::now();
        let outcome = match self.caller {
            Caller::Command(meter) => backup.run(&vault, &*meter())?,
            Caller::Schedule(_) => {
                activity::watched(device, &vault.gateway, |it| backup.run(&vault, it))?
            }
        };
        let mut scheduled = settings.folders.clone();
        if let Some(folders) = to_save {
            self.save_options(device, settings)?;
            settings::set(&device.state, "backup.folders", &folders)?;
            scheduled = Settings::load(&device.state)?.folders;
        }
        let mut idle_patterns = Vec::new();
        if let Input::Files(sources) = &input {
            idle_patterns = sources.idle_patterns();
            if self.dry_run.is_none() {
                publish_or_warn(device, &vault.gateway, |omissions| {
                    if !skipped.is_empty() {
                        omissions.note(omissions::absent(&scheduled, &paths), &skipped);
                    }
                    omissions.note(sources.paths(), &outcome.gaps);
                    omissions.note_cloud(sources.paths(), &outcome.in_cloud);
                    omissions.keep_among(&scheduled);
                });
            }
        }
        Ok(Made { vault, outcome, idle_patterns, took: started.elapsed() })
    }

    fn input(&self, device: &Device, settings: &Settings, paths: &[PathBuf]) -> Result<Input> {
        if let Some(name) = self.stdin {
            ensure!(platform::is_plain_name(name), "--stdin takes a file's name, without a folder");
            return Ok(Input::Stdin(name.to_owned()));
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
    gateway: &Gateway,
) -> Result<(Vec<PathBuf>, Vec<Gap>)> {
    let (present, skipped) = omissions::sort_out(&settings.folders, &device.rules(settings)?);
    publish_or_warn(device, gateway, |omissions| {
        omissions.keep_among(&settings.folders);
        omissions.note(omissions::absent(&settings.folders, &present), &skipped);
    });
    if present.is_empty() {
        bail!(skipped.iter().map(|gap| gap.why.as_str()).collect::<Vec<_>>().join("; "));
    }
    skipped.iter().for_each(|gap| device.log(&format!("warning: {}", gap.why)));
    Ok((present, skipped))
}

/// Tells the gateway how much is left out after `change`, and only then records it.
pub fn publish_omissions(
    state: &State,
    gateway: &Gateway,
    change: impl Fn(&mut Omissions),
) -> Result<()> {
    // The record is not locked while the gateway is waited for.
    let mut omissions = Record::load(state).omissions;
    change(&mut omissions);
    gateway.order(&Request::Omit(omissions.counts()))?;
    Record::change(state, |record| change(&mut record.omissions))
}

fn publish_or_warn(device: &Device, gateway: &Gateway, change: impl Fn(&mut Omissions)) {
    if let Err(error) = publish_omissions(&device.state, gateway, change) {
        device.listener.note(&format!("warning: the status may be out of date: {error:#}"));
    }
}

/// Returns once the snapshot is safe at the friends' homes.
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
