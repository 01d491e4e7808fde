//! The alerts that hold, and what has been told of them.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_control::status::Alert;
use porch_host::catalogue::facts;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

const MEMORY: &str = "alerts";

/// What outlasts a restart.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The alerts that hold, by key.
    pub raised: BTreeMap<String, Alert>,
    /// Those that the webhook believes to hold.
    pub told: BTreeMap<String, Alert>,
    /// The same for those who get e-mail.
    pub mailed: BTreeMap<String, Alert>,
    /// For each device or vault, when it last had a safe backup or was first seen.
    pub safe_at: BTreeMap<String, u64>,
    /// For each home, its count of bad blocks at the last look.
    pub bad_blocks: BTreeMap<String, u64>,
    /// For each other member, when it was first seen; 0 for those who were there before this home.
    pub members: BTreeMap<String, u64>,
    /// Which admission to which circle that is for.
    pub membership: String,
}

/// Starts the keys of the alerts that only the log and the webhook get.
pub const UNLISTED: &str = "unlisted/";

impl Memory {
    /// The alerts that the status shows.
    pub fn listed(self) -> Vec<Alert> {
        let listed = self.raised.into_iter().filter(|(key, _)| !key.starts_with(UNLISTED));
        listed.map(|(_, alert)| alert).collect()
    }
}

/// What was last saved.
pub fn load(db: &Connection) -> Result<Memory> {
    Ok(facts::get(db, MEMORY)?.unwrap_or_default())
}

/// Saves it.
pub fn save(db: &Connection, memory: &Memory) -> Result<()> {
    facts::set(db, MEMORY, memory)
}
