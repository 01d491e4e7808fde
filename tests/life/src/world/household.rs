//! Years of hourly backups, and what they come to at friends' homes.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use porch_owner::report;
use porch_owner::vault::OWN_VAULT;
use porch_state::settings::keep::Keep;
use porch_upkeep::tidying::Tidying;
use tokio::time::sleep;

use super::World;
use crate::device::{Device, FOLDERS, tasks::Manner};

const HOUR: Duration = Duration::from_secs(3600);
/// The hours of a working day in which a document changes. In the others a backup stores nothing.
const BUSY_HOURS: std::ops::Range<u64> = 9..17;

/// The documents that are being worked on, beside photos that never change.
const DOCUMENTS: u64 = 16;
const DOCUMENT_BYTES: u64 = 1000;

/// How things stand at the end of a stretch.
#[derive(Debug, Clone, Copy)]
pub struct Figures {
    pub snapshots: usize,
    /// At friends' homes, with the trash and the grace period: stripes that hold objects, and the
    /// bytes of their blocks.
    pub stripes: usize,
    pub stripe_bytes: u64,
    /// The same for the stripes that carry only notes.
    pub note_stripes: usize,
    pub note_bytes: u64,
    /// Bytes of blocks that were uploaded in the stretch.
    pub sent_bytes: u64,
}

impl World {
    pub(super) async fn back_up_hourly(&mut self, at: usize, days: u64) -> Result<()> {
        let owner = self.homes[at].gateway.as_ref().context("the home is off")?.owner.clone();
        let (device, sent_before) =
            (self.homes[at].device(&self.stage, 0)?, self.homes[at].uplink.0.lock().pushed);
        let (settings, mut tidying) = (Device::settings(HOUR, Keep::OFFERED), Tidying::default());
        for day in 0..days {
            for hour in 0..24 {
                if day % 7 < 5 && BUSY_HOURS.contains(&hour) {
                    device.edit(FOLDERS[1], |folder, dice| {
                        folder.write(dice.roll::<u64>() % DOCUMENTS, DOCUMENT_BYTES, dice)
                    });
                    ensure!(
                        device.back_up(&FOLDERS, Manner::Scheduled).await,
                        "an hourly backup failed"
                    );
                    tidying = device.tidy(tidying, &settings).await;
                }
                sleep(HOUR).await;
            }
            if day % 7 == 6 {
                self.look()?;
            }
        }
        self.look()?;
        let [(stripes, stripe_bytes), (note_stripes, note_bytes)] = self.judge.stored(at);
        let sent_bytes = self.homes[at].uplink.0.lock().pushed - sent_before;
        let snapshots = report::snapshots(&owner, OWN_VAULT)?.len();
        let figures =
            Figures { snapshots, stripes, stripe_bytes, note_stripes, note_bytes, sent_bytes };
        println!("{:?}: {figures:?}", report::status(&owner)?.stored);
        self.stretches.push(figures);
        Ok(())
    }
}
