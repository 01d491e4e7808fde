//! Where things are in the state folder, and the lock that keeps it to one daemon.

use std::{
    fs::{File, TryLockError},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use porch_core::text::printable;
use porch_store::{durable, system};

const LOCK_POLL: Duration = Duration::from_millis(100);

/// A gateway's state folder.
#[derive(Debug, Clone)]
pub struct StateFolder(PathBuf);

/// Held for as long as a process has the state folder to itself.
pub struct Lock {
    _file: File,
}

impl StateFolder {
    /// The chosen folder, or this user's default.
    pub fn locate(chosen: Option<PathBuf>) -> Result<Self> {
        let default = || {
            let folders = directories::ProjectDirs::from("", "", "porch-gateway")?;
            Some(folders.data_local_dir().to_owned())
        };
        let path = chosen.or_else(default).context("this user has no home folder; pass --state")?;
        Ok(Self(std::path::absolute(path).context("--state needs a folder's path")?))
    }

    /// The folder itself.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// A file or folder within.
    pub fn join(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// The catalogue's file.
    pub fn catalogue(&self) -> PathBuf {
        self.join("catalogue.sqlite")
    }

    /// Creates the folder if need be and takes it for this process.
    pub fn lock(&self) -> Result<Lock> {
        self.lock_within(Duration::ZERO)
    }

    /// The same for a daemon. Whoever made the home, or ran it last, may need a moment to let go.
    pub fn lock_within(&self, patience: Duration) -> Result<Lock> {
        let cannot =
            || format!("cannot use {self} as the state folder; choose another with --state");
        durable::create_folder(&self.0).with_context(cannot)?;
        let file = system::open_lock(&self.join("lock")).with_context(cannot)?;
        let (deadline, mut locked) = (Instant::now() + patience, file.try_lock());
        let is_taken = |locked: &Result<(), _>| matches!(locked, Err(TryLockError::WouldBlock));
        if is_taken(&locked) && !patience.is_zero() {
            tracing::info!("waiting for another porch-gateway to let go of {self}");
        }
        while is_taken(&locked) && Instant::now() < deadline {
            std::thread::sleep(LOCK_POLL);
            locked = file.try_lock();
        }
        match locked {
            Ok(()) => Ok(Lock { _file: file }),
            Err(TryLockError::WouldBlock) => bail!(
                "another porch-gateway is already running on {self}; stop it first, or choose \
                 another folder with --state"
            ),
            Err(TryLockError::Error(error)) => Err(error).with_context(cannot),
        }
    }
}

impl std::fmt::Display for StateFolder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&printable(&self.0.to_string_lossy()))
    }
}
