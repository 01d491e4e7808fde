//! The gateway's real answer and alerts, held to what has happened.

use std::time::Duration;

use anyhow::{Result, bail};
use porch_answer::{Cause, FolderAnswer};
use porch_control::status::{Status, Verdict};
use porch_repo::vault::folders;
use porch_wire::lan::SnapshotState;
use tokio::time::Instant;

use super::{Judge, Promise, disks::Margins};
use crate::{
    home::{Gateway, Home},
    records::{Records, Saved},
};

/// The judge looks only daily.
const SLACK: Duration = Duration::from_secs(2 * 86_400);
/// Ages are whole seconds, by two clocks.
const AGE_SLACK: Duration = Duration::from_secs(5);

impl Judge {
    /// Asks a gateway, whose watch for alerts looks at the same time.
    pub(super) fn hear(&mut self, at: usize, gateway: &Gateway) -> Result<Status> {
        let alerts = &mut self.files.entry(at).or_default().alerts;
        let status = gateway.status(alerts)?;
        alerts.raise(&status.answer.findings, status.facts.now);
        Ok(status)
    }

    /// No folder is said to be fresher than what a fire would leave of it, or safe without that.
    pub(super) fn check_ages(
        &self,
        home: &Home,
        (records, margins): (&Records, &Margins),
        status: &Status,
    ) -> Result<()> {
        for folder in status.answer.folders.iter().filter(|it| it.device.is_some()) {
            let has_it = |saved: &Saved| {
                let is_it = |name: &String| {
                    Some(folders::id(&home.outlet.cipher, name.as_ref())) == folder.id
                };
                Some(saved.device) == folder.device
                    && !saved.is_partial
                    && (folder.id.is_none() || saved.contents.folders.keys().any(is_it))
            };
            let is_borne_out = |age: u64| {
                let age = Duration::from_secs(age);
                let mut fresh =
                    records.fresh.iter().filter(|(_, at)| at.elapsed() <= age + AGE_SLACK);
                let survives = |name| {
                    has_it(&records.snapshots[name]) && margins.snapshot(*name, records) >= 0
                };
                fresh.any(|(name, _)| survives(name))
                    && (!folder.safe || home.settings.stale_after.is_none_or(|limit| age < limit))
            };
            if !folder.age_seconds.map_or(!folder.safe, is_borne_out) {
                let details =
                    format!("{folder:?} at {}, which says: {}", home.name, status.headline);
                bail!(
                    Promise::True.broken("a fire leaves each folder as of when is said", details)
                );
            }
        }
        Ok(())
    }

    /// What was deleted in bulk is told of and kept, until a person has had their say.
    pub(super) fn check_losses_are_told(
        &self,
        at: usize,
        records: &Records,
        status: &Status,
        states: &[SnapshotState],
    ) -> Result<()> {
        // The note of a hold may not have left before a fire.
        if self.files[&at].has_had_losses {
            return Ok(());
        }
        let is_told = |cause| status.answer.findings.iter().any(|it| it.cause == cause);
        for held in records.held.difference(&records.forgotten_by_hand) {
            if records.forgotten.contains(held) {
                bail!(Promise::Kept.broken(
                    "no rule takes a held snapshot",
                    format!("{held:.8} at {}", status.name)
                ));
            }
            let is_listed = states.iter().any(|it| it.name == *held);
            if is_listed && (!is_told(Cause::MassChange) || status.answer.verdict == Verdict::Safe)
            {
                bail!(Promise::True.broken("a mass deletion is told", status.headline.clone()));
            }
        }
        if is_told(Cause::Forgotten)
            && records.forgotten_by_hand.is_empty()
            && status.facts.sources.iter().all(|it| it.vault.is_empty())
        {
            bail!(
                Promise::True
                    .broken("what the keep rules forget is no news", status.headline.clone())
            );
        }
        Ok(())
    }

    /// A device that has stopped backing up is told of, and one that is safe again is not.
    pub(super) fn check_alerts(&mut self, at: usize, home: &Home, status: &Status) -> Result<()> {
        let (file, stale_after) = (self.files.entry(at).or_default(), home.settings.stale_after);
        let stale_after = stale_after.filter(|_| status.stored != Verdict::ShutOut);
        let Some(limit) = stale_after else { return Ok(()) };
        for device in &home.devices {
            let key = device.port.key;
            let watched = *file.watched.entry(key).or_insert_with(Instant::now);
            let age = device.diary.lock().last_backup.map(|last| last.elapsed());
            let is_raised = file.alerts.raised.contains_key(&format!("no_safe_backup/{key}"));
            // A backup by hand may be of other folders than the chosen ones.
            let is_all = |it: &FolderAnswer| it.device == Some(key) && it.id.is_none();
            let is_safe = status.answer.folders.iter().any(is_all)
                && status
                    .backups
                    .iter()
                    .any(|it| it.device == Some(key) && it.state == Verdict::Safe);
            let details =
                format!("{} at {}, whose last backup is {age:.0?} old", device.name, home.name);
            let is_silent = age.unwrap_or(Duration::MAX).min(watched.elapsed()) > limit + SLACK;
            if is_silent && !is_raised {
                bail!(Promise::True.broken("an alert begins with its cause", details));
            }
            let is_fresh = age.is_some_and(|age| age + SLACK < limit && age < watched.elapsed());
            if is_raised && is_safe && is_fresh {
                bail!(Promise::True.broken("an alert ends with its cause", details));
            }
        }
        Ok(())
    }

    /// After a calm, no friend who is there and answers is still said to be written off.
    pub fn check_alerts_at_rest(&self, at: usize, homes: &[Home]) -> Result<()> {
        let Some((file, gateway)) = self.files.get(&at).zip(homes[at].gateway.as_ref()) else {
            return Ok(());
        };
        for friend in gateway.circle.friends().iter().filter(|friend| friend.online) {
            if file.alerts.raised.contains_key(&format!("friend_written_off/{}", friend.home)) {
                let details =
                    format!("{} says that {} is written off", homes[at].name, friend.name);
                bail!(Promise::True.broken("an alert ends with its cause", details));
            }
        }
        Ok(())
    }
}
