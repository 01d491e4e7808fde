//! The agent's record: all that it remembers, and that commands leave for it, in one file.

#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, fs::File};

use anyhow::{Context, Result};
use porch_core::text::printable;
use porch_repo::{backup::FailedCommand, report::shown, time::Time};
use porch_state::{
    clock,
    folder::{Damaged, State},
    settings::Settings,
};
use porch_store::{durable, system};
use porch_upkeep::{
    rehearsing::Rehearsing, schedule::memory::Memory, tidying::Tidying, watch::Watch,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::omissions::Omissions;

const FILE: &str = "schedule.json";
const LOCK: &str = "schedule.lock";

/// The files that earlier releases kept beside it.
const EARLIER: [&str; 7] = [
    "tending.json",
    "troubles.json",
    "omissions.json",
    "pause.json",
    "wish.json",
    "progress.json",
    "after-owed.json",
];

/// It is replaced whole, so it can be read at any time. [`Self::change`] is the one way to write it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    #[serde(flatten)]
    pub schedule: Memory,
    pub tidying: Tidying,
    pub omissions: Omissions,
    /// The jobs that failed when they were last tried, and why.
    pub failures: BTreeMap<Job, String>,
    /// When `backup.before` last began and ended, if it then failed.
    pub failed_between: Option<(Time, Time)>,
    pub rehearsing: Rehearsing,
    pub watch: Watch,
    /// Why the last scheduled backup failed.
    pub backup_failure: Option<String>,
    /// It may have run out; see [`Self::paused`].
    pub pause: Option<Pause>,
    /// A backup is asked for, and has not begun.
    pub is_backup_requested: bool,
    /// Counts them, so that one which comes during a backup is not taken as answered.
    pub requests: u64,
    /// When the gateway last answered, and what the answer then was.
    pub last_known: Option<(i64, String)>,
    /// Set from before `backup.before` until `backup.after` has ended, so that it outlasts a kill.
    pub is_after_owed: bool,
}

/// A job that may fail without stopping a backup.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Job {
    Before,
    After,
    Tidying,
    /// Reaching the gateway at home, for which the agent needs a permission of its own on macOS.
    LocalNetwork,
}

/// Scheduled backups are held back.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Pause {
    pub since: i64,
    /// Unix seconds; nothing for a pause that only its user ends.
    pub until: Option<i64>,
}

impl Pause {
    /// For people.
    pub fn words(self) -> String {
        format!("scheduled backups are paused {}", self.span())
    }

    /// Until or since when.
    pub fn span(self) -> String {
        match self.until {
            Some(until) => format!("until {}", Time(until, 0)),
            None => format!("since {}", Time(self.since, 0)),
        }
    }
}

impl Record {
    /// The record as it stands; a new one if it cannot be read.
    pub fn load(state: &State) -> Self {
        // Or those files might be moved into the record after it was read, and before they are.
        let _lock = EARLIER.iter().any(|name| state.path(name).exists()).then(|| lock(state));
        let mut record =
            read(state).map(|it| it.unwrap_or_else(Self::after_damage)).unwrap_or_default();
        record.take_over(state);
        record
    }

    /// Reads, changes and writes it under a lock. One that cannot be read, such as a newer Porch's,
    /// is left as it is.
    pub fn change<T>(state: &State, change: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let lock = lock(state);
        let stored = read(state)?;
        let mut record = stored.clone().unwrap_or_else(Self::after_damage);
        let taken = record.take_over(state);
        let outcome = change(&mut record);
        // What changes nothing needs no folder that can be written.
        if stored.as_ref() != Some(&record) || !taken.is_empty() {
            let _lock = lock.with_context(|| format!("cannot lock {}", shown(state.path(LOCK))))?;
            state.write(FILE, &record)?;
            for path in taken.into_iter().map(|name| state.path(name)) {
                durable::remove(&path)
                    .with_context(|| format!("cannot remove {}", shown(&path)))?;
            }
        }
        Ok(outcome)
    }

    /// Records why a job failed, or with `None` that it did not. Gives what was on record.
    pub fn note(state: &State, job: Job, failure: Option<String>) -> Result<Option<String>> {
        Self::change(state, |record| match failure {
            Some(why) => record.failures.insert(job, why),
            None => record.failures.remove(&job),
        })
    }

    /// The failure of `backup.before`, if the settings still ask for that.
    pub fn failed_command(&self, settings: &Settings) -> Option<FailedCommand> {
        let why = self.failures.get(&Job::Before).filter(|_| !settings.before.is_empty())?;
        let (began, ended) = self.failed_between.unwrap_or_default();
        let folders = Some(settings.folders.clone()).filter(|it| !it.is_empty())?;
        Some(FailedCommand { folders, began, ended, why: printable(why) })
    }

    /// The same for the other jobs.
    pub fn warnings(&self, settings: &Settings) -> Vec<String> {
        let is_asked_for = |(job, _): &(&Job, &String)| match job {
            Job::Before => false,
            Job::After => !settings.after.is_empty(),
            Job::Tidying => settings.keep.is_set(),
            Job::LocalNetwork => !settings.folders.is_empty(),
        };
        self.failures.iter().filter(is_asked_for).map(|(_, why)| printable(why)).collect()
    }

    /// The pause that holds. A clock that was set back does not stretch it.
    pub fn paused(&self) -> Option<Pause> {
        let now = clock::now().0;
        self.pause.filter(|it| it.until.is_none_or(|until| (it.since..until).contains(&now)))
    }

    fn after_damage() -> Self {
        Self { schedule: Memory::after_damage(), ..Self::default() }
    }

    /// Takes in what the [`EARLIER`] files hold, and names those that can go.
    fn take_over(&mut self, state: &State) -> Vec<&'static str> {
        fn typed<T: serde::de::DeserializeOwned>(value: &Value) -> Option<T> {
            T::deserialize(value).ok()
        }

        let mut taken = Vec::new();
        for name in EARLIER {
            let value = match state.read_or_advise::<Map<_, _>>(name, "") {
                Ok(Some(content)) => Value::Object(content),
                Err(error) if error.is::<Damaged>() => Value::Null,
                Ok(None) | Err(_) => continue,
            };
            match name {
                "tending.json" => self.tidying = typed(&value).unwrap_or_default(),
                "troubles.json" => self.failures = typed(&value["failed"]).unwrap_or_default(),
                "omissions.json" => self.omissions = typed(&value).unwrap_or_default(),
                "pause.json" => self.pause = typed(&value),
                "progress.json" => self.backup_failure = typed(&value["failure"]),
                "wish.json" => self.is_backup_requested = true,
                _ => self.is_after_owed = true,
            }
            taken.push(name);
        }
        taken
    }
}

/// What the file holds, or nothing if it is damaged.
fn read(state: &State) -> Result<Option<Record>> {
    match state.read_or_advise(FILE, "") {
        Err(error) if error.is::<Damaged>() => Ok(None),
        read => Ok(Some(read?.unwrap_or_default())),
    }
}

fn lock(state: &State) -> std::io::Result<File> {
    durable::create_folder(state.folder())?;
    let file = system::open_lock(&state.path(LOCK))?;
    file.lock().map(|()| file)
}
