//! Asking the gateway how things stand, such that no page waits for one that is switched off.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use parking_lot::{Condvar, Mutex};
use porch_repo::threads;
use porch_tasks::{device::Device, status::Status};

/// On the home's network a gateway that runs answers much sooner.
const CONNECTING_MAX: Duration = Duration::from_millis(1500);
const ANSWERING_MAX: Duration = Duration::from_secs(12);
/// From away every connection is slow, and the last answer stands in for this long.
const SLOW_ANSWER_LASTS: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Lookout {
    looks: Mutex<Looks>,
    changed: Condvar,
}

#[derive(Default)]
struct Looks {
    /// When the running look began, and whether it has a connection.
    running: Option<(Instant, bool)>,
    last: Option<Look>,
}

struct Look {
    ended: Instant,
    had_connection: bool,
    was_slow: bool,
    outcome: Result<Arc<Status>, String>,
}

impl Lookout {
    /// The status now, or why there is none.
    pub fn status(&'static self, device: &Device) -> Result<Arc<Status>> {
        let mut looks = self.looks.lock();
        if looks.running.is_none() {
            let device = device.clone();
            threads::deep_thread().spawn(move || self.look(&device))?;
            looks.running = Some((Instant::now(), false));
        }
        let began = looks.running.map(|it| it.0);
        while let Some((since, is_connected)) = looks.running.filter(|it| Some(it.0) == began) {
            let end = since + if is_connected { ANSWERING_MAX } else { CONNECTING_MAX };
            if self.changed.wait_until(&mut looks, end).timed_out() {
                break;
            }
        }
        let stands = |it: &&Look| {
            Some(it.ended) >= began
                || it.outcome.is_err()
                || it.was_slow && it.ended.elapsed() < SLOW_ANSWER_LASTS
        };
        let last = looks.last.as_ref().filter(stands).map(|it| it.outcome.clone());
        last.unwrap_or_else(|| Err("the gateway has not answered yet".into()))
            .map_err(|why| anyhow!(why))
    }

    /// Fails at once if the gateway was out of reach at the last look, and still is.
    pub fn check(&'static self, device: &Device) -> Result<()> {
        let looks = self.looks.lock();
        let is_silent = looks.running.is_some_and(|(since, is_connected)| {
            !is_connected && since.elapsed() >= CONNECTING_MAX
        });
        let has_failed =
            looks.last.as_ref().is_some_and(|it| it.outcome.is_err() && !it.had_connection);
        drop(looks);
        if is_silent || has_failed { self.status(device).map(drop) } else { Ok(()) }
    }

    fn look(&self, device: &Device) {
        let (began, mut took) = (Instant::now(), None);
        let outcome = Status::through(device, || {
            let gateway = device.connect()?;
            took = Some(began.elapsed());
            self.looks.lock().running.iter_mut().for_each(|it| it.1 = true);
            self.changed.notify_all();
            Ok(gateway)
        });
        let outcome = outcome.map(Arc::new).map_err(|error| format!("{error:#}"));
        let (had_connection, was_slow) = (took.is_some(), took >= Some(CONNECTING_MAX));
        *self.looks.lock() = Looks {
            running: None,
            last: Some(Look { ended: Instant::now(), had_connection, was_slow, outcome }),
        };
        self.changed.notify_all();
    }
}
