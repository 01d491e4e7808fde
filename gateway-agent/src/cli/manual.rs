//! The manual page and shell completions.

use anyhow::Result;
use clap::Command;
use porch_host::{home::settings::SETTINGS, report::Report};
use porch_terminal::manual;
use serde_json::json;

pub fn completions(command: Command, shell: clap_complete::Shell) -> Report {
    report(&manual::completions(command, shell))
}

pub fn page(command: Command) -> Result<Report> {
    let mut sections = ".SH SETTINGS\n".to_owned();
    for setting in SETTINGS {
        let (key, default, meaning) = (setting.key, setting.default, setting.meaning);
        sections += &format!(".TP\n\\fB{key}\\fR = \"{default}\"\n\\&{meaning}\n");
    }
    sections += ".SH \"SEE ALSO\"\n\\fBporch\\fR(1)\n";
    Ok(report(&manual::page(command, &sections)?))
}

fn report(text: &str) -> Report {
    let text = text.replace('\t', "    ");
    Report::new(text.clone(), json!({ "text": text }))
}
