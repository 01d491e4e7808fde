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
    /// What went wrong after part of the work was done.
    #[serde(default)]
    pub failure: Option<String>,
}

impl Report {
    /// A report with this text and this JSON.
    pub fn new(text: String, json: impl Serialize) -> Self {
        let json = serde_json::to_value(json)
            .unwrap_or_else(|error| json!({ "error": error.to_string() }));
        Self { text, json, failure: None }
    }
}

/// Prints an outcome, and gives the exit code for it.
pub fn print(outcome: Result<Report>, as_json: bool) -> ExitCode {
    let mut report = outcome.unwrap_or_else(|error| Report {
        failure: Some(format!("{error:#}")),
        ..Report::new(String::new(), json!({}))
    });
    let mut code = ExitCode::SUCCESS;
    if let Some(message) = report.failure.as_deref().map(tame) {
        // With standard error closed, the exit code still tells.
        let _ = writeln!(io::stderr(), "error: {message}");
        (report.json["error"], code) = (message.into(), ExitCode::FAILURE);
    }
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
