//! The calm after which every home must be safe, or must have said what helps.

use std::time::Duration;

use anyhow::{Result, bail};
use porch_control::status::{Status, Verdict};
use porch_gateway::report::raised::Memory;
use porch_host::clock::Clock;
use tokio::time::timeout;

use super::{DAY, World};
use crate::{
    judge::{Promise, copies},
    side_vault,
    story::{Act, Step},
};

/// With every member there, nothing has a reason to take longer.
const DAYS_WITH_ALL: u32 = 4;
/// A member who is gone is timed out and waited for first.
const DAYS_WITH_ONE_GONE: u32 = 30;
/// The trash, the grace period, and some days for what follows each.
const DAYS_TO_FREE: u32 = 45;

impl World {
    pub(super) async fn calm(&mut self) -> Result<()> {
        self.quieten().await?;
        let unsafe_homes = self.until_safe().await?;
        for (at, status) in &unsafe_homes {
            let says = says(status);
            if self.judge.has_room(*at, &self.homes, status, None)? {
                bail!(Promise::Moving.broken("what has room becomes safe", says));
            }
            self.judge.check_what_fits(*at, &self.homes, status)?;
            if !["ask for", "invite"].iter().any(|cure| says.contains(cure)) {
                bail!(Promise::Moving.broken("what has no room is told what helps", says));
            }
        }
        if !unsafe_homes.is_empty() {
            // More room is what was asked for; a code that needs more homes than there are is given up.
            self.all(Act::Quota).await?;
            self.all(Act::Blocks).await?;
            if let Some((_, status)) = self.until_safe().await?.first() {
                let says = says(status);
                bail!(Promise::Moving.broken("what is said to help does", says));
            }
        }
        self.restore_all().await?;
        self.look()?;
        if self.homes.iter().any(|home| !home.shelves.all().is_empty()) {
            self.wait(DAY).await?;
            self.homes.iter().try_for_each(|home| copies::check_in_step(home, false))?;
        }
        self.judge.note_calm(&self.homes);
        (0..self.homes.len()).try_for_each(|at| self.judge.check_alerts_at_rest(at, &self.homes))
    }

    pub(super) async fn rest(&mut self) -> Result<()> {
        self.quieten().await?;
        self.wait(DAY * DAYS_TO_FREE).await?;
        self.judge.check_freed(&self.homes)?;
        self.homes.iter().try_for_each(|home| copies::check_in_step(home, true))?;
        self.calm().await
    }

    async fn quieten(&mut self) -> Result<()> {
        for at in 0..self.homes.len() {
            if self.homes[at].twin.is_some() {
                self.look()?;
                self.homes[at].end_twin(&self.stage).await?;
                self.judge.note_destroyed(at, self.stage.clock.wall().as_secs());
            }
        }
        self.mend_holders().await?;
        self.all(Act::On).await?;
        self.all(Act::Resume).await?;
        for home in 0..self.homes.len() {
            self.use_copies(Step::new(Act::CopiesOn, home, 0)).await?;
        }
        for device in self.homes.iter().flat_map(|home| &home.devices) {
            device.port.change(|state| {
                (state.is_asleep, state.is_travelling) = (false, false);
                (state.cut_after, state.doze_after) = (None, None);
            });
        }
        self.bring_addresses().await?;
        self.wait(Duration::from_secs(2 * 3600)).await
    }

    pub(super) async fn all(&mut self, act: Act) -> Result<()> {
        for home in 0..self.homes.len() {
            self.tend(Step::new(act, home, 0)).await?;
        }
        Ok(())
    }

    /// Waits, and gives the homes that are not safe in time.
    async fn until_safe(&mut self) -> Result<Vec<(usize, Status)>> {
        let is_any_gone =
            self.homes.iter().any(|home| home.is_burnt()) || self.judge.has_met_silent_losses();
        let mut unsafe_homes = self.unsafe_homes()?;
        for _ in 0..if is_any_gone { DAYS_WITH_ONE_GONE } else { DAYS_WITH_ALL } {
            if unsafe_homes.is_empty() {
                break;
            }
            for (home, status) in
                unsafe_homes.iter().filter(|(_, status)| status.stored == Verdict::Incomplete)
            {
                // As the alert says.
                let cure = format!("drop-lost {}", side_vault::NAME);
                if status.answer.findings.iter().any(|it| it.cure.text.contains(&cure)) {
                    let gateway = self.homes[*home].gateway.as_ref().unwrap();
                    let _ = timeout(
                        DAY,
                        side_vault::get_over_a_loss(&gateway.owner, gateway.host.unix()),
                    )
                    .await;
                }
                for device in 0..self.homes[*home].devices.len() {
                    self.use_device(Step { device, ..Step::new(Act::Backup, *home, 0) }).await?;
                }
            }
            self.wait(DAY).await?;
            unsafe_homes = self.unsafe_homes()?;
        }
        Ok(unsafe_homes)
    }

    /// The homes with backups and a living friend that are not known to be safe.
    fn unsafe_homes(&self) -> Result<Vec<(usize, Status)>> {
        let mut found = Vec::new();
        for at in self.owners_with_a_friend() {
            let status = self.homes[at].gateway.as_ref().unwrap().status(&Memory::default())?;
            if status.stored < Verdict::Empty || status.recovering || !self.judge.is_informed(at) {
                found.push((at, status));
            }
        }
        Ok(found)
    }

    pub(super) fn owners_with_a_friend(&self) -> Vec<usize> {
        let has_friend = |at: &usize| {
            let friends =
                self.homes[*at].gateway.as_ref().map(|it| it.circle.friends()).unwrap_or_default();
            let is_there = |id| self.homes.iter().any(|home| home.id == id && !home.is_burnt());
            let has_bucket = self.homes[*at].gateway.is_some()
                && self.homes.len() == 1
                && !copies::outside(&self.homes[*at]).is_empty();
            has_bucket || friends.iter().any(|friend| !friend.is_closed() && is_there(friend.home))
        };
        (0..self.homes.len())
            .filter(|at| !self.homes[*at].records().snapshots.is_empty())
            .filter(has_friend)
            .collect()
    }

    /// Restores, through the real code, every snapshot that the first promise covers.
    async fn restore_all(&mut self) -> Result<()> {
        for at in self.owners_with_a_friend() {
            let home = &self.homes[at];
            let owner = &home.gateway.as_ref().unwrap().owner;
            if let Err(error) = timeout(DAY, side_vault::check_whole(owner)).await? {
                bail!(Promise::Kept.broken("a listed vault can be read", error.to_string()));
            }
            let owed = self.judge.owed(at, &home.records());
            if !owed.is_empty()
                && let Err(error) = timeout(DAY, home.devices[0].restore(owed)).await?
            {
                bail!(
                    Promise::Kept.broken(
                        "what was safe can be restored",
                        format!("{}: {error:#}", home.name)
                    )
                );
            }
            self.judge.check_restores(home)?;
        }
        Ok(())
    }
}

/// The cures of warnings are left out: they are not what is said to make a backup safe.
fn says(status: &Status) -> String {
    format!("{} says: {} {:?}", status.name, status.answer.summary.title, status.waiting)
}
