//! The device's state folder, and the keys that pairing puts in it.

use std::{
    fs::{File, TryLockError},
    io,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use porch_core::{
    ids::{Hash, HomeId, PublicKey},
    keys::SecretKey,
    vaults::DeviceVault,
};
use porch_repo::{cipher::MasterKey, report::shown};
use porch_store::durable;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// The version of every JSON file in the state folder.
const VERSION: u32 = 1;
/// Far longer than [`State::is_locked`] holds a lock.
const LOOK_MAX: std::time::Duration = std::time::Duration::from_millis(50);
const PAIRING_FILE: &str = "device.json";

/// The folder in which a device keeps its keys, settings and unfinished work.
#[derive(Clone)]
pub struct State(PathBuf, Option<Arc<Pairing>>);

/// What a device knows of its home. The phrase is not part of it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pairing {
    pub name: String,
    pub home: HomeId,
    pub home_name: String,
    pub gateway: PublicKey,
    pub addresses: Vec<SocketAddr>,
    pub seed: Hash,
    pub vault_key: MasterKey,
    #[serde(default, skip_serializing_if = "DeviceVault::is_shared")]
    pub vault: DeviceVault,
}

impl Pairing {
    /// Who it is, for people.
    pub fn title(&self) -> String {
        let whose = self.vault.person().map(|_| format!(", with {}", self.vault));
        format!("{} of the home {}{}", self.name, self.home_name, whose.unwrap_or_default())
    }

    /// The key that the gateway knows this device by.
    pub fn key(&self) -> SecretKey {
        SecretKey::from_seed(&self.seed.0)
    }
}

/// A file that is empty, torn or full of zeros, as a power cut may leave it.
#[derive(Debug, thiserror::Error)]
#[error("{path} is damaged; {cure}")]
pub struct Damaged {
    path: String,
    cure: &'static str,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl State {
    /// The given folder, or the usual one of this system.
    pub fn locate(given: Option<PathBuf>) -> Result<Self> {
        let usual =
            || Some(directories::ProjectDirs::from("", "", "porch")?.data_local_dir().into());
        let folder = given.or_else(usual).context("this user has no home folder; pass --state")?;
        Ok(Self(std::path::absolute(folder).context("--state names no folder")?, None))
    }

    /// A folder for a pairing that lasts only as long as this process, and is never written down.
    pub fn temporary(folder: PathBuf, pairing: Pairing) -> Self {
        Self(folder, Some(Arc::new(pairing)))
    }

    /// The folder itself.
    pub fn folder(&self) -> &Path {
        &self.0
    }

    /// A file or folder in it.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.join(name)
    }

    /// The pairing, if there is one.
    pub fn pairing_if_any(&self) -> Result<Option<Pairing>> {
        if let Some(pairing) = &self.1 {
            return Ok(Some(Pairing::clone(pairing)));
        }
        let cure = "move it elsewhere, run `porch-gateway pair` on your gateway, then `porch pair CODE` \
                    here; your backups are not touched";
        self.read_or_advise(PAIRING_FILE, cure)
    }

    /// The pairing, or an error that says how to get one.
    pub fn pairing(&self) -> Result<Pairing> {
        self.pairing_if_any()?.context(
            "this device is not paired; run `porch-gateway pair` on your gateway, \
             then `porch pair CODE` here",
        )
    }

    /// Saves the pairing.
    pub fn save_pairing(&self, pairing: &Pairing) -> Result<()> {
        self.write(PAIRING_FILE, pairing)
    }

    /// Reads a file that [`Self::write`] wrote, and that can be made again. A damaged one is removed.
    pub fn read<T: DeserializeOwned>(&self, name: impl AsRef<Path>) -> Result<Option<T>> {
        match self.read_or_advise(&name, "") {
            Err(error) if error.is::<Damaged>() => {
                let _ = durable::behind_links(&self.path(name)).and_then(|it| durable::remove(&it));
                Ok(None)
            }
            read => read,
        }
    }

    /// Reads one that cannot. If it is [`Damaged`], the error names the `cure`.
    pub fn read_or_advise<T: DeserializeOwned>(
        &self,
        name: impl AsRef<Path>,
        cure: &'static str,
    ) -> Result<Option<T>> {
        #[derive(Deserialize)]
        struct Anything {}

        let path = self.path(name);
        let damaged = || Damaged { path: shown(&path), cure };
        let text = match durable::read_text(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) if error.kind() == io::ErrorKind::InvalidData => bail!(damaged()),
            text => text.with_context(|| format!("cannot read {}", shown(&path)))?,
        };
        let Versioned { version, content: Anything {} } =
            serde_json::from_str(&text).map_err(|_| damaged())?;
        if version > VERSION {
            let path = shown(&path);
            bail!("{path} has format version {version}, made by a newer Porch; upgrade Porch here");
        }
        Ok(Some(serde_json::from_str(&text).map_err(|_| damaged())?))
    }

    /// Replaces a JSON file, which only its user can read.
    pub fn write(&self, name: impl AsRef<Path>, content: &impl Serialize) -> Result<()> {
        let path = self.path(name);
        let bytes = serde_json::to_vec_pretty(&Versioned { version: VERSION, content })?;
        durable::behind_links(&path)
            .and_then(|file| durable::replace(&file, &bytes))
            .with_context(|| format!("cannot write {}", shown(&path)))
    }

    /// Whether somebody has the lock of this name.
    pub fn is_locked(&self, name: &str) -> bool {
        let file = File::open(self.path(format!("{name}.lock")));
        file.is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// Takes the lock of this name, unless somebody has it. It lasts until the file is dropped.
    pub fn try_lock(&self, name: &str) -> Result<Option<File>> {
        let path = self.path(format!("{name}.lock"));
        let cannot = || format!("cannot lock {}", shown(&path));
        durable::create_folder(path.parent().unwrap_or(&self.0)).with_context(cannot)?;
        let file = porch_store::system::open_lock(&path).with_context(cannot)?;
        let locked = file.try_lock().or_else(|_| {
            // It may only have been somebody looking.
            std::thread::sleep(LOOK_MAX);
            file.try_lock()
        });
        match locked {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).with_context(cannot),
        }
    }
}
