//! A path that several devices have backed up.

use std::path::{Path, PathBuf};

use porch_core::{
    ids::{ObjectName, PublicKey},
    text,
};
use serde::Serialize;

use crate::{
    report::shown,
    time::Time,
    vault::{short, snapshot::Listed},
};

/// Whose backup of a path is taken, and whose are left.
#[derive(Serialize)]
pub struct Contest {
    #[serde(skip)]
    pub place: PathBuf,
    pub path: String,
    pub taken: Origin,
    pub others: Vec<Origin>,
}

/// A snapshot and its device.
#[derive(Serialize)]
pub struct Origin {
    pub host: String,
    pub device: Option<PublicKey>,
    pub snapshot: ObjectName,
    pub time: Time,
    /// All of it, for people.
    #[serde(skip)]
    pub words: String,
}

impl Origin {
    /// That of `listed`, which is one of `all`.
    pub fn of(listed: &Listed, all: &[Listed]) -> Self {
        let ((host, device), snapshot, time) = (listed.maker(), listed.id(), listed.time());
        let words = format!("{}, snapshot {} of {time}", listed.maker_among(all), short(snapshot));
        Self { host: host.into(), device, snapshot, time, words }
    }
}

impl Contest {
    pub(super) fn new(path: &Path, taken: Origin, others: Vec<Origin>) -> Self {
        Self { place: path.into(), path: shown(path), taken, others }
    }

    pub(super) fn remark_on_joining(&self, old: &Origin) -> String {
        format!(
            "note: {} is taken from {}, which is new and has few files; what it lacks is taken from {}",
            self.path, self.taken.words, old.words
        )
    }

    pub(super) fn remark(&self) -> String {
        let others: Vec<_> = self.others.iter().map(|it| format!("that of {}", it.words)).collect();
        format!(
            "note: {} is taken from {}; that leaves {}, which --host or its id chooses",
            self.path,
            self.taken.words,
            text::list(&others)
        )
    }
}
