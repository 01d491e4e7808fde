//! What the agent and other programs tell each other through the state folder: how far the running
//! backup has come, a pause, and a request for a backup now.

use std::{
    fs,
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use anyhow::Result;
use porch_link::gateway::{Gateway, link::Unreachable};
use porch_state::{clock, folder::State, interrupt::Interrupted};
use serde::{Deserialize, Serialize};

use crate::{
    device::{Counter, Device},
    record::{Pause, Record},
};

const LOCK: &str = "backup";
/// Never synced, so it is apart from the record: a torn one costs only a figure on the page.
const FILE: &str = "backup.progress";
const REPORT_EVERY: Duration = Duration::from_millis(500);

/// How far a scheduled backup has come.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Running {
    /// Bytes of files that were looked at.
    pub bytes: u64,
    pub waiting: Option<String>,
}

/// Holds scheduled backups back, and stops the one that runs. It keeps what it has sent.
pub fn pause(state: &State, span: Option<Duration>) -> Result<Pause> {
    let now = clock::now();
    let until = span.map(|span| now.plus(span.as_secs().try_into().unwrap_or(i64::MAX)).0);
    let pause = Pause { since: now.0, until };
    Record::change(state, |record| *record.pause.insert(pause))
}

/// Ends any pause.
pub fn resume(state: &State) -> Result<()> {
    Record::change(state, |record| record.pause = None)
}

/// Asks for a backup as soon as one can be made.
pub fn request_backup(state: &State) -> Result<()> {
    Record::change(state, |record| {
        record.is_backup_requested = true;
        record.requests = record.requests.wrapping_add(1);
    })
}

/// Notes how a backup ended that began after so many `requests`. They stand if the gateway was away
/// or the backup was stopped.
pub fn answer_requests(
    state: &State,
    requests: u64,
    failure: Option<&anyhow::Error>,
) -> Result<()> {
    let stands = failure.is_some_and(|it| it.is::<Interrupted>() || it.is::<Unreachable>());
    Record::change(state, |record| {
        record.is_backup_requested &= stands || record.requests != requests
    })
}

/// The scheduled backup that runs.
pub fn running(state: &State) -> Option<Running> {
    let read = fs::read(state.path(FILE)).unwrap_or_default();
    state.is_locked(LOCK).then(|| serde_json::from_slice(&read).unwrap_or_default())
}

/// Runs a scheduled backup through `gateway`, where others can watch and pause it.
pub fn watched<T>(
    device: &Device,
    gateway: &Gateway,
    backup: impl FnOnce(&Counter) -> Result<T>,
) -> Result<T> {
    let state = &device.state;
    let report = |running: Running| {
        let _ = fs::write(state.path(FILE), serde_json::to_vec(&running).unwrap_or_default());
    };
    let _lock = state.try_lock(LOCK).ok().flatten();
    let counter = &device.counter();
    report(Running::default());
    // The backup matters more than this.
    let _ = Record::change(state, |record| record.backup_failure = None);
    let (running, ended) = mpsc::channel::<()>();
    let (outcome, was_paused) = thread::scope(|scope| {
        let watcher = scope.spawn(move || {
            while ended.recv_timeout(REPORT_EVERY) == Err(RecvTimeoutError::Timeout) {
                if Record::load(state).paused().is_some() {
                    gateway.call_off();
                    return true;
                }
                report(Running { bytes: counter.reading().0, waiting: gateway.waiting() });
            }
            false
        });
        let outcome = backup(counter);
        drop(running);
        (outcome, watcher.join().unwrap_or(false))
    });
    let outcome = outcome.map_err(|error| if was_paused { Interrupted.into() } else { error });
    let failure = outcome.as_ref().err().filter(|error| !error.is::<Interrupted>());
    let _ =
        Record::change(state, |it| it.backup_failure = failure.map(|error| format!("{error:#}")));
    outcome
}
