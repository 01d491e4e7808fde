//! The vaults' snapshots, as far as a gateway can know them, and what a recovery sheet names.

use porch_core::ids::ObjectName;

use crate::status::Verdict;

/// One snapshot. Times are Unix seconds.
#[derive(Debug, Clone)]
pub struct Snapshot {
    pub id: ObjectName,
    /// The device or restic vault that it came from.
    pub source: String,
    pub stored: u64,
    /// Its backup had not finished.
    pub is_partial: bool,
}

/// The snapshots of all vaults, newest first.
#[derive(Debug, Clone, Default)]
pub struct Contents {
    pub kept: Vec<(Snapshot, Verdict)>,
    /// Each with the time of its deletion.
    pub trashed: Vec<(Snapshot, u64)>,
}

/// A friend to ask after a fire.
#[derive(Debug, Clone, serde::Serialize)]
pub struct Contact {
    pub name: String,
    /// Nothing if its gateway has published none.
    pub address: Option<String>,
}
