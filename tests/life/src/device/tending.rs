//! The laptop's background agent, with the real one's rules for forgetting.

use anyhow::Result;
use porch_agent::for_models::forgotten_by_offered_rules;
use porch_core::ids::Kind;
use porch_host::dice::Dice;
use porch_owner::{
    Owner, report,
    vault::{OWN_VAULT, Removal, delete},
};
use porch_wire::lan::Safety;

use super::{Device, ids};

/// The documents that are being worked on, beside photos that never change.
const DOCUMENTS: usize = 16;
const DOCUMENT_BYTES: u64 = 1000;

impl Device {
    /// Saves a new version of one document.
    pub fn edit(&mut self, dice: &Dice) {
        let documents: Vec<usize> =
            (0..self.files.len()).filter(|at| self.files[*at].len == DOCUMENT_BYTES).collect();
        if documents.len() == DOCUMENTS {
            self.files.remove(documents[dice.roll::<u32>() as usize % DOCUMENTS]);
        }
        self.add_files(DOCUMENT_BYTES);
    }

    /// Forgets by the offered rules, and tells how many snapshots are left.
    pub fn forget_by_rules(&mut self, owner: &Owner) -> Result<usize> {
        let states = report::snapshots(owner, None)?.into_iter();
        let dated: Vec<_> =
            states.map(|it| (it.name, it.stored, it.safety == Safety::Safe)).collect();
        let names = forgotten_by_offered_rules(&dated);
        for name in &names {
            // Years of these lists would fill the memory.
            self.snapshots.get_mut(name).unwrap().1 = Vec::new();
            self.forgotten.insert(*name);
        }
        delete::remove(owner, OWN_VAULT, &ids(Kind::Snapshot, &names), None, Removal::Replaced)?;
        Ok(dated.len() - names.len())
    }
}
