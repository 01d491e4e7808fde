//! One home: its state folder, and the real roles that run on it.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use parking_lot::MutexGuard;
use porch_circle::{Circle, join, links::Links, uplink};
use porch_control::status::Status;
use porch_core::{ids::HomeId, keys::SecretKey, phrase::Phrase};
use porch_gateway::{
    report::{answer, raised::Memory},
    roles::Roles,
    schema::MIGRATIONS,
};
use porch_holder::Holder;
use porch_host::{
    Host, Surroundings,
    clock::Clock,
    dice::Dice,
    home::{
        copies::Listed,
        create::{self, Recovered},
        folder::StateFolder,
        identity::Identity,
        roster,
        settings::Settings,
    },
};
use porch_owner::{Owner, report};
use porch_repo::cipher::{Cipher, MasterKey};
use porch_state::settings::keep::Keep;
use tokio::time::Instant;

use crate::{
    device::Device,
    lender::Lender,
    line::Outlet,
    net::{Net, Uplink},
    records::Records,
    shelf::Shelves,
};

/// A 128th of the real size, as the buffer is.
pub const STRIPE_BYTES: u64 = 256 << 10;
/// What a home allows a friend when a story sets no limit.
pub const AMPLE_BYTES: u64 = 1000 * STRIPE_BYTES;
/// The wall clock when every story begins.
const BEGINNING: Duration = Duration::from_secs(1_800_000_000);

/// tokio's paused clock, which leaps to the next timer whenever every task waits.
#[derive(Clone, Copy)]
pub struct VirtualClock(pub Instant);

impl Clock for VirtualClock {
    fn wall(&self) -> Duration {
        BEGINNING + self.0.elapsed()
    }

    /// Longer than the hour, which wakes everything anyway. So a timer of seconds may take an hour.
    fn tick(&self, _: Duration) -> Duration {
        Duration::from_secs(3700)
    }
}

/// What all homes share.
pub struct Stage {
    pub clock: VirtualClock,
    pub dice: Dice,
    pub net: Net,
}

pub struct Gateway {
    pub host: Arc<Host>,
    pub circle: Arc<Circle>,
    pub owner: Arc<Owner>,
    pub holder: Arc<Holder>,
    address: String,
}

impl Gateway {
    fn start(stage: &Stage, folder: &Path, address: String, home: &Home) -> Result<Self> {
        let dice = Dice::seeded(stage.dice.roll());
        let surroundings =
            Surroundings { clock: Arc::new(stage.clock), dice, stripe_bytes: STRIPE_BYTES };
        // No gateway is started while its disk is away, so an empty storage folder is a new disk.
        let host =
            Host::open(&state(folder), MIGRATIONS, home.settings.clone(), true, surroundings)?;
        let port = stage.net.plug(&address, host.identity().certificate.gateway, &home.uplink);
        let roles = Roles::load(Arc::new(host), Arc::new(port), home.shelves.opener())?;
        roles.start();
        let Roles { host, circle, owner, holder } = roles;
        Ok(Self { host, circle, owner, holder, address })
    }

    /// What it tells people, beside these `alerts`.
    pub fn status(&self, alerts: &Memory) -> Result<Status> {
        let mut status = report::status(&self.owner)?;
        self.holder.add_to(&mut status)?;
        answer::add_to(&self.host, &self.circle, alerts, &mut status).map(|()| status)
    }

    /// As a power cut. It returns once every file is closed.
    async fn stop(self, stage: &Stage) {
        stage.net.unplug(&self.address);
        let host = Arc::downgrade(&self.host);
        self.host.stop();
        drop(self);
        while host.strong_count() > 0 {
            tokio::task::yield_now().await;
        }
    }
}

pub struct Home {
    pub name: String,
    pub phrase: Phrase,
    pub id: HomeId,
    /// That of its latest gateway.
    pub epoch: u16,
    pub settings: Settings,
    pub uplink: Uplink,
    pub address: String,
    pub gateway: Option<Gateway>,
    /// A copy of it that runs too.
    pub twin: Option<Gateway>,
    pub outlet: Arc<Outlet>,
    pub devices: Vec<Arc<Device>>,
    pub lenders: Vec<Lender>,
    pub shelves: Shelves,
    /// How many folders have been lent.
    pub lent_folders: usize,
    /// How long its gateways have run, and since when the present one has.
    running: (Duration, Option<Instant>),
    /// Those that were replaced.
    former_devices: Vec<Arc<Device>>,
    folder: PathBuf,
}

