//! The one answer to "if the house burns now, do I get my files back?".
//!
//! [`answer`] makes it from facts, on the gateway and on each device alike. Commands, pages, alerts
//! and metrics only show it.

mod cure;
#[cfg(any(test, feature = "testing"))]
pub mod examples;
mod finding;
mod here;
pub mod history;
mod rules;
mod summary;
#[cfg(test)]
mod tests;
pub mod text;
mod words;

use jiff::tz::TimeZone;
use porch_wire::facts::{Facts, Role, Verdict};

pub use self::{
    cure::{Action, Button, Cure, Deed},
    finding::{Cause, Finding, Severity},
    here::{Here, NamedFolder, Silence},
    rules::copy_noticed,
    summary::{Answer, FolderAnswer, Summary},
};

/// The answer of a gateway, or with `here` of that device. Dates are in `zone`.
pub fn answer(facts: &Facts, here: Option<&Here>, zone: &TimeZone) -> Answer {
    let scene = words::Scene { facts, here, zone };
    let mut findings = rules::find(scene);
    findings.sort_by_key(|it| (std::cmp::Reverse(it.severity), it.cause));
    let is_all_well = findings.iter().all(|it| it.severity < Severity::Pending);
    let verdict = match facts.home.stored {
        Verdict::Safe if !is_all_well => Verdict::NeedsAttention,
        stored => stored,
    };
    let folders = summary::folders(scene, &findings);
    let summary = summary::of(scene, &findings, &folders);
    let desktops = facts.sources.iter().filter(|it| it.has_desktop && it.role != Role::Retired);
    let desktops = desktops.map(|it| format!("the desktop of {}", it.name));
    let told = facts.home.channels.iter().cloned().chain(desktops).collect();
    Answer { verdict, summary, findings, folders, told, device: here.map(|it| it.device) }
}
