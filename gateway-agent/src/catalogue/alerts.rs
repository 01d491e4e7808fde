//! The alerts that hold, and what has been told of them.

use std::collections::BTreeMap;

use anyhow::Result;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::facts;

const MEMORY: &str = "alerts";

/// Something that a person should look at.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// Its kind, for programs.
    pub alert: String,
    /// The device or home that it is about; may be empty.
    pub subject: String,
    pub title: String,
    pub message: String,
    /// Unix seconds.
    pub since: u64,
}

/// What outlasts a restart.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The alerts that hold, by key.
    pub raised: BTreeMap<String, Alert>,
    /// Those that the webhook believes to hold.
    pub told: BTreeMap<String, Alert>,
    /// For each device or vault, when it last had a safe backup or was first seen.
    pub safe_at: BTreeMap<String, u64>,
    /// For each home, its count of bad blocks at the last look.
    pub bad_blocks: BTreeMap<String, u64>,
}

/// What was last saved.
pub fn load(db: &Connection) -> Result<Memory> {
    Ok(facts::get(db, MEMORY)?.unwrap_or_default())
}

/// Saves it.
pub fn save(db: &Connection, memory: &Memory) -> Result<()> {
    facts::set(db, MEMORY, memory)
}