impl Home {
    /// A new home that is off and alone.
    pub fn found(stage: &Stage, root: &Path, number: usize) -> Result<Self> {
        let (name, phrase) = (format!("home{number}"), Phrase::from_entropy(stage.dice.roll()));
        let key = SecretKey::from_seed(&stage.dice.roll());
        let identity = Identity::certify(&phrase, key, 1, stage.clock.wall().as_secs());
        let folder = root.join(&name);
        create::save_home(&state(&folder), &identity, &roster::found(&identity, name.clone())?)?;
        let mut settings = Settings::defaults()?;
        settings.local_copy = Some(0);
        (settings.buffer, settings.keep, settings.quota) =
            (Some(16 * STRIPE_BYTES), 2 * AMPLE_BYTES, Some(AMPLE_BYTES));
        let cipher = Cipher::new(&MasterKey::from_bytes(&phrase.vault_key()));
        Ok(Self {
            outlet: Arc::new(Outlet { gateway: None.into(), records: Default::default(), cipher }),
            devices: Vec::new(),
            lenders: Vec::new(),
            shelves: Shelves::default(),
            lent_folders: 0,
            running: (Duration::ZERO, None),
            former_devices: Vec::new(),
            address: name.clone(),
            name,
            id: phrase.home(),
            epoch: 1,
            phrase,
            settings,
            uplink: Uplink::default(),
            gateway: None,
            twin: None,
            folder,
        })
    }

    pub fn is_burnt(&self) -> bool {
        !self.folder.exists()
    }

    /// The folders in which it keeps friends' blocks.
    pub fn block_stores(&self) -> Vec<PathBuf> {
        let storages =
            [self.storage(), self.beside("twin").join("storage"), self.beside("unmounted")];
        let lent = (0..self.lent_folders).map(|number| self.lent_folder(number));
        storages.into_iter().map(|storage| storage.join("blocks")).chain(lent).collect()
    }

    pub fn storage(&self) -> PathBuf {
        self.folder.join("storage")
    }

    pub fn lent_folder(&self, number: usize) -> PathBuf {
        self.beside(&format!("lent{number}"))
    }

    /// Whether its gateway has had a storage disk, and that is away.
    pub fn lacks_storage(&self) -> bool {
        self.beside("unmounted").exists()
    }

    /// Whether its gateway runs, and every place that may have blocks is there.
    pub fn is_all_there(&self) -> bool {
        self.gateway.is_some()
            && !self.lacks_storage()
            && self.lenders.iter().all(|it| it.is_awake || it.folder.is_none())
    }

    /// For how long its gateways have run.
    pub fn running_time(&self) -> Duration {
        self.running.0 + self.running.1.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Each lending laptop that is awake finds the gateway.
    pub fn connect_lenders(&mut self) -> Result<()> {
        let Some(Gateway { host, holder, .. }) = &self.gateway else { return Ok(()) };
        for (number, lender) in
            self.lenders.iter_mut().enumerate().filter(|(_, it)| it.folder.is_some())
        {
            if host.devices().name(lender.key).is_err() {
                host.devices().pair(lender.key, format!("lender{number}"), Default::default())?;
            }
            lender.connect(holder)?;
        }
        Ok(())
    }

    pub fn switch_on(&mut self, stage: &Stage) -> Result<()> {
        if self.gateway.is_none() && !self.is_burnt() && !self.lacks_storage() {
            let gateway = Gateway::start(stage, &self.folder, self.address.clone(), self)?;
            let Gateway { host, circle, owner, holder, .. } = &gateway;
            let (host, circle, owner, holder) =
                (host.clone(), circle.clone(), owner.clone(), holder.clone());
            *self.outlet.gateway.lock() = Some(Roles { host, circle, owner, holder });
            self.gateway = Some(gateway);
            self.running.1 = Some(Instant::now());
            self.pair_devices()?;
            self.connect_lenders()?;
        }
        Ok(())
    }

    pub fn records(&self) -> MutexGuard<'_, Records> {
        self.outlet.records.lock()
    }

    /// The device of that number, which is bought if need be.
    pub fn device(&mut self, stage: &Stage, number: usize) -> Result<Arc<Device>> {
        while self.devices.len() <= number {
            let name = format!("laptop{}", self.devices.len());
            self.devices.push(Arc::new(Device::new(stage, self, name)));
            self.pair_devices()?;
        }
        Ok(self.devices[number].clone())
    }

    /// A new device takes over the name, the files and the schedule of `old`, which is revoked.
    pub fn replace(&mut self, stage: &Stage, old: &Arc<Device>, is_heir: bool) -> Result<()> {
        let new = Arc::new(Device::new(stage, self, old.name.clone()));
        if let Some(gateway) = self.gateway.as_ref().filter(|_| is_heir) {
            let (former, heir) = (old.port.key, new.port.key);
            porch_owner::vault::news::set_heir(&gateway.owner, former, Some(heir))?;
            let mut records = self.records();
            records
                .snapshots
                .values_mut()
                .filter(|it| it.device == former)
                .for_each(|it| it.device = heir);
        }
        new.folders.lock().clone_from(&old.folders.lock());
        if let Some(every) = old.diary.lock().every.take() {
            new.start_agent(Device::settings(every, Keep::OFFERED));
        }
        old.port.change(|state| state.ended = u64::MAX);
        *self.devices.iter_mut().find(|it| Arc::ptr_eq(it, old)).unwrap() = new;
        self.former_devices.push(old.clone());
        self.pair_devices()
    }

