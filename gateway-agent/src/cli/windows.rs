//! The process on Windows, where a gateway belongs to the user who starts it.

use std::path::PathBuf;

use anyhow::{Result, bail};
use porch_host::{
    catalogue,
    home::folder::{Lock, StateFolder},
    report::Report,
};
use porch_store::durable;

/// Tells the next run to set the catalogue aside. A run cannot rename what it has open.
const DAMAGE_MARK: &str = "damaged-catalogue";

/// The chosen state folder, or this user's own.
pub fn locate(chosen: Option<PathBuf>) -> Result<StateFolder> {
    StateFolder::locate(chosen)
}

/// An administrator's process is still the same user's.
pub fn become_owner(_folder: &StateFolder) -> Result<()> {
    Ok(())
}

/// Readies the folder for the daemon.
pub fn prepare(folder: &StateFolder) -> Result<()> {
    if folder.join(DAMAGE_MARK).exists() {
        tracing::error!("the catalogue is damaged; setting it aside to rebuild it");
        catalogue::set_aside(&folder.catalogue())?;
        durable::remove(&folder.join(DAMAGE_MARK))?;
    }
    Ok(())
}

/// Leaves a damaged catalogue to the next run, which `porchw` starts by itself.
pub fn start_afresh(folder: &StateFolder, _lock: Option<Lock>) -> Result<Report> {
    durable::replace(&folder.join(DAMAGE_MARK), b"")?;
    bail!("the catalogue is damaged; start the gateway again, and it rebuilds it")
}
