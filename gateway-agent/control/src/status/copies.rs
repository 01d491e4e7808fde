//! How the copies on disks and in buckets stand.

use porch_answer::text::table;
use porch_core::{text::count, units::size};
use porch_host::clock;
use serde::Serialize;

/// What the gateway is doing about a copy.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum CopyState {
    #[default]
    Copying,
    InStep,
    /// What it lacks is at friends who are out of reach.
    Waiting,
    Paused,
    Unplugged,
    Failing,
}

/// One copy. Times are Unix seconds.
#[derive(Debug, Clone, Serialize)]
pub struct CopyStatus {
    pub name: String,
    pub place: String,
    /// `disk` or `bucket`.
    pub kind: &'static str,
    pub outside: bool,
    /// It is outside the house, and was lately found to be there.
    pub counts: bool,
    pub state: CopyState,
    pub may_unplug: bool,
    pub snapshots: u64,
    pub bytes: u64,
    pub lacking_bytes: u64,
    /// Purged from the vaults, and not yet deleted there.
    pub purged_bytes: u64,
    /// Its key was last found not to allow that.
    pub may_not_delete: bool,
    /// When it last had all that the vaults had.
    pub in_step_at: Option<u64>,
    /// When a sample was last read back, and how many objects were ever found damaged or missing.
    pub read_back_at: Option<u64>,
    pub damaged: u64,
    /// Why it is failing, or whom it waits for.
    pub why: Option<String>,
}

impl CopyStatus {
    /// Its state in a word or two, and the colour of that on a page.
    pub fn chip(&self) -> (&'static str, &'static str) {
        match self.state {
            CopyState::InStep => ("in step", "good"),
            CopyState::Copying => ("copying", "warn"),
            CopyState::Waiting => ("waiting", "warn"),
            CopyState::Paused => ("paused", "idle"),
            CopyState::Unplugged => ("unplugged", "idle"),
            CopyState::Failing => ("failing", "bad"),
        }
    }

    /// What a person should know of it now.
    pub fn words(&self) -> String {
        let mut words = match (self.state, self.in_step_at) {
            (CopyState::InStep, _) => {
                format!("It has all: {}, {}.", count(self.snapshots, "snapshot"), size(self.bytes))
            }
            (_, Some(time)) => format!("It has all up to {}.", clock::show(time)),
            (_, None) => "It has never had all.".to_owned(),
        };
        match self.state {
            _ if self.may_unplug => words += " You may unplug it.",
            CopyState::Copying if self.kind == "disk" => words += " Leave it plugged in.",
            _ => {}
        }
        if self.lacking_bytes > 0 && !matches!(self.state, CopyState::InStep | CopyState::Unplugged)
        {
            words += &format!(" {} is still to go.", size(self.lacking_bytes));
        }
        if let Some(why) = &self.why {
            words += &format!(" It is held up: {why}.");
        }
        if self.may_not_delete && self.purged_bytes > 0 {
            words += &format!(
                " Its key may not delete, so {} of purged data stays.",
                size(self.purged_bytes)
            );
        }
        words
    }

    /// What it is worth in a fire.
    pub fn worth(&self) -> &'static str {
        match (self.outside, self.counts) {
            (true, true) => "survives a fire",
            (true, false) => "does not count now",
            (false, _) => "in the house",
        }
    }
}

/// All of them, for a terminal.
pub fn copies_table(copies: &[CopyStatus]) -> Option<String> {
    let row = |it: &CopyStatus| {
        vec![
            it.name.clone(),
            it.place.clone(),
            it.worth().to_owned(),
            it.chip().0.to_owned(),
            it.words(),
        ]
    };
    table(&["Copies"], copies.iter().map(row).collect())
}
