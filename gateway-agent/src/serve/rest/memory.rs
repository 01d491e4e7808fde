//! What the gateway remembers between restic's requests.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use porch_owner::vault::shelf::Shelf;

/// restic keeps retrying an upload for this long.
const REPLACE_WITHIN: Duration = Duration::from_secs(15 * 60);

/// It is lost at a restart, which costs a fetch or a retry.
#[derive(Default)]
pub struct Memory {
    pub shelf: Shelf,
    /// When each vault's config was asked to be deleted.
    replacing: Mutex<BTreeMap<String, Instant>>,
}

impl Memory {
    /// Lets the vault's next config replace the one that it has.
    pub fn allow_replacing(&self, vault: &str) {
        self.replacing.lock().insert(vault.to_owned(), Instant::now());
    }

    /// Whether that was allowed lately.
    pub fn may_replace(&self, vault: &str) -> bool {
        self.replacing.lock().get(vault).is_some_and(|at| at.elapsed() < REPLACE_WITHIN)
    }

    /// Uses the permission up.
    pub fn note_replaced(&self, vault: &str) {
        self.replacing.lock().remove(vault);
    }
}
