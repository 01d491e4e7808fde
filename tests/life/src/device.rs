//! A home's laptops. Their files are made up, and all that they do with them is the real code's.

mod agent;
pub mod tasks;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use jiff::tz::TimeZone;
use parking_lot::Mutex;
use porch_core::keys::SecretKey;
use porch_host::{clock::Clock, dice::Dice};
use porch_link::gateway::store::GatewayStore;
use porch_repo::{
    cipher::MasterKey,
    store::Store,
    time::Time,
    vault::{Surroundings, Vault},
};
use tokio::time::Instant;

use self::tasks::{Failure, Task};
use crate::{
    files::Folder,
    home::{Home, STRIPE_BYTES, Stage, VirtualClock},
    line::{self, MemoryLine, Port},
};

/// The folders that every device has. A story may add others.
pub const FOLDERS: [&str; 3] = ["photos", "documents", "mail"];

pub struct Device {
    pub name: String,
    pub port: Arc<Port>,
    pub folders: Mutex<BTreeMap<String, Folder>>,
    pub diary: Mutex<Diary>,
    computer: Arc<Computer>,
    vault_key: MasterKey,
    local: PathBuf,
}

/// What became of its tasks, for the judge.
#[derive(Default)]
pub struct Diary {
    /// Those that the judge has yet to see.
    pub failures: Vec<Failure>,
    pub backups: u64,
    /// When a backup last ended well.
    pub last_backup: Option<Instant>,
    /// With a background agent, the time between its backups.
    pub every: Option<Duration>,
    /// Since when the agent has had no reason not to back up, and has not.
    pub free_since: Option<Instant>,
    /// Since when its agent has been forgetting and pruning.
    pub tidying_since: Option<Instant>,
    /// When each restore that has not ended began.
    pub restores: Vec<Instant>,
}

/// A device's clock and dice. Its tasks' threads are outside the runtime, whose time they cannot read.
struct Computer {
    clock: VirtualClock,
    runtime: tokio::runtime::Handle,
    dice: Dice,
}

impl Surroundings for Computer {
    fn now(&self) -> Time {
        let _inside = self.runtime.enter();
        Time::from_nanoseconds(self.clock.wall().as_nanos() as i128)
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn full_path(&self, typed: &Path) -> Option<PathBuf> {
        Some(typed.into())
    }

    fn zone(&self) -> TimeZone {
        TimeZone::UTC
    }

    fn random(&self) -> [u8; 16] {
        self.dice.roll()
    }

    fn threads(&self) -> usize {
        0
    }

    fn stripe_bytes(&self) -> u64 {
        STRIPE_BYTES
    }
}

impl Device {
    /// A new one with empty folders. It is paired whenever its gateway starts.
    pub fn new(stage: &Stage, home: &Home, name: String) -> Self {
        let key = SecretKey::from_seed(&stage.dice.roll()).public();
        let (runtime, dice) = (tokio::runtime::Handle::current(), Dice::seeded(stage.dice.roll()));
        Self {
            local: home.beside(&format!("{key:.8}")),
            name,
            port: Arc::new(Port::new(home.outlet.clone(), key)),
            folders: Mutex::default(),
            diary: Mutex::default(),
            computer: Arc::new(Computer { clock: stage.clock, runtime, dice }),
            vault_key: MasterKey::from_bytes(&home.phrase.vault_key()),
        }
    }

    /// Changes one of its folders.
    pub fn edit(&self, folder: &str, edit: impl FnOnce(&mut Folder, &Dice)) {
        edit(self.folders.lock().entry(folder.into()).or_default(), &self.computer.dice);
    }

    /// Opens the vault in `store` as this device would.
    pub fn open(&self, store: Arc<dyn Store>, is_cached: bool) -> Result<Vault> {
        let local = is_cached.then(|| self.local.clone());
        Vault::open(store, &self.vault_key, self.computer.clone(), local)
    }

    /// Runs `work` on the home's vault. A failure also goes into the diary.
    async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        task: Task,
        work: impl FnOnce(&Self, &Vault, &Arc<MemoryLine>) -> Result<T> + Send + 'static,
    ) -> Option<T> {
        let device = self.clone();
        let outcome = line::run(self.port.clone(), move |line| {
            line.end_abandoned();
            work(&device, &device.open(Arc::new(GatewayStore(line.clone())), true)?, &line)
        })
        .await;
        outcome.map_err(|error| self.diary.lock().failures.push(Failure { task, error })).ok()
    }
}
