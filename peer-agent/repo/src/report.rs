//! How work tells of itself. Whoever starts it decides what is shown, and where.

use std::ffi::OsStr;

use porch_core::text;
use serde::Serialize;

/// Hears how one piece of work goes, from any thread.
pub trait Progress: Send + Sync {
    /// The bytes to do in all.
    fn set_total(&self, _bytes: u64) {}

    /// So many more are done.
    fn add(&self, _bytes: u64) {}

    /// The work starts over.
    fn reset(&self) {}

    /// Whether somebody watches, so that finding the total is worth some work.
    fn is_watched(&self) -> bool {
        false
    }

    /// What the work waits for, or that it moves again.
    fn waiting(&self, _why: Option<&str>) {}

    /// So many bytes have come from friends to the gateway.
    fn fetched(&self, _bytes: u64) {}

    /// A remark for a person.
    fn note(&self, _line: &str) {}
}

/// Nobody is listening.
impl Progress for () {}

/// A name or path as text that is safe to show. Bytes that are not UTF-8 appear as `\xNN`.
pub fn shown(path: impl AsRef<OsStr>) -> String {
    let (mut shown, path) = (String::new(), path.as_ref());
    let respelled = path.to_str().filter(|_| cfg!(windows)).map(crate::spelling::windows::shown);
    for chunk in respelled.as_ref().map_or(path, OsStr::new).as_encoded_bytes().utf8_chunks() {
        shown += &text::printable(chunk.valid());
        shown.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02x}")));
    }
    shown
}

/// Files that a command could not handle: each is told at once, and the first are kept for JSON.
#[derive(Debug, Default, Serialize)]
pub struct Problems {
    pub count: u64,
    pub files: Vec<Problem>,
}

/// One file and what is wrong with it.
#[derive(Debug, Serialize)]
pub struct Problem {
    pub path: String,
    pub why: String,
}

impl Problems {
    /// Tells of a file under a `heading` such as "left out".
    pub fn add(
        &mut self,
        progress: &dyn Progress,
        heading: &str,
        path: impl AsRef<OsStr>,
        why: impl std::fmt::Display,
    ) {
        let problem = Problem { path: shown(path), why: format!("{why:#}") };
        progress.note(&format!("{heading}: {}: {}", problem.path, problem.why));
        self.count += 1;
        if self.files.len() < porch_core::limits::PROBLEMS_LISTED_MAX {
            self.files.push(problem);
        }
    }
}
