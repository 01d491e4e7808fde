//! One backup of the scheduled folders, with nobody at a terminal to read its remarks.

use anyhow::Result;
use porch_files::{platform, walk::excludes};
use porch_link::gateway::permission;
use porch_repo::{backup::Outcome, vault::tree::Cause};
use porch_state::settings::Settings;
use porch_upkeep::schedule::Run;

use crate::{
    backup::{Caller, Made, Order},
    device::Device,
    omissions,
    record::{Job, Record},
};

/// Whether one of the folders that were skipped can be backed up now.
pub fn is_any_back(device: &Device, settings: &Settings) -> Result<bool> {
    let skipped = Record::load(&device.state).omissions.skipped(&settings.folders);
    Ok(!omissions::sort_out(&skipped, &device.rules(settings)?).0.is_empty())
}

/// Backs up the folders that are there, and calls `then` before `backup.after`. The first time with
/// some settings, it remarks on their patterns.
pub fn run(device: &Device, run: &Run, then: impl FnOnce(&Outcome)) -> Result<()> {
    tell_if_kept_from_home(device)?;
    let remark = |Made { outcome, idle_patterns, .. }| {
        if run.is_first {
            excludes::remark(&idle_patterns).iter().for_each(|remark| device.log(remark));
        }
        // Excludes that leave nothing do so every hour, and `status` tells of them.
        let is_lasting = outcome.gaps.iter().any(|gap| gap.cause == Cause::Excluded);
        if let Some(folder) = outcome.shrunk.files.first()
            && (run.is_first || !is_lasting)
            && outcome.upheavals.is_empty()
        {
            platform::notify(&format!("{}: {}", folder.path, folder.why));
        }
        then(&outcome);
        Ok(())
    };
    Order::new(Caller::Schedule(run.cause)).run(device, &run.settings, remark)
}

/// The backup would fail as if from away, or go the long way through a friend. A terminal has a
/// permission of its own, so no command would show why.
fn tell_if_kept_from_home(device: &Device) -> Result<()> {
    let state = &device.state;
    let refusal = permission::check(&state.pairing()?.addresses).err().map(|it| it.to_string());
    let is_known =
        Record::note(state, Job::LocalNetwork, refusal.clone()).is_ok_and(|it| it.is_some());
    if let Some(why) = refusal
        && !is_known
    {
        device.log(&format!("warning: {why}"));
        platform::notify(&why);
    }
    Ok(())
}
