//! One gateway's folders, catalogue, clocks and tasks.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use anyhow::{Result, bail};
use parking_lot::{Mutex, RwLock};
use porch_core::{ids::Stamp, limits};
use rusqlite::Connection;
use tokio::{sync::Notify, task::JoinSet, time::Instant};

use crate::{
    catalogue::{self, Catalogue, Migrations, facts},
    clock::{Clock, Now, SystemClock},
    devices::Devices,
    dice::Dice,
    disk::blocking,
    home::{
        buffer::{self, Shares},
        folder::StateFolder,
        identity::Identity,
        settings::Settings,
    },
    signal::{Listener, Signal},
    storage::Storage,
};

/// What a gateway is handed, real in the daemon and virtual in a simulation.
pub struct Surroundings {
    pub clock: Arc<dyn Clock>,
    pub dice: Dice,
    /// Bytes of objects that fill a stripe; at most [`limits::STRIPE_BYTES_MAX`].
    pub stripe_bytes: u64,
}

impl Surroundings {
    /// Those of the machine.
    pub fn real() -> Self {
        Self {
            clock: Arc::new(SystemClock),
            dice: Dice::system(),
            stripe_bytes: limits::STRIPE_BYTES_MAX,
        }
    }
}

/// What the roles of a running gateway share.
///
/// The catalogue's lock may be held while taking any other, never the other way round.
pub struct Host {
    folder: StateFolder,
    identity: Identity,
    catalogue: Catalogue,
    storage: Storage,
    devices: Devices,
    dice: Dice,
    stripe_bytes: u64,
    started: Stamp,
    damaged: Notify,
    changed: Signal,
    clock: Arc<dyn Clock>,
    settings: RwLock<Arc<Settings>>,
    settings_edits: AtomicU64,
    hour: AtomicU64,
    /// What earlier runs had of this hour, and when this run's part of it began.
    into_hour: Mutex<(Duration, Instant)>,
    stamp: AtomicU64,
    series: AtomicU64,
    recovered: AtomicBool,
    problems: Mutex<BTreeMap<&'static str, String>>,
    /// `None` once the host has stopped.
    tasks: Mutex<Option<JoinSet<()>>>,
    failed: Arc<Notify>,
}

/// Tells a task that something may have changed since it last looked.
pub struct Changes {
    changed: Listener,
    clock: Arc<dyn Clock>,
    last: Instant,
}

impl Changes {
    /// Waits for a change, or a while.
    pub async fn next(&mut self) {
        let tick = self.clock.tick(self.last.elapsed());
        if tokio::time::timeout(tick, self.changed.next()).await.is_ok() {
            self.last = Instant::now();
        }
    }
}

/// Rings when the task that has it ends, in whatever way.
struct Alarm(Arc<Notify>);

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}

impl Host {
    /// Opens a state folder that this process has to itself, and takes up the clocks where they
    /// stopped. A storage folder that was in use and is now empty needs `accept_empty_storage`.
    pub fn open(
        folder: &StateFolder,
        migrations: Migrations<'static>,
        settings: Settings,
        accept_empty_storage: bool,
        Surroundings { clock, dice, stripe_bytes }: Surroundings,
    ) -> Result<Self> {
        let (identity, opened) = (Identity::load(folder)?, Instant::now());
        let catalogue = Catalogue::open(&folder.catalogue(), migrations)?;
        let storage =
            Storage::open(folder, settings.storage_path.as_deref(), accept_empty_storage)?;
        let (hour, stamp, recovered) = catalogue.read(|db| {
            let recovered = facts::get::<Stamp>(db, facts::RECOVERED)?.is_some();
            Ok((facts::get(db, facts::HOUR)?, facts::get(db, facts::LAST_STAMP)?, recovered))
        })?;
        let into_hour = catalogue.read(|db| facts::get(db, facts::INTO_HOUR))?;
        let last_change = storage.last_change().map(|stamp| stamp.0);
        if recovered && last_change > stamp {
            bail!(catalogue::Damage("it is older than the files in the storage folder".to_owned()));
        }
        // A rebuilt catalogue goes on from the stamps of the one before it, whatever the clock says.
        let stamp =
            stamp.max(last_change.filter(|it| Stamp(*it).epoch() == identity.certificate.epoch));
        let changed = Signal::default();
        Ok(Self {
            folder: folder.clone(),
            devices: catalogue.read(|db| Devices::load(folder, db, &changed))?,
            started: Stamp(stamp.unwrap_or(0)),
            damaged: Notify::new(),
            settings: RwLock::new(Arc::new(settings)),
            settings_edits: AtomicU64::new(0),
            hour: AtomicU64::new(hour.unwrap_or(0)),
            into_hour: Mutex::new((into_hour.unwrap_or_default(), opened)),
            stamp: AtomicU64::new(stamp.unwrap_or(0)),
            series: AtomicU64::new(dice.roll()),
            recovered: AtomicBool::new(recovered),
            problems: Mutex::default(),
            tasks: Mutex::new(Some(JoinSet::new())),
            failed: Arc::default(),
            stripe_bytes: stripe_bytes.min(limits::STRIPE_BYTES_MAX),
            identity,
            catalogue,
            storage,
            dice,
            changed,
            clock,
        })
    }

