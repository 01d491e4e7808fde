//! The worker that finds the members who relay for this home's devices.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use porch_circle::tunnel;
use porch_core::{ids::PublicKey, limits};
use porch_host::{transfer::within, worker::Worker};

use crate::{away, desk::Desk};

/// Enough for a dial and two small exchanges, and the pause after a failure.
const PATIENCE: Duration = Duration::from_secs(30);

/// Asks each every policy hour, since it may have been upgraded or set otherwise.
#[derive(Default)]
pub struct Asker {
    due: BTreeMap<PublicKey, Instant>,
}

impl Worker for Asker {
    type Role = Desk;
    const NAME: &'static str = "finding relays for devices";
    const PAUSE: Duration = Duration::from_secs(1);

    async fn step(&mut self, desk: &Arc<Desk>) -> Result<()> {
        let (host, settings) = (&desk.owner.host, desk.owner.host.settings());
        if !settings.away_devices {
            self.due.clear();
            return Ok(());
        }
        self.due.retain(|_, due| *due > Instant::now());
        let mut found = 0;
        for (friend, _) in away::candidates(&desk.owner, &desk.network) {
            if !friend.online || found == limits::DEVICE_RELAYS_MAX {
                break;
            }
            if let Entry::Vacant(due) = self.due.entry(friend.key) {
                let asking = tunnel::is_offered_by(&desk.owner.circle, friend.home);
                let answer = within(PATIENCE, asking).await.ok();
                let pause = answer.map_or(PATIENCE.min(settings.hour), |_| settings.hour);
                due.insert(Instant::now() + pause);
                if let Some(is_willing) = answer {
                    desk.away.set_willing(host, friend.key, is_willing)?;
                }
            }
            found += usize::from(desk.away.is_willing(friend.key));
        }
        Ok(())
    }
}
