//! What a recovery brought back of the home itself, and what it left.

use serde::Serialize;

/// For the operator to check, since a thief may have changed any of it.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Recovery {
    /// The former gateway's, and now in force.
    pub restored: Vec<Inherited>,
    /// The former gateway's, where this one has something else.
    pub replaced: Vec<Inherited>,
    /// What belongs to the old machine.
    pub left: Vec<Inherited>,
    /// What else to know or to do, in words for people.
    pub remarks: Vec<String>,
}

/// One thing that a former gateway had.
#[derive(Debug, Clone, Serialize)]
pub struct Inherited {
    /// `setting`, `quota`, `avoided`, `login`, `copy` or `device`.
    pub kind: &'static str,
    pub name: String,
    /// In words for people.
    pub value: String,
}

impl Inherited {
    /// What it is.
    pub fn label(&self) -> String {
        match self.kind {
            "setting" => self.name.clone(),
            "quota" => format!("quota of {}", self.name),
            "avoided" => format!("friend {}", self.name),
            "login" => format!("restic login {}", self.name),
            kind => format!("{kind} {}", self.name),
        }
    }
}

impl Recovery {
    /// The lists that have something in them, under their titles.
    pub fn lists(&self) -> Vec<(&'static str, &[Inherited])> {
        let lists = [
            ("Restored", &self.restored[..]),
            ("Not as on the old gateway", &self.replaced[..]),
            ("Left with the old machine", &self.left[..]),
        ];
        lists.into_iter().filter(|(_, items)| !items.is_empty()).collect()
    }
}
