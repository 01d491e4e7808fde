//! What a command prints: text for people, or one JSON value.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use anyhow::Result;
use porch_core::text::printable;
use serde::{Deserialize, Serialize};
use serde_json::json;

/// A command's outcome in both forms.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Report {
    pub text: String,
    pub json: serde_json::Value,
}

impl Report {
    /// A report with this text and this JSON.
    pub fn new(text: String, json: impl Serialize) -> Self {
        let json = serde_json::to_value(json)
            .unwrap_or_else(|error| json!({ "error": error.to_string() }));
        Self { text, json }
    }
}

/// Prints an outcome, and gives the exit code for it.
pub fn print(outcome: Result<Report>, as_json: bool) -> ExitCode {
    let (report, mut code) = match outcome {
        Ok(report) => (report, ExitCode::SUCCESS),
        Err(error) => {
            let message = tame(&format!("{error:#}"));
            // With standard error closed, the exit code still tells.
            let _ = writeln!(io::stderr(), "error: {message}");
            (Report::new(String::new(), json!({ "error": message })), ExitCode::FAILURE)
        }
    };
    let output = if as_json { format!("{:#}", report.json) } else { tame(&report.text) };
    if !output.is_empty()
        && let Err(error) = writeln!(io::stdout(), "{output}")
        && error.kind() != io::ErrorKind::BrokenPipe
    {
        let _ = writeln!(io::stderr(), "error: cannot write the output: {error}");
        code = ExitCode::FAILURE;
    }
    code
}

/// Keeps the lines, and nothing else that could steer a terminal.
fn tame(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}
