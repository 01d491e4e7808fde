//! What only a device knows: names, reasons, and how its own agent is.

use std::collections::BTreeMap;

use porch_core::ids::{FolderId, PublicKey};

/// The device on which the answer is made. All text is fit to be shown.
#[derive(Debug, Clone, Default)]
pub struct Here {
    pub device: PublicKey,
    pub folders: BTreeMap<FolderId, NamedFolder>,
    pub has_chosen_folders: bool,
    /// Set if the gateway did not answer, so that there are no facts.
    pub silence: Option<Silence>,
    /// There is work for the agent, and none runs.
    pub lacks_agent: bool,
    /// Until when backups are paused, in words.
    pub pause: Option<String>,
    pub command_failure: Option<String>,
    pub backup_failure: Option<String>,
    pub rehearsal_failure: Option<String>,
    /// Whatever else is wrong, each with its cure.
    pub troubles: Vec<String>,
}

/// A folder, and what its last backup did not get.
#[derive(Debug, Clone, Default)]
pub struct NamedFolder {
    pub path: String,
    pub left_out: Option<String>,
    pub torn: Option<String>,
}

/// The gateway does not answer.
#[derive(Debug, Clone, Default)]
pub struct Silence {
    pub why: String,
    /// For how many seconds, once that is too long.
    pub too_long: Option<u64>,
}
