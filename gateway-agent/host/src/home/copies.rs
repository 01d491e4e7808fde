//! The list of this home's copies, in the state folder.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::ids::Hash;
use porch_places::{Address, Keys};
use serde::{Deserialize, Serialize};

use super::{folder::StateFolder, ledger};

const LEDGER: &str = "copies";

/// A restic repository that the gateway keeps in step with its vaults.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Copy {
    /// As in its marker.
    pub id: Hash,
    pub address: Address,
    pub keys: Keys,
    /// A fire here would not reach it.
    pub is_outside: bool,
}

impl Copy {
    /// Whether it is a folder, and so may be unplugged.
    pub fn is_disk(&self) -> bool {
        matches!(self.address, Address::Folder(_))
    }
}

/// All of them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Listed {
    pub by_name: BTreeMap<String, Copy>,
    /// The one from which this gateway was recovered. The vaults stay shut until it has been read.
    pub source: Option<Hash>,
}

impl Listed {
    /// Those in the state folder.
    pub fn load(folder: &StateFolder) -> Result<Self> {
        let cure = "remove both, and add each copy again with `porch-gateway copy add`";
        Ok(ledger::load_or_advise(folder, LEDGER, cure)?.unwrap_or_default())
    }

    /// Saves them.
    pub fn save(&self, folder: &StateFolder) -> Result<()> {
        ledger::save(folder, LEDGER, self)
    }
}
