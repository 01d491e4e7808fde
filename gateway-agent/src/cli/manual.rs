//! The manual page and shell completions.

use anyhow::Result;
use clap::Command;
use porch_host::{home::settings::SETTINGS, report::Report};
use porch_terminal::{help, manual};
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

pub fn reference(command: Command, groups: &help::Groups) -> Report {
    let settings = SETTINGS.iter().map(|it| (it.key, it.default, it.meaning, it.live));
    report(help::reference(command, groups, settings).trim_end())
}

fn report(text: &str) -> Report {
    let text = text.replace('\t', "    ");
    Report::new(text.clone(), json!({ "text": text }))
}
