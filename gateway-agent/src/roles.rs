//! Putting the roles together. The daemon, a rescue and the life simulation all start here.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_circle::{Circle, links::Links};
use porch_holder::Holder;
use porch_host::{Host, catalogue::facts, disk::blocking};
use porch_owner::{Opener, Owner};
use tokio::time::Instant;

/// A power cut loses at most this part of a run's time. So a long run saves only as each hour ends.
const SAVED_PART: u32 = 10;
const SAVES_AN_HOUR_MAX: u32 = 60;
/// However short the policy hour is.
const SAVE_GAP_LEAST: Duration = Duration::from_millis(20);

/// The owner and the holder, and what they stand on.
#[derive(Clone)]
pub struct Roles {
    pub host: Arc<Host>,
    pub circle: Arc<Circle>,
    pub owner: Arc<Owner>,
    pub holder: Arc<Holder>,
}

impl Roles {
    /// Loads them, and brings the catalogue into line with the disk. No worker runs yet.
    pub fn load(host: Arc<Host>, links: Arc<dyn Links>, places: Opener) -> Result<Self> {
        let circle = Arc::new(Circle::load(host.clone(), links)?);
        let owner = Arc::new(Owner::new(host.clone(), circle.clone(), places)?);
        let holder = Arc::new(Holder::new(host.clone(), circle.clone())?);
        circle.attach(Arc::downgrade(&owner) as _, Arc::downgrade(&holder) as _);
        blocking(|| owner.prepare().map(|()| circle.prepare()))?;
        Ok(Self { host, circle, owner, holder })
    }

    /// Runs them until the host stops.
    pub fn start(&self) {
        self.circle.start();
        self.owner.start();
        self.holder.start();
        self.host.keep_running(self.clone().count_hours());
    }

    /// Counts policy hours. They are never caught up: time asleep or switched off is nobody's absence.
    async fn count_hours(self) {
        let (host, started) = (&self.host, Instant::now());
        let (mut changes, mut saved) = (host.changes(), started);
        loop {
            // The length is read again and again, so that a changed setting applies to this hour.
            let hour = host.settings().hour;
            let gap =
                ((saved - started) / SAVED_PART).max(hour / SAVES_AN_HOUR_MAX).max(SAVE_GAP_LEAST);
            let (left, unsaved) =
                (hour.saturating_sub(host.time_in_hour()), gap.saturating_sub(saved.elapsed()));
            if left.is_zero() {
                host.note_outcome("recording history", &self.pass_hour());
                host.wake();
            } else if unsaved.is_zero() {
                host.note_outcome("recording history", &self.save_time());
            } else {
                let _ = tokio::time::timeout(left.min(unsaved), changes.next()).await;
                continue;
            }
            saved = Instant::now();
            tokio::task::yield_now().await;
        }
    }

    fn pass_hour(&self) -> Result<()> {
        self.host.pass_hour();
        self.circle.record_hour();
        self.owner.apply_timeouts()?;
        self.holder.record_hour()?;
        self.save_time()
    }

    /// Saves the running time, and what was observed in it, for the next start to go on from.
    pub fn save_time(&self) -> Result<()> {
        self.host.write_unsynced(|db| {
            self.circle.save_watches(db)?;
            for key in self.host.devices().all().into_keys() {
                self.host.devices().watch(key, |watch| facts::set_watch(db, &key.0, watch))?;
            }
            facts::set(db, facts::INTO_HOUR, &self.host.time_in_hour())?;
            facts::set(db, facts::HOUR, &self.host.hour())
        })
    }
}
