//! This device's latest runs. They are apart from the record, which the agent reads each second.

use std::time::SystemTime;

use porch_answer::history::{self, Entry};
use porch_state::{clock, folder::State};
use porch_wire::facts::Run;
use serde::{Deserialize, Serialize};

const FILE: &str = "history.json";

#[derive(Default, Serialize, Deserialize)]
struct History {
    runs: Vec<Entry>,
}

/// The latest first.
pub fn all(state: &State) -> Vec<Entry> {
    state.read::<History>(FILE).ok().flatten().unwrap_or_default().runs
}

/// Records a run that has just ended. One that cannot be written down has happened all the same.
pub fn add(state: &State, run: Run, why: String) {
    let Ok(known) = state.read::<History>(FILE) else { return };
    let (mut known, time) = (known.unwrap_or_default(), clock::now().0.try_into().unwrap_or(0));
    history::add(&mut known.runs, Entry { run: Run { time, ..run }, by: String::new(), why });
    let _ = state.write(FILE, &known);
}

/// When the last one was recorded.
pub fn changed(state: &State) -> Option<SystemTime> {
    state.path(FILE).metadata().and_then(|it| it.modified()).ok()
}
