//! The owner, and what it keeps in memory. Each submodule is the state of one subject.

pub mod ages;
pub mod arrivals;
pub mod auto_code;
pub mod copies;
pub mod demand;
pub mod intake;
pub mod speed;
pub mod unrecorded;

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use anyhow::Result;
use porch_circle::Circle;
use porch_host::Host;
use tokio::sync::Semaphore;

use self::{
    ages::Ages,
    arrivals::Arrivals,
    auto_code::Odds,
    copies::{Copies, Opener},
    demand::Demand,
    intake::Intake,
    speed::Speed,
    unrecorded::Unrecorded,
};
use crate::files::Files;

/// A gateway as the owner of its home's data.
pub struct Owner {
    pub(crate) host: Arc<Host>,
    pub(crate) circle: Arc<Circle>,
    pub(crate) files: Files,
    pub(crate) intake: Intake,
    pub(crate) arrivals: Arrivals,
    pub(crate) demand: Demand,
    pub(crate) copies: Copies,
    pub(crate) ages: Ages,
    news: AtomicU64,
    pub(crate) odds: Odds,
    pub(crate) speed: Speed,
    pub(crate) unrecorded: Unrecorded,
    /// One drill at a time, so that they cannot fill the disk or the downlink.
    pub(crate) drills: Semaphore,
}

impl Owner {
    /// Why nothing that this gateway stores can leave the house. A bucket needs no circle.
    pub fn shut_out(&self) -> Option<String> {
        match self.copies.all().iter().any(|it| it.copy.is_outside) {
            true => self.circle.superseded(),
            false => self.circle.shut_out(),
        }
    }

    /// Nothing is happening yet.
    pub fn new(host: Arc<Host>, circle: Arc<Circle>, places: Opener) -> Result<Self> {
        Ok(Self {
            files: Files::new(host.clone()),
            intake: Intake::new(host.changed()),
            arrivals: Arrivals::new(host.changed()),
            demand: Demand::new(host.changed()),
            copies: Copies::load(&host, places)?,
            ages: host.read(Ages::load)?,
            news: AtomicU64::new(0),
            odds: host.read(Odds::load)?,
            speed: host.read(Speed::load)?,
            unrecorded: Unrecorded::default(),
            drills: Semaphore::new(1),
            host,
            circle,
        })
    }

    /// Counts what has happened that a person may have to hear of at once.
    pub fn news(&self) -> u64 {
        self.news.load(Relaxed)
    }

    pub(crate) fn note_news(&self) {
        self.news.fetch_add(1, Relaxed);
        self.host.wake();
    }
}
