//! What the servers and workers share. Each submodule keeps the state of one subject in memory.

pub mod arrivals;
pub mod circle;
pub mod copies;
pub mod demand;
pub mod devices;
pub mod holding;
pub mod intake;
pub mod lender;
pub mod odds;
pub mod peer;
pub mod unrecorded;
pub mod uplink;
pub mod worker;

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
};

use anyhow::{Result, bail};
use parking_lot::{Mutex, RwLock};
use porch_core::ids::Stamp;
use porch_network::Network;
use rusqlite::Connection;
use tokio::sync::{Notify, watch};

use self::{
    arrivals::Arrivals, circle::Circle, copies::Copies, demand::Demand, devices::Devices,
    holding::Holding, intake::Intake, odds::Odds, unrecorded::Unrecorded, uplink::Pause,
    worker::Changes,
};
use crate::{
    base::{
        clock::{self, Now},
        disk::blocking,
    },
    catalogue::{self, Catalogue, facts},
    home::{
        buffer::Shares, config_file, folder::StateFolder, identity::Identity, settings::Settings,
    },
    storage::Storage,
};

/// A running gateway.
///
/// The catalogue's lock may be held while taking any other here, never the other way round.
pub struct Gateway {
    pub folder: StateFolder,
    pub identity: Identity,
    pub catalogue: Catalogue,
    pub storage: Storage,
    pub network: Network,
    pub lan_address: SocketAddr,
    pub http_address: SocketAddr,
    pub circle: Circle,
    pub devices: Devices,
    pub intake: Intake,
    pub arrivals: Arrivals,
    pub holding: Holding,
    pub demand: Demand,
    pub pause: Pause,
    pub odds: Odds,
    pub copies: Copies,
    pub unrecorded: Unrecorded,
    /// The last stamp from before this run.
    pub started: Stamp,
    /// Rung when the catalogue turns out to be damaged, so that the daemon rebuilds it.
    pub damaged: Notify,
    settings: RwLock<Arc<Settings>>,
    hour: AtomicU64,
    stamp: AtomicU64,
    series: AtomicU64,
    recovered: AtomicBool,
    problems: Mutex<BTreeMap<&'static str, String>>,
    changed: watch::Sender<()>,
}

/// What the daemon has opened before there is a gateway.
pub struct Parts {
    pub folder: StateFolder,
    pub identity: Identity,
    pub settings: Settings,
    pub catalogue: Catalogue,
    pub storage: Storage,
    pub network: Network,
    pub lan_address: SocketAddr,
    pub http_address: SocketAddr,
}

impl Gateway {
    /// Loads the circle and the devices, and takes up the clocks where they stopped.
    pub fn new(parts: Parts) -> Result<Self> {
        let Parts {
            folder,
            identity,
            settings,
            catalogue,
            storage,
            network,
            lan_address,
            http_address,
        } = parts;
        let (hour, stamp, recovered) = catalogue.read(|db| {
            let recovered = facts::get::<Stamp>(db, facts::RECOVERED)?.is_some();
            Ok((facts::get(db, facts::HOUR)?, facts::get(db, facts::LAST_STAMP)?, recovered))
        })?;
        let witnessed = storage.witnessed().map(|stamp| stamp.0);
        if recovered && witnessed > stamp {
            bail!(catalogue::Damage("it is older than the files in the storage folder".to_owned()));
        }
        // A rebuilt catalogue goes on from the stamps of the one before it, whatever the clock says.
        let stamp =
            stamp.max(witnessed.filter(|it| Stamp(*it).epoch() == identity.certificate.epoch));
        let changed = watch::Sender::new(());
        Ok(Self {
            circle: catalogue
                .read(|db| Circle::load(&folder, identity.certificate, db, &changed))?,
            devices: catalogue.read(|db| Devices::load(&folder, db, &changed))?,
            intake: Intake::new(&changed),
            arrivals: Arrivals::new(&changed),
            holding: Holding::new(&changed),
            demand: Demand::new(&changed),
            pause: Pause::load(&folder),
            odds: catalogue.read(Odds::load)?,
            copies: catalogue.read(Copies::load)?,
            unrecorded: Unrecorded::default(),
            started: Stamp(stamp.unwrap_or(0)),
            series: AtomicU64::new(rand::random()),
            damaged: Notify::new(),
            settings: RwLock::new(Arc::new(settings)),
            hour: AtomicU64::new(hour.unwrap_or(0)),
            stamp: AtomicU64::new(stamp.unwrap_or(0)),
            recovered: AtomicBool::new(recovered),
            problems: Mutex::default(),
            changed,
            folder,
            identity,
            catalogue,
            storage,
            network,
            lan_address,
            http_address,
        })
    }

    /// The settings in force.
    pub fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    /// Reads the settings again, and applies those that can change while running.
    pub fn reload(&self) -> Result<()> {
        let settings = Arc::new(config_file::load(&self.folder)?);
        let before = std::mem::replace(&mut *self.settings.write(), settings.clone());
        uplink::apply(self);
        let room = |settings: &Settings| (settings.keep, settings.buffer, settings.quota);
        if room(&before) != room(&settings) {
            self.circle.greet_all();
        }
        self.wake();
        Ok(())
    }

