//! The right to have the gateway fetch packs under one id.
//!
//! Each id has a lock file in the state folder from before the gateway hears of it until the
//! gateway has ended it, so that a killed command does not hold the gateway's buffer for ever.

use std::fs::{self, File};

use anyhow::Result;
use porch_core::ids::RestoreId;
use porch_state::folder::State;
use porch_store::durable;
use porch_wire::lan::Request;

use super::{Gateway, store::Line};

const FOLDER: &str = "restores";

/// One process's hold on a restore at the gateway. Merely dropping it ends nothing.
pub struct Fetch {
    pub id: RestoreId,
    _lock: Option<File>,
}

impl Fetch {
    /// Takes the restore `id`, unless another process is at work on it.
    pub fn claim(state: &State, id: RestoreId) -> Result<Option<Self>> {
        let lock = state.try_lock(&format!("{FOLDER}/{id}"))?;
        Ok(lock.map(|lock| Self { id, _lock: Some(lock) }))
    }

    /// Runs `work` with a new id, and ends it afterwards.
    pub fn during<T>(state: &State, gateway: &Gateway, work: impl FnOnce(RestoreId) -> T) -> T {
        for fetch in Self::abandoned(state) {
            fetch.end(state, gateway);
        }
        let id = RestoreId(rand::random());
        // A full disk is a likely reason to restore elsewhere, and the lock only helps to tidy up.
        let fetch = Self::claim(state, id).ok().flatten().unwrap_or(Self { id, _lock: None });
        let outcome = work(id);
        fetch.end(state, gateway);
        outcome
    }

    /// The restores that no process is at work on, and that are not detached.
    pub fn abandoned(state: &State) -> Vec<Self> {
        let is_detached = |id| state.path(Self::detached_file(id)).exists();
        let ids = Self::ids(state, ".lock").into_iter().filter(|&id| !is_detached(id));
        let claimed = ids.filter_map(|id| Self::claim(state, id).ok()?);
        claimed.filter(|fetch| !is_detached(fetch.id)).collect()
    }

    /// The ids of detached restores.
    pub fn detached(state: &State) -> Vec<RestoreId> {
        Self::ids(state, ".json")
    }

    /// The file, in the state folder, that describes a detached restore.
    pub fn detached_file(id: RestoreId) -> String {
        format!("{FOLDER}/{id}.json")
    }

    /// Has the gateway forget the restore. If it cannot be told now, it is told later.
    pub fn end(self, state: &State, gateway: &Gateway) {
        let _ = durable::remove(&state.path(Self::detached_file(self.id)));
        if gateway.try_order(&Request::EndRestore { restore: self.id }) {
            let _ = durable::remove(&state.path(format!("{FOLDER}/{}.lock", self.id)));
        }
    }

    fn ids(state: &State, suffix: &str) -> Vec<RestoreId> {
        let files = fs::read_dir(state.path(FOLDER)).into_iter().flatten().flatten();
        files
            .filter_map(|file| file.file_name().to_str()?.strip_suffix(suffix)?.parse().ok())
            .collect()
    }
}