    /// As people do at once with a gateway that does not know their devices.
    fn pair_devices(&self) -> Result<()> {
        let Some(known) = self.gateway.as_ref().map(|it| it.host.devices()) else { return Ok(()) };
        let mut former = self.former_devices.iter().map(|it| it.port.key);
        former
            .try_for_each(|key| known.name(key).map_or(Ok(()), |name| known.revoke(key, name)))?;
        for device in self.devices.iter().filter(|it| known.name(it.port.key).is_err()) {
            known.pair(device.port.key, device.name.clone(), Default::default())?;
        }
        Ok(())
    }

    pub async fn switch_off(&mut self, stage: &Stage) {
        self.running = (self.running_time(), None);
        self.lenders.iter_mut().for_each(Lender::fall_silent);
        self.outlet.gateway.lock().take();
        self.devices.iter().for_each(|device| device.diary.lock().free_since = None);
        if let Some(gateway) = self.gateway.take() {
            gateway.stop(stage).await;
        }
    }

    /// Its provider gives it an address that it never had.
    pub fn renumber(&mut self, stage: &Stage) {
        let new = format!("{}'", self.address);
        stage.net.renumber(&std::mem::replace(&mut self.address, new), &self.address);
        if let Some(gateway) = &mut self.gateway {
            gateway.address.clone_from(&self.address);
            gateway.host.wake();
        }
    }

    pub fn change(&mut self, change: impl FnOnce(&mut Settings)) {
        change(&mut self.settings);
        if let Some(gateway) = &self.gateway {
            uplink::change_settings(&gateway.circle, self.settings.clone());
        }
    }

    /// A fire takes its copies too.
    pub async fn burn(&mut self, stage: &Stage) -> Result<()> {
        self.switch_off(stage).await;
        self.end_twin(stage).await?;
        self.lenders.clear();
        self.settings.keep = 2 * AMPLE_BYTES;
        (0..self.lent_folders).try_for_each(|number| remove(&self.lent_folder(number)))?;
        remove(&self.beside("unmounted"))?;
        remove(&self.beside("image")).and(remove(&self.folder))
    }

    /// Brings a burnt home back from its phrase and a friend. `false` if that friend refuses.
    pub async fn recover(&mut self, stage: &Stage, friend: &Gateway) -> Result<bool> {
        let (key, friends_key) =
            (SecretKey::from_seed(&stage.dice.roll()), friend.host.identity().certificate.gateway);
        let port = stage.net.plug(&self.address, key.public(), &self.uplink);
        port.call(friends_key, vec![friend.address.clone()]).await?;
        let recovered =
            join::recover(&port, (key, friends_key), &self.phrase, stage.clock.wall().as_secs())
                .await;
        stage.net.unplug(&self.address);
        let Ok((identity, roster)) = recovered else { return Ok(false) };
        self.start_as(stage, Recovered { identity, roster, copies: Listed::default() })
            .map(|()| true)
    }

    pub fn start_as(&mut self, stage: &Stage, found: Recovered) -> Result<()> {
        self.epoch = found.identity.certificate.epoch;
        found.save(&state(&self.folder))?;
        self.switch_on(stage)
    }

    /// No task runs meanwhile, so the image is what a power cut would leave.
    pub fn take_image(&self) -> Result<()> {
        remove(&self.beside("image")).and_then(|()| copy(&self.folder, &self.beside("image")))
    }

    pub fn has_image(&self) -> bool {
        self.beside("image").exists()
    }

    pub async fn put_back(&mut self, stage: &Stage) -> Result<()> {
        self.switch_off(stage).await;
        remove(&self.folder)?;
        fs::rename(self.beside("image"), &self.folder)?;
        self.switch_on(stage)
    }

    pub fn start_twin(&mut self, stage: &Stage) -> Result<()> {
        copy(&self.folder, &self.beside("twin"))?;
        self.twin =
            Some(Gateway::start(stage, &self.beside("twin"), format!("{}-twin", self.name), self)?);
        Ok(())
    }

    pub async fn end_twin(&mut self, stage: &Stage) -> Result<()> {
        if let Some(twin) = self.twin.take() {
            twin.stop(stage).await;
        }
        remove(&self.beside("twin"))
    }

    pub fn beside(&self, suffix: &str) -> PathBuf {
        self.folder.with_extension(suffix)
    }
}

fn state(folder: &Path) -> StateFolder {
    StateFolder::locate(Some(folder.to_owned())).unwrap()
}

pub fn remove(folder: &Path) -> Result<()> {
    if folder.exists() { Ok(fs::remove_dir_all(folder)?) } else { Ok(()) }
}

pub fn copy(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    let mut entries = fs::read_dir(from)?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            copy(&entry.path(), &target)?
        } else {
            fs::copy(entry.path(), target).map(drop)?
        }
    }
    Ok(())
}

/// Has SQLite keep its locks in memory, which one process can, and spares two system calls a query.
#[allow(unsafe_code, reason = "rusqlite has no safe call for this")]
pub fn lock_catalogues_in_memory() {
    use rusqlite::ffi::{sqlite3_vfs_find, sqlite3_vfs_register};
    // SAFETY: both calls take SQLite's own mutex, and every Unix build has this file system.
    unsafe { sqlite3_vfs_register(sqlite3_vfs_find(c"unix-excl".as_ptr()), 1) };
}
