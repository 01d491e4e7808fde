//! Whether each person is safe.

use porch_answer::{Answer, text::table};
use porch_core::{units::size, vaults::DeviceVault};
use serde::Serialize;

/// Somebody with a vault of their own.
#[derive(Debug, Clone, Serialize)]
pub struct PersonStatus {
    pub name: String,
    /// Some device of theirs is backed up, and every folder of each is safe.
    pub safe: bool,
    /// `safe`, `retired`, or the cause that concerns their worst folder.
    pub state: &'static str,
    pub bytes: u64,
    pub quota_bytes: Option<u64>,
    /// The state in words, and its colour on a page.
    #[serde(skip)]
    pub chip: (String, &'static str),
}

impl PersonStatus {
    /// From the answer for the folders in that person's vault.
    pub fn of(vault: &DeviceVault, answer: &Answer, bytes: u64, quota_bytes: Option<u64>) -> Self {
        let own = answer.folders.iter().filter(|it| it.vault == vault.as_str());
        let rank =
            |tone| ["bad", "warn", "good"].iter().position(|it| *it == tone).unwrap_or(usize::MAX);
        let worst = own.min_by_key(|it| rank(it.tone));
        Self {
            name: vault.name().to_owned(),
            safe: worst.is_some_and(|it| it.safe),
            state: worst.map_or("retired", |it| it.state),
            chip: worst.map_or(("retired".to_owned(), "idle"), |it| (it.state_words(), it.tone)),
            bytes,
            quota_bytes,
        }
    }

    /// The space that the vault takes.
    pub fn space(&self) -> String {
        let quota = self.quota_bytes.map(|it| format!(" of {}", size(it)));
        size(self.bytes) + &quota.unwrap_or_default()
    }
}

/// All of them, for a terminal.
pub fn persons_table(persons: &[PersonStatus]) -> Option<String> {
    let row = |it: &PersonStatus| vec![it.name.clone(), it.chip.0.clone(), it.space()];
    table(&["Persons"], persons.iter().map(row).collect())
}

/// Who can read what a device backs up to a vault.
pub fn vault_words(vault: &DeviceVault) -> String {
    match vault.person() {
        Some(person) => format!(
            "The device gets {vault}. Only devices of {person} can read that, and whoever has the recovery phrase, which opens every vault."
        ),
        None => "The device gets the shared vault, in which all devices can read and delete each other's backups.".to_owned(),
    }
}
