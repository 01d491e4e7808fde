//! The alerts that hold, and what has been told of them.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_answer::{Cause, Finding};
use porch_control::status::Alert;
use porch_host::catalogue::facts;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

const MEMORY: &str = "alerts";

/// What outlasts a restart.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The alerts that hold, by key.
    pub raised: BTreeMap<String, Alert>,
    /// Those that the webhook believes to hold.
    pub told: BTreeMap<String, Alert>,
    /// The same for those who get e-mail.
    pub mailed: BTreeMap<String, Alert>,
    /// For each home, its count of bad blocks at the last look.
    pub bad_blocks: BTreeMap<String, u64>,
    /// For each other member, when it was first seen; 0 for those who were there before this home.
    pub members: BTreeMap<String, u64>,
    /// Which admission to which circle that is for.
    pub membership: String,
}

impl Memory {
    /// A finding as an alert. One that is new begins `now`.
    pub fn alert(&self, finding: &Finding, now: u64) -> Alert {
        Alert {
            alert: finding.cause.name().to_owned(),
            subject: finding.subject.clone(),
            title: finding.title.clone(),
            message: finding.message(),
            since: self.raised.get(&finding.key).map_or(now, |known| known.since),
        }
    }

    /// Makes the alerts among `findings` those that hold.
    pub fn raise(&mut self, findings: &[Finding], now: u64) {
        let alerts = findings.iter().filter(|it| it.is_alert);
        let raised: BTreeMap<_, _> =
            alerts.map(|it| (it.key.clone(), self.alert(it, now))).collect();
        // News has no end to tell of, nor has an alert that gives way to a later one of its kind.
        let ends_untold = |key: &String, alert: &Alert| {
            let is_news =
                [Cause::NewMember, Cause::Rescued].iter().any(|it| it.name() == alert.alert);
            let is_alike = |other: &String| other.split('/').take(2).eq(key.split('/').take(2));
            !raised.contains_key(key) && (is_news || raised.keys().any(is_alike))
        };
        for known in [&mut self.raised, &mut self.told, &mut self.mailed] {
            known.retain(|key, alert| !ends_untold(key, alert));
        }
        for (_, alert) in raised.iter().filter(|(key, _)| !self.raised.contains_key(*key)) {
            tracing::warn!("alert: {}. {}", alert.title, alert.message);
        }
        for (_, alert) in self.raised.iter().filter(|(key, _)| !raised.contains_key(*key)) {
            tracing::info!("resolved: {}", alert.title);
        }
        self.raised = raised;
    }
}

/// What was last saved.
pub fn load(db: &Connection) -> Result<Memory> {
    Ok(facts::get(db, MEMORY)?.unwrap_or_default())
}

/// Saves it.
pub fn save(db: &Connection, memory: &Memory) -> Result<()> {
    facts::set(db, MEMORY, memory)
}

#[cfg(test)]
mod tests {
    use porch_answer::examples;

    use super::*;

    #[test]
    fn every_kind_of_alert_has_all_of_its_finding_and_keeps_its_beginning() {
        for (answer, finding) in examples::answers(false) {
            let mut memory = Memory::default();
            memory.raise(&answer.findings, 1);
            memory.raise(&answer.findings, 2);
            let alert = memory.raised.get(&finding.key);
            assert_eq!(
                alert.map(|it| (&*it.alert, it.since)),
                finding.is_alert.then_some((finding.cause.name(), 1))
            );
            if let Some(alert) = alert {
                examples::assert_in_text(&format!("{} {}", alert.title, alert.message), &finding);
            }
        }
    }
}