    /// How the buffer is divided.
    pub fn shares(&self) -> Shares {
        Shares::of(self.settings().buffer)
    }

    /// Queries the catalogue.
    pub fn read<T>(&self, query: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.catalogue.read(query).inspect_err(|error| self.check_damage(error))
    }

    /// Changes the catalogue durably, and wakes the workers if anything changed.
    pub fn write<T>(&self, change: impl FnOnce(&Connection, Now) -> Result<T>) -> Result<T> {
        let outcome = self.catalogue.write(|db| {
            let before = db.total_changes();
            let outcome = change(db, self.now())?;
            if db.total_changes() != before {
                facts::set(db, facts::LAST_STAMP, &self.stamp.load(SeqCst))?;
                self.wake();
            }
            Ok(outcome)
        });
        outcome.inspect_err(|error| self.check_damage(error))
    }

    /// The same for a change that adds one of this home's files to the storage folder.
    pub fn write_with_file(
        &self,
        change: impl FnOnce(&Connection, Now) -> Result<()>,
    ) -> Result<()> {
        let stamp = self.write(|db, now| {
            change(db, now)?;
            facts::set(db, facts::LAST_STAMP, &now.stamp).map(|()| now.stamp)
        })?;
        blocking(|| self.storage.witness(stamp));
        Ok(())
    }

    /// Changes the catalogue in a way that may be lost in a power cut, and wakes nobody.
    pub fn jot<T>(&self, change: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let outcome = self.catalogue.write_unsynced(|db| {
            let before = db.total_changes();
            let outcome = change(db)?;
            if db.total_changes() != before {
                facts::set(db, facts::LAST_STAMP, &self.stamp.load(SeqCst))?;
            }
            Ok(outcome)
        });
        outcome.inspect_err(|error| self.check_damage(error))
    }

    /// The time, with a stamp later than all before it.
    pub fn now(&self) -> Now {
        let (epoch, wall) = (self.identity.certificate.epoch, clock::wall());
        let next =
            |last: u64| Stamp(last).next(epoch, wall.as_millis().try_into().unwrap_or(u64::MAX));
        let (Ok(last) | Err(last)) =
            self.stamp.fetch_update(SeqCst, SeqCst, |last| Some(next(last).0));
        Now {
            stamp: next(last),
            hour: self.hour(),
            unix: wall.as_secs(),
            series: self.series.load(SeqCst),
        }
    }

    /// Numbers later stripes in a new series, because a copy of this gateway may know the old one.
    pub fn change_series(&self) {
        self.series.store(rand::random(), SeqCst);
    }

    /// Makes all later stamps pass one that this gateway made before it lost its catalogue.
    pub fn observe(&self, stamp: Stamp) {
        if stamp.epoch() == self.identity.certificate.epoch {
            self.stamp.fetch_max(stamp.0, SeqCst);
        }
    }

    /// The policy hour.
    pub fn hour(&self) -> u64 {
        self.hour.load(SeqCst)
    }

    /// Starts the next policy hour.
    pub fn pass_hour(&self) -> u64 {
        self.hour.fetch_add(1, SeqCst) + 1
    }

    /// Whether the catalogue has been filled from the disk and from friends.
    pub fn is_recovered(&self) -> bool {
        self.recovered.load(SeqCst)
    }

    /// Opens the vaults, once the catalogue is filled.
    pub fn set_recovered(&self) {
        self.recovered.store(true, SeqCst);
        self.wake();
    }

    /// Makes every worker look again.
    pub fn wake(&self) {
        self.changed.send_replace(());
    }

    /// A way to wait for the next change.
    pub fn changes(&self) -> Changes {
        Changes::new(self.changed.subscribe())
    }

    /// Waits until `look` finds what it looks for.
    pub async fn until<T>(&self, mut look: impl FnMut() -> Result<Option<T>>) -> Result<T> {
        let mut changes = self.changes();
        loop {
            if let Some(found) = look()? {
                return Ok(found);
            }
            changes.next().await;
        }
    }

    /// Shows a job's failure in `status` until it succeeds, and logs it once.
    pub fn note_outcome(&self, job: &'static str, outcome: &Result<()>) {
        let mut problems = self.problems.lock();
        let Err(error) = outcome else { return drop(problems.remove(job)) };
        let problem = porch_core::text::printable(&format!("{job}: {error:#}"));
        if problems.insert(job, problem.clone()).as_ref() != Some(&problem) {
            tracing::warn!("{problem}");
        }
    }

    /// The jobs that are failing, and why.
    pub fn problems(&self) -> Vec<String> {
        self.problems.lock().values().cloned().collect()
    }

    /// Has the catalogue rebuilt, if `error` says that it is damaged.
    pub fn check_damage(&self, error: &anyhow::Error) {
        if catalogue::is_damage(error) {
            tracing::error!("{}", porch_core::text::printable(&format!("{error:#}")));
            self.damaged.notify_one();
        }
    }
}
