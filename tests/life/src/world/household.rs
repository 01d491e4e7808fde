//! Years of hourly backups, and what they come to at friends' homes.

use std::time::Duration;

use anyhow::{Context, Result};
use porch_owner::report;
use tokio::time::sleep;

use super::World;
use crate::device::Manner;

const HOUR: Duration = Duration::from_secs(3600);
/// The hours of a working day in which a document changes. In the others a backup stores nothing.
const BUSY_HOURS: std::ops::Range<u64> = 9..17;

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
        let (sent_before, mut snapshots) = (self.homes[at].uplink.0.lock().pushed, 0);
        for day in 0..days {
            for hour in 0..24 {
                let device = &mut self.devices[at];
                if day % 7 < 5 && BUSY_HOURS.contains(&hour) {
                    device.edit(&self.stage.dice);
                    device.back_up(&owner).await?;
                    snapshots = device.forget_by_rules(&owner)?;
                    self.backups += 1;
                }
                if day % 7 < 5 && hour == BUSY_HOURS.start {
                    device.prune(&owner, Manner::Unasked).await?;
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
        let figures =
            Figures { snapshots, stripes, stripe_bytes, note_stripes, note_bytes, sent_bytes };
        println!("{:?}: {figures:?}", report::status(&owner)?.verdict);
        self.stretches.push(figures);
        Ok(())
    }
}
