//! The `.avt` format. A line is one node: an id, the number of its online periods, then the start
//! and end of each in seconds. `#` starts a comment.

use std::{collections::HashMap, ops::Range};

use porch_core::{
    limits::{SIMULATED_DAYS_MAX, TRACE_NODES_MAX},
    text::{self, NotText},
};

use super::{DAY, Node, Trace};

/// A node silent for the last week of a trace is taken to have left for good.
const DEPARTED_AFTER: u32 = 7 * DAY;
/// Characters of a bad field that an error repeats.
const QUOTED_CHARS: usize = 40;

/// Why a file is not a trace.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BadTrace {
    /// It is not text.
    #[error(transparent)]
    NotText(#[from] NotText),
    /// One line is wrong.
    #[error(
        "line {line}: {problem}; each line is an id, the number of online periods, then the start \
         and end of each in seconds, with spaces between"
    )]
    Line {
        /// Counted from 1.
        line: usize,
        /// What is wrong with it.
        problem: String,
    },
    /// There is nothing to simulate.
    #[error("no node in it is ever online; check that this is an .avt availability trace")]
    Empty,
}

impl Trace {
    /// Reads an `.avt` file. The trace ends with its last online period.
    pub fn from_avt(bytes: &[u8]) -> Result<Self, BadTrace> {
        let text = text::decode(bytes)?;
        let mut lines_by_id = HashMap::new();
        let mut nodes = Vec::new();
        for (line, content) in (1..).zip(text.lines()) {
            let mut fields = content.split_whitespace().take_while(|field| !field.starts_with('#'));
            let Some(id) = fields.next() else { continue };
            let bad = |problem| BadTrace::Line { line, problem };
            let periods = periods(id, fields).map_err(bad)?;
            if let Some(first) = lines_by_id.insert(id, line) {
                return Err(bad(format!("node {} is already on line {first}", quoted(id))));
            }
            if nodes.len() == TRACE_NODES_MAX {
                return Err(bad(format!("a trace has at most {TRACE_NODES_MAX} nodes")));
            }
            nodes.push(periods);
        }
        let last_seen = |periods: &[Range<u32>]| periods.last().map_or(0, |period| period.end);
        let seconds = nodes.iter().map(|periods| last_seen(periods)).max().unwrap_or(0);
        if seconds == 0 {
            return Err(BadTrace::Empty);
        }
        let node = |periods: Vec<Range<u32>>| {
            let departs = Some(last_seen(&periods)).filter(|at| seconds - at >= DEPARTED_AFTER);
            Node { periods, departs }
        };
        Ok(Self { nodes: nodes.into_iter().map(node).collect(), seconds })
    }
}

fn periods<'a>(
    id: &str,
    mut fields: impl Iterator<Item = &'a str>,
) -> Result<Vec<Range<u32>>, String> {
    let count = fields.next().ok_or_else(|| format!("nothing follows {}", quoted(id)))?;
    let count: u32 =
        count.parse().map_err(|_| format!("{} is not a number of periods", quoted(count)))?;
    let times: Vec<f64> = fields.map(seconds).collect::<Result<_, _>>()?;
    let expected = 2 * u64::from(count);
    if times.len() as u64 != expected {
        let periods = text::count(count.into(), "period");
        return Err(format!("expected {expected} times for {periods}, found {}", times.len()));
    }
    if let Some([earlier, later]) = times.windows(2).find(|pair| pair[1] < pair[0]) {
        return Err(format!("time runs backwards, from {earlier} to {later}"));
    }
    let periods = times.chunks_exact(2).map(|pair| pair[0] as u32..pair[1] as u32);
    Ok(periods.filter(|period| !period.is_empty()).collect())
}

fn seconds(field: &str) -> Result<f64, String> {
    match field.parse::<f64>() {
        Ok(seconds) if seconds > f64::from(SIMULATED_DAYS_MAX * DAY) => Err(format!(
            "{} is past the limit of {SIMULATED_DAYS_MAX} days (times count from the start of the \
             trace, not from 1970)",
            quoted(field)
        )),
        Ok(seconds) if seconds >= 0.0 => Ok(seconds),
        _ => Err(format!("{} is not a time in seconds", quoted(field))),
    }
}

fn quoted(field: &str) -> String {
    format!("`{}`", text::printable(&field.chars().take(QUOTED_CHARS).collect::<String>()))
}
