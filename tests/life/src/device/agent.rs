//! A device's background agent: the real schedule and keep rules, in virtual time.

use std::{sync::Arc, time::Duration};

use jiff::tz::TimeZone;
use porch_host::clock::Clock;
use porch_state::settings::{Settings, keep::Keep};
use porch_upkeep::{
    schedule::{End, Now, Scheduler, Situation, Step},
    tidying::Tidying,
};
use tokio::{sync::Mutex, time::sleep};

use super::{Device, FOLDERS, tasks::Manner};
use crate::line::Away;

/// The real agent looks every second, which would make a year costly to play.
const LOOK_EVERY: Duration = Duration::from_secs(3600);

impl Device {
    /// The settings of one that backs up all its usual folders.
    pub fn settings(every: Duration, keep: Keep) -> Settings {
        let folders = FOLDERS.map(Into::into).into();
        Settings { folders, every, keep, warn_after: Duration::MAX, ..Settings::default() }
    }

    /// Starts its agent, unless that runs. It ends once the diary says so.
    pub fn start_agent(self: &Arc<Self>, settings: Settings) {
        if self.diary.lock().every.replace(settings.every).is_none() {
            tokio::spawn(self.clone().keep_schedule(settings));
        }
    }

    async fn keep_schedule(self: Arc<Self>, settings: Settings) {
        let (mut scheduler, tidying) = (Scheduler::default(), Arc::default());
        scheduler.set(settings);
        while self.diary.lock().every.is_some() {
            if !self.port.state.borrow().is_asleep {
                self.take_steps(&mut scheduler, &tidying).await;
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn take_steps(
        self: &Arc<Self>,
        scheduler: &mut Scheduler,
        tidying: &Arc<Mutex<Tidying>>,
    ) {
        let (now, zone) = (self.now(), &TimeZone::UTC);
        let situation = Situation { now, zone, is_paused: false, has_skipped: false };
        while let Some(step) = scheduler.next(situation) {
            let Step::BackUp(run) = step else { continue };
            let end = if !self.port.is_present() || self.port.outlet.gateway.lock().is_none() {
                End::Away
            } else if self.back_up(&FOLDERS, Manner::Scheduled).await {
                if let Ok(mut tidying) = tidying.clone().try_lock_owned() {
                    let (device, settings) = (self.clone(), run.settings.clone());
                    tokio::spawn(async move { *tidying = device.tidy(*tidying, &settings).await });
                }
                End::Made
            } else if self.diary.lock().failures.last().is_some_and(|it| it.error.is::<Away>()) {
                End::Away
            } else {
                End::Failed
            };
            return scheduler.ended(&run, end, self.now());
        }
    }

    fn now(&self) -> Now {
        let clock = self.computer.clock;
        Now { unix: clock.wall().as_secs() as i64, uptime: clock.0.elapsed() }
    }
}
