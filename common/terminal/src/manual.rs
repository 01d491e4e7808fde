//! The manual page and shell completions, which packages are built with.

use anyhow::Result;
use clap::Command;
use clap_mangen::Man;

/// The completions of a program for a shell.
pub fn completions(mut command: Command, shell: clap_complete::Shell) -> String {
    let (name, mut script) = (command.get_name().to_owned(), Vec::new());
    clap_complete::generate(shell, &mut command, name, &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// One page, with a part for each command and then `sections`, which are roff.
pub fn page(command: Command, sections: &str) -> Result<String> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let (whole, mut page) = (Man::new(command.clone()), Vec::new());
    whole.render_title(&mut page)?;
    whole.render_name_section(&mut page)?;
    whole.render_synopsis_section(&mut page)?;
    whole.render_options_section(&mut page)?;
    page.extend(b".SH COMMANDS\n");
    describe_commands(&command, "", &mut page)?;
    Ok(String::from_utf8_lossy(&page).into_owned() + sections)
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
        part.render_synopsis_section(&mut text)?;
        part.render_description_section(&mut text)?;
        part.render_options_section(&mut text)?;
        page.extend(format!(".SS {name}\n").bytes());
        for line in String::from_utf8_lossy(&text).lines() {
            page.extend(if line.starts_with(".SH") { ".PP" } else { line }.bytes().chain(*b"\n"));
        }
    }
    Ok(())
}
