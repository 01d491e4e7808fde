//! How either protocol says no.

use porch_core::text;
use serde::{Deserialize, Serialize};

/// A reason for programs, and a message for people that names the next step.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{}", text::printable(message))]
pub struct Refusal {
    pub reason: Reason,
    pub message: String,
}

impl Refusal {
    /// A refusal for `reason`.
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }
}

/// What the asker should make of a refusal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// The asker is unknown, revoked, removed or superseded, or its code is no good.
    Denied,
    /// No such object, block or restore.
    NotFound,
    /// The bytes do not match their name or manifest.
    Damaged,
    /// Fewer than k blocks of it are known to exist.
    Lost,
    /// The quota or the disk is full.
    Full,
    /// Not now; ask again later.
    Busy,
    /// The block is on a device that is offline. It is recalled when the device returns.
    Asleep,
    /// Something that the asker relies on is gone, or the order was served before.
    Stale,
    /// The request breaks a rule or a limit, or is from a newer Porch.
    Invalid,
    /// Anything else, including reasons added by later versions.
    #[serde(other)]
    Failed,
}
