//! The manual page and shell completions, which packages are built with.

use anyhow::Result;
use clap::Command;
use clap_mangen::Man;
use serde_json::json;

use crate::{home::settings::SETTINGS, report::Report};

pub fn completions(mut command: Command, shell: clap_complete::Shell) -> Report {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "porch-gateway", &mut script);
    report(&script)
}

/// One page, with a section for each command and one for the settings.
pub fn page(command: Command) -> Result<Report> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let (whole, mut page) = (Man::new(command.clone()), Vec::new());
    whole.render_title(&mut page)?;
    whole.render_name_section(&mut page)?;
    whole.render_synopsis_section(&mut page)?;
    whole.render_options_section(&mut page)?;
    page.extend(b".SH COMMANDS\n");
    describe_commands(&command, "", &mut page)?;
    page.extend(b".SH SETTINGS\n");
    for setting in SETTINGS {
        let (key, default, meaning) = (setting.key, setting.default, setting.meaning);
        page.extend(format!(".TP\n\\fB{key}\\fR = \"{default}\"\n\\&{meaning}\n").bytes());
    }
    page.extend(b".SH \"SEE ALSO\"\n\\fBporch\\fR(1)\n");
    Ok(report(&page))
}

fn describe_commands(parent: &Command, prefix: &str, page: &mut Vec<u8>) -> Result<()> {
    for command in parent.get_subcommands().filter(|command| !command.is_hide_set()) {
        let name = format!("{prefix}{} ", command.get_name());
        if command.has_subcommands() {
            describe_commands(command, &name, page)?;
            continue;
        }
        let own_options = command.clone().mut_args(|argument| {
            let is_hidden =
                argument.is_hide_set() || argument.is_global_set() || argument.get_id() == "help";
            argument.hide(is_hidden)
        });
        let (part, mut text) = (Man::new(own_options), Vec::new());
        part.render_description_section(&mut text)?;
        part.render_options_section(&mut text)?;
        page.extend(format!(".SS {name}\n").bytes());
        for line in String::from_utf8_lossy(&text).lines().filter(|line| !line.starts_with(".SH")) {
            page.extend(line.bytes().chain(*b"\n"));
        }
    }
    Ok(())
}

fn report(text: &[u8]) -> Report {
    let text = String::from_utf8_lossy(text).replace('\t', "    ");
    Report::new(text.clone(), json!({ "text": text }))
}
