//! The short history of runs that each device and the gateway keep.

use jiff::tz::TimeZone;
use porch_core::{limits, text::count, units::size};
use porch_wire::facts::{Run, RunOutcome, Work};
use serde::{Deserialize, Serialize};

use crate::{text::table, words::minute};

/// One run. Its JSON is a released format.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    #[serde(flatten)]
    pub run: Run,
    /// On a gateway, the device or vault whose run it was.
    pub by: String,
    /// Why it failed, or what it lacks. A gateway is not told that of a device.
    pub why: String,
}

/// Puts an entry in front. One that only repeats its device's last takes that one's place.
pub fn add(history: &mut Vec<Entry>, entry: Entry) {
    let last = history.iter().position(|it| it.by == entry.by);
    let is_idle = [entry.run.files_new, entry.run.files_changed, entry.run.files_gone] == [0; 3];
    let repeats = |at: &usize| {
        is_idle
            && history[*at]
                == Entry { run: Run { time: history[*at].run.time, ..entry.run }, ..entry.clone() }
    };
    last.filter(repeats).map(|at| history.remove(at));
    history.insert(0, entry);
    history.truncate(limits::RUNS_MAX);
}

impl Entry {
    /// What ran.
    pub fn what(&self) -> String {
        let work = match self.run.work {
            Work::Backup => "backup",
            Work::Rehearsal => "trial restore",
            Work::Drill => "restore drill",
        };
        if self.by.is_empty() { work.to_owned() } else { format!("{work} of {}", self.by) }
    }

    /// How it ended, and the colour of that.
    pub fn outcome(&self) -> (&'static str, &'static str) {
        match self.run.outcome {
            RunOutcome::Done => ("done", "good"),
            RunOutcome::Gaps => ("with gaps", "warn"),
            RunOutcome::Postponed => ("postponed", "warn"),
            RunOutcome::Failed => ("failed", "bad"),
        }
    }

    /// What changed, and what went wrong.
    pub fn details(&self) -> String {
        let Run { work, outcome, files, files_new, files_changed, files_gone, bytes, .. } =
            self.run;
        let changes = match (work, outcome) {
            (Work::Drill, _) | (_, RunOutcome::Failed | RunOutcome::Postponed) => String::new(),
            (Work::Rehearsal, _) => format!("{}, {}", count(files, "file"), size(bytes)),
            _ if files == 0 && files_gone == 0 => String::new(),
            _ if [files_new, files_changed, files_gone] == [0; 3] => "no change".to_owned(),
            _ => format!(
                "{files_new} new, {files_changed} changed, {files_gone} gone; sent {}",
                size(bytes)
            ),
        };
        [changes, self.why.clone()]
            .into_iter()
            .filter(|it| !it.is_empty())
            .collect::<Vec<_>>()
            .join("; ")
    }
}

/// For a terminal.
pub fn render(history: &[Entry], zone: &TimeZone) -> String {
    let row = |it: &Entry| {
        vec![minute(it.run.time, zone), it.what(), it.outcome().0.to_owned(), it.details()]
    };
    table(&["Runs, the latest first"], history.iter().map(row).collect())
        .unwrap_or_else(|| "Nothing has run yet.".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hours_without_a_change_take_one_line_and_the_history_stays_short() {
        let entry = |time, by: &str, files_new| Entry {
            run: Run { time, files_new, ..Run::default() },
            by: by.into(),
            why: String::new(),
        };
        let mut history = Vec::new();
        for next in [
            entry(1, "a", 1),
            entry(2, "a", 0),
            entry(3, "b", 0),
            entry(4, "a", 0),
            entry(5, "a", 1),
        ] {
            add(&mut history, next);
        }
        assert_eq!(history.iter().map(|it| it.run.time).collect::<Vec<_>>(), [5, 4, 3, 1]);
        (6..999).for_each(|time| add(&mut history, entry(time, "a", 1)));
        assert_eq!((history.len(), history[0].run.time), (limits::RUNS_MAX, 998));
    }
}
