//! What follows a backup: forgetting by the keep rules, pruning when that is worth its traffic, and
//! now and then a trial restore.

use anyhow::Result;
use porch_core::{text, units};
use porch_link::gateway::fetch::Fetch;
use porch_state::{clock, interrupt::Interrupted, settings::Settings};
use porch_tasks::{
    device::{Device, HomeVault},
    record::{Job, Record},
    rehearsal,
};

use super::{is_away, log};

/// Does what the rules ask for, if there are any. A failure is a warning that `status` shows.
pub fn run(device: &Device, settings: &Settings) {
    if !settings.keep.is_set() {
        return;
    }
    let failure = match device.vault().and_then(|vault| tidy(device, &vault, settings)) {
        Err(error) if error.is::<Interrupted>() || is_away(&error) => return,
        outcome => outcome.err().map(|error| format!("old snapshots are not forgotten: {error:#}")),
    };
    let noted = Record::note(&device.state, Job::Tidying, failure.clone());
    if let Some(why) = &failure
        && noted.as_ref().ok() != Some(&failure)
    {
        log(format!("warning: {why}"));
    }
    if let Err(error) = noted {
        log(format!("warning: the status may be out of date: {error:#}"));
    }
}

/// Makes a trial restore if one is due.
pub fn rehearse(device: &Device, settings: &Settings) {
    let is_due = Record::change(&device.state, |it| it.rehearsing.is_due(clock::now().0, settings));
    if is_due.unwrap_or(false) {
        match rehearsal::run(device).and_then(|outcome| rehearsal::words(&outcome)) {
            Ok(words) => log(words),
            Err(error) if error.is::<Interrupted>() || is_away(&error) => {}
            Err(error) => log(format!("warning: {error:#}")),
        }
    }
}

fn tidy(device: &Device, vault: &HomeVault, settings: &Settings) -> Result<()> {
    let state = &device.state;
    let mut tidying = Record::load(state).tidying;
    let doomed = tidying.doomed(vault, settings, state.pairing()?.key().public())?;
    if !doomed.is_empty() {
        Record::change(state, |record| record.tidying = tidying)?;
        vault.expire(doomed.clone())?;
        log(format!("Forgot {} by the keep rules", text::count(doomed.len() as u64, "snapshot")));
    }
    let now = clock::now().0;
    let Some(prune) = tidying.prune(now, settings) else { return Ok(()) };
    let outcome =
        Fetch::during(state, &vault.gateway, |id| prune.run(vault, id, &device.counter()))?;
    if outcome.freed_bytes > 0 {
        log(format!("Pruned {}", units::size(outcome.freed_bytes)));
    }
    tidying.pruned(now, &outcome);
    Record::change(state, |record| record.tidying = tidying)
}
