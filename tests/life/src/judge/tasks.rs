//! The judge's view of the devices' work: why a task failed, and what keeps one waiting.

use std::time::Duration;

use anyhow::{Result, bail};
use porch_repo::{
    backup::Undermined, prune::Incomplete, rewrite::Overtaken, store::reason, vault::is_damage,
};
use porch_wire::refusal::Reason;
use tokio::time::Instant;

use super::{Judge, Promise};
use crate::{
    device::{Device, tasks::Failure},
    home::Home,
    line::{Away, CutOff},
};

const HOUR: Duration = Duration::from_secs(3600);
/// An agent's prune gives up long before this.
const TIDYING_MAX: Duration = HOUR.saturating_mul(24);
/// An agent looks hourly, and asks hourly while it waits.
const LATENESS_MAX: Duration = HOUR.saturating_mul(12);

impl Judge {
    /// No task fails unless the story gave it cause, and none waits for another.
    pub fn check_tasks(&mut self, at: usize, home: &Home) -> Result<()> {
        for device in &home.devices {
            let failures = std::mem::take(&mut device.diary.lock().failures);
            for failure in failures {
                self.check_failure(at, home, device, &failure)?;
            }
            self.check_schedule(home, device)?;
        }
        Ok(())
    }

    fn check_failure(
        &mut self,
        at: usize,
        home: &Home,
        device: &Device,
        failure: &Failure,
    ) -> Result<()> {
        let Failure { task, error } = failure;
        let details = format!("{task:?} of {} at {}: {error:#}", device.name, home.name);
        if self.is_told {
            println!("{details}");
        }
        let is_loss = is_damage(error) || error.is::<Incomplete>() || error.is::<Undermined>();
        let has_had_losses = self.files.get(&at).is_some_and(|file| file.has_had_losses);
        let is_shut_out = home.gateway.as_ref().is_some_and(|it| it.circle.shut_out().is_some());
        let is_the_storys = error.is::<CutOff>()
            || error.is::<Overtaken>()
            || error.is::<Away>()
            || reason(error) == Some(Reason::Full);
        // A rebuilt catalogue refuses a prune until it has heard from every friend.
        let follows_a_loss =
            is_loss || matches!(reason(error), Some(Reason::Stale | Reason::Denied));
        if !(is_the_storys || has_had_losses && follows_a_loss || is_shut_out) {
            bail!(Promise::Moving.broken("no task fails without a cause", details));
        }
        Ok(())
    }

    /// The judge looks only now and then, so the world says whenever a device had a reason to wait.
    fn check_schedule(&mut self, home: &Home, device: &Device) -> Result<()> {
        let mut diary = device.diary.lock();
        let Some(every) = diary.every else { return Ok(()) };
        let waiting = waits(device).collect::<Vec<_>>();
        let is_held_up = waiting.len() > usize::from(diary.tidying_since.is_some());
        let is_reachable = home.gateway.as_ref().is_some_and(|it| it.host.is_recovered());
        if is_held_up || !is_reachable || !device.port.is_present() {
            diary.free_since = None;
            return Ok(());
        }
        let free_since = *diary.free_since.get_or_insert_with(Instant::now);
        let late =
            free_since.max(diary.last_backup.unwrap_or(free_since)).elapsed().saturating_sub(every);
        let details = format!("{} at {} is {late:.0?} late", device.name, home.name);
        if late > LATENESS_MAX {
            bail!(Promise::Moving.broken("a backup that is due gets made", details));
        }
        if diary.tidying_since.is_some()
            && waiting.iter().any(|since| since.max(&free_since).elapsed() > TIDYING_MAX)
        {
            bail!(
                Promise::Moving.broken("a prune that cannot go on gives up", device.name.clone())
            );
        }
        Ok(())
    }

    /// With every home there, a restore has had a day.
    pub fn check_restores(&self, home: &Home) -> Result<()> {
        for device in &home.devices {
            let is_stuck = |began: &Instant| began.elapsed() > 24 * HOUR;
            if device.diary.lock().restores.iter().any(is_stuck) {
                let details = format!("{} at {}", device.name, home.name);
                bail!(Promise::Moving.broken("a restore that was started ends", details));
            }
        }
        Ok(())
    }
}

fn waits(device: &Device) -> impl Iterator<Item = Instant> + use<> {
    let state = device.port.state.borrow();
    let waits = state.waits.values().map(|(_, since)| *since).filter(|_| !state.is_asleep);
    waits.collect::<Vec<_>>().into_iter()
}
