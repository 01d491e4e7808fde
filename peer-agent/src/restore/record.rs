//! Restores that the gateway is fetching for this device.
//!
//! Each has a file in the state folder from before the gateway hears of it until the gateway has
//! ended it, so that one whose process was killed does not hold the gateway's buffer for ever.

use std::{
    ffi::OsString,
    fs::{self, File},
    path::PathBuf,
};

use anyhow::Result;
use porch_core::ids::{ObjectName, RestoreId};
use porch_store::durable;
use porch_wire::lan::Request;
use serde::{Deserialize, Serialize};

use super::Restore;
use crate::{device::State, gateway::Gateway};

const FOLDER: &str = "restores";

/// A restore as it is saved. Paths are the system's own bytes.
#[derive(Serialize, Deserialize)]
struct Saved {
    snapshot: ObjectName,
    paths: Vec<OsString>,
    to: OsString,
    overwrite: bool,
    detached: bool,
}

/// A restore that has been started.
pub struct Record {
    pub id: RestoreId,
    pub restore: Restore,
    /// It is to be finished even if no command waits for it.
    pub detached: bool,
}

/// The sole right to work on a restore.
pub struct Claim {
    _lock: File,
}

impl Record {
    /// The record of `restore`: the one it has if it was started before, so that what the gateway
    /// has fetched is used, or else a new one.
    pub fn of(state: &State, restore: Restore) -> Result<Self> {
        let place = |it: &Restore| (it.snapshot, it.paths.clone(), it.to.clone());
        let earlier =
            Self::all(state)?.into_iter().find(|it| place(&it.restore) == place(&restore));
        let (id, detached) =
            earlier.map_or((RestoreId(rand::random()), false), |it| (it.id, it.detached));
        Ok(Self { id, restore, detached })
    }

    /// Every restore that has been started and not ended.
    pub fn all(state: &State) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for file in fs::read_dir(state.path(FOLDER)).into_iter().flatten() {
            let name = file?.file_name();
            let id = name.to_str().and_then(|name| name.strip_suffix(".json")?.parse().ok());
            let Some(id) = id else { continue };
            if let Some(Saved { snapshot, paths, to, overwrite, detached }) =
                state.read(file_of(id, "json"))?
            {
                let paths = paths.into_iter().map(PathBuf::from).collect();
                all.push(Self {
                    id,
                    restore: Restore { snapshot, paths, to: to.into(), overwrite },
                    detached,
                });
            }
        }
        Ok(all)
    }

    /// Ends the restores of commands that were killed.
    pub fn end_abandoned(state: &State, gateway: &Gateway) -> Result<()> {
        for record in Self::all(state)?.into_iter().filter(|record| !record.detached) {
            if let Some(claim) = record.claim(state)? {
                record.end(state, gateway, claim);
            }
        }
        Ok(())
    }

    /// Takes the restore, unless another process is at work on it.
    pub fn claim(&self, state: &State) -> Result<Option<Claim>> {
        Ok(state.try_lock(&format!("{FOLDER}/{}", self.id))?.map(|lock| Claim { _lock: lock }))
    }

    /// Saves the record.
    pub fn save(&self, state: &State) -> Result<()> {
        let Restore { snapshot, paths, to, overwrite } = self.restore.clone();
        let paths = paths.into_iter().map(OsString::from).collect();
        let saved = Saved { snapshot, paths, to: to.into(), overwrite, detached: self.detached };
        state.write(file_of(self.id, "json"), &saved)
    }

    /// Has the gateway forget the restore. If it cannot be told now, it is told later.
    pub fn end(mut self, state: &State, gateway: &Gateway, _claim: Claim) {
        if gateway.try_order(&Request::EndRestore { restore: self.id }) {
            for extension in ["json", "lock"] {
                let _ = durable::remove(&state.path(file_of(self.id, extension)));
            }
        } else {
            self.detached = false;
            let _ = self.save(state);
        }
    }
}

fn file_of(id: RestoreId, extension: &str) -> String {
    format!("{FOLDER}/{id}.{extension}")
}
