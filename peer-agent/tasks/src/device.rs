//! What every command, the agent and the page work with.

use std::{ops::Deref, sync::Arc, time::Duration};

use anyhow::Result;
use parking_lot::Mutex;
use porch_browse::archive::Archive;
use porch_files::{computer::ThisComputer, walk::rules::Rules};
use porch_link::gateway::{Gateway, link::Link, store::GatewayStore};
use porch_repo::{report::Progress, vault::Vault};
use porch_state::{clock, folder::State, settings::Settings};
use tokio::runtime::Handle;

/// The folder for friends' blocks, unless the settings name another.
pub const LENT_FOLDER: &str = "lent";

/// The device's state, and the ways to its user and its gateway.
#[derive(Clone)]
pub struct Device {
    pub state: State,
    pub runtime: Handle,
    /// Hears remarks, and what is being waited for.
    pub listener: &'static dyn Progress,
}

/// Counts the bytes of work in the background, and passes on what else it tells.
pub struct Counter {
    listener: &'static dyn Progress,
    reading: Mutex<(u64, Option<u64>)>,
}

impl Counter {
    /// The bytes that are done, and those to do in all if that is known.
    pub fn reading(&self) -> (u64, Option<u64>) {
        *self.reading.lock()
    }
}

impl Progress for Counter {
    fn set_total(&self, bytes: u64) {
        self.reading.lock().1 = Some(bytes);
    }

    fn add(&self, bytes: u64) {
        let (done, _) = &mut *self.reading.lock();
        *done = done.saturating_add(bytes);
    }

    fn reset(&self) {
        self.reading.lock().0 = 0;
    }

    fn waiting(&self, why: Option<&str>) {
        self.listener.waiting(why);
    }

    fn fetched(&self, bytes: u64) {
        self.listener.fetched(bytes);
    }

    fn note(&self, line: &str) {
        self.listener.note(line);
    }
}

/// The home's vault, and the gateway that keeps it.
pub struct HomeVault {
    vault: Vault,
    pub gateway: Arc<Gateway>,
    pub remote: Arc<GatewayStore>,
}

impl HomeVault {
    /// The same, with every object read from the gateway.
    pub fn without_cache(self) -> Self {
        Self { vault: self.vault.without_cache(), ..self }
    }
}

impl Deref for HomeVault {
    type Target = Vault;

    fn deref(&self) -> &Vault {
        &self.vault
    }
}

impl Device {
    /// A counter that stands at zero.
    pub fn counter(&self) -> Counter {
        Counter { listener: self.listener, reading: Mutex::default() }
    }

    /// Passes on a remark of work in the background, with the time.
    pub fn log(&self, line: &str) {
        self.listener.note(&format!("{} {line}", clock::now()));
    }

    /// Connects to the home's gateway.
    pub fn connect(&self) -> Result<Gateway> {
        // A mistake in the settings must not stand between somebody and their files.
        let mdns = Settings::load(&self.state).is_ok_and(|settings| settings.mdns);
        let link = Link::roaming(&self.state.pairing()?, &self.state, mdns)?;
        Gateway::connect(&self.runtime, link, Box::new(self.counter()))
    }

    /// Opens the home's vault.
    pub fn vault(&self) -> Result<HomeVault> {
        self.vault_within(None)
    }

    /// Opens it for browsing, where what is out of reach is an error.
    pub fn archive(&self) -> Result<Archive> {
        Ok(Archive::new(self.open(self.connect()?.impatient())?.vault))
    }

    /// The rules that the settings give every backup.
    pub fn rules(&self, settings: &Settings) -> Result<Rules> {
        let lent = settings.lend_folder.clone().unwrap_or(self.state.path(LENT_FOLDER));
        Rules::new(settings, vec![self.state.folder().to_owned(), lent])
    }

    /// The same, giving up on each wait after `timeout`.
    pub fn vault_within(&self, timeout: Option<Duration>) -> Result<HomeVault> {
        let gateway = self.connect()?;
        gateway.set_timeout(timeout);
        self.open(gateway)
    }

    /// Opens the vault on a gateway that is connected.
    pub fn open(&self, gateway: impl Into<Arc<Gateway>>) -> Result<HomeVault> {
        let gateway = gateway.into();
        let key = self.state.pairing()?.vault_key;
        let local = Some(self.state.folder().to_owned());
        let remote = Arc::new(GatewayStore(gateway.clone()));
        let vault = Vault::open(remote.clone(), &key, Arc::new(ThisComputer), local)?;
        Ok(HomeVault { vault, gateway, remote })
    }
}