    /// The state folder.
    pub fn folder(&self) -> &StateFolder {
        &self.folder
    }

    /// This gateway's keys and certificate.
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// The storage folder.
    pub fn storage(&self) -> &Storage {
        &self.storage
    }

    /// The paired devices.
    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    /// The only source of randomness that a role may use.
    pub fn dice(&self) -> &Dice {
        &self.dice
    }

    /// Bytes of objects that fill a stripe.
    pub fn stripe_bytes(&self) -> u64 {
        self.stripe_bytes
    }

    /// The last stamp from before this run.
    pub fn started(&self) -> Stamp {
        self.started
    }

    /// Rung when anything changed that a worker may act on.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Runs a task until it ends or the host stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(tasks) = &mut *self.tasks.lock() {
            while tasks.try_join_next().is_some() {}
            tasks.spawn(task);
        }
    }

    /// The same for a task that must never end.
    pub fn keep_running(&self, task: impl Future<Output = ()> + Send + 'static) {
        let alarm = Alarm(self.failed.clone());
        self.spawn(async move {
            let _alarm = alarm;
            task.await;
        });
    }

    /// Resolves if such a task does end, which only a bug can cause.
    pub async fn failed(&self) {
        self.failed.notified().await;
    }

    /// Ends every task, at the point where it next waits.
    pub fn stop(&self) {
        let tasks = self.tasks.lock().take();
        drop(tasks);
    }

    /// The wall clock in Unix seconds.
    pub fn unix(&self) -> u64 {
        self.clock.wall().as_secs()
    }

    /// The settings in force.
    pub fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    /// Puts other settings in force, and gives those before them.
    pub fn replace_settings(&self, settings: Settings) -> Arc<Settings> {
        let before = std::mem::replace(&mut *self.settings.write(), Arc::new(settings));
        self.note_edit();
        before
    }

    /// Notes that something else of the profile has changed.
    pub fn note_edit(&self) {
        self.settings_edits.fetch_add(1, SeqCst);
        self.wake();
    }

    /// Counts this run's changes of the settings, the devices, the quotas and the copies.
    pub fn edits(&self) -> u64 {
        self.settings_edits.load(SeqCst) + self.devices.edits()
    }

    /// How the buffer is divided.
    pub fn shares(&self) -> Shares {
        Shares::of(self.settings().buffer.unwrap_or(buffer::AUTO_BYTES), self.stripe_bytes)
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
        blocking(|| self.storage.note_change(stamp));
        Ok(())
    }

    /// Changes the catalogue in a way that may be lost in a power cut, and wakes nobody.
    pub fn write_unsynced<T>(&self, change: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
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
        let (epoch, wall) = (self.identity.certificate.epoch, self.clock.wall());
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
        self.series.store(self.dice.roll(), SeqCst);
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

    /// The running time since that hour began, over all restarts.
    pub fn time_in_hour(&self) -> Duration {
        let (earlier, since) = *self.into_hour.lock();
        earlier + since.elapsed()
    }

    /// Starts the next policy hour.
    pub fn pass_hour(&self) -> u64 {
        *self.into_hour.lock() = (Duration::ZERO, Instant::now());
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
        self.changed.ring();
    }

    /// A way to wait for the next change.
    pub fn changes(&self) -> Changes {
        Changes { changed: self.changed.listen(), clock: self.clock.clone(), last: Instant::now() }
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

    /// Reads the whole catalogue, to find the damage that no query trips on.
    pub fn check_catalogue(&self) -> Result<()> {
        self.catalogue.check().inspect_err(|error| self.check_damage(error))
    }

    /// Keeps space on both disks for `data` bytes, in case something else fills them.
    pub fn set_space_aside(&self, data: u64) {
        self.catalogue.set_space_aside();
        self.storage.set_space_aside(data);
    }

    /// Resolves when the catalogue turns out to be damaged, so that the daemon rebuilds it.
    pub async fn damaged(&self) {
        self.damaged.notified().await;
    }

    fn check_damage(&self, error: &anyhow::Error) {
        if catalogue::is_damage(error) {
            tracing::error!("{}", porch_core::text::printable(&format!("{error:#}")));
            self.damaged.notify_one();
        }
    }
}
