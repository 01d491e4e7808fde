//! A trial restore, and telling of it.

use anyhow::Result;
use porch_core::{text, units};
use porch_link::gateway::fetch::Fetch;
use porch_repo::rehearsal::{self, Outcome};
use porch_state::{clock, settings::Settings};
use porch_wire::facts::{Run, RunOutcome, Work};

use crate::{device::Device, history, record::Record, reporting};

/// Makes one now.
pub fn run(device: &Device) -> Result<Outcome> {
    let (state, vault) = (&device.state, device.vault()?);
    let key = state.pairing()?.key().public();
    let outcome = Fetch::during(state, &vault.gateway, |id| rehearsal::run(&vault, key, id))?;
    let run = Run { work: Work::Rehearsal, ..Run::default() };
    let (run, why) = match &outcome {
        &Outcome::Passed { files, bytes } => (Run { files, bytes, ..run }, ""),
        Outcome::Postponed(why) => (Run { outcome: RunOutcome::Postponed, ..run }, why.as_str()),
        Outcome::Failed(why) => (Run { outcome: RunOutcome::Failed, ..run }, why.as_str()),
    };
    Record::change(state, |record| record.rehearsing.ended(clock::now().0, &outcome))?;
    reporting::publish(
        device,
        &vault.gateway,
        &Settings::load(state)?,
        &Record::load(state),
        Some(run),
    )?;
    history::add(state, run, text::printable(why));
    Ok(outcome)
}

/// What came of one that passed; otherwise the error says why it did not.
pub fn words(outcome: &Outcome) -> Result<String> {
    match outcome {
        Outcome::Passed { files, bytes } => Ok(format!(
            "The trial restore passed: {} ({}) came back intact from your friends alone.",
            text::count(*files, "file"),
            units::size(*bytes)
        )),
        Outcome::Postponed(why) => anyhow::bail!("the trial restore is postponed: {why}"),
        Outcome::Failed(why) => anyhow::bail!("the trial restore failed: {why}"),
    }
}
