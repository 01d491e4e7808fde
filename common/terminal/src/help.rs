//! `--help` with the commands in groups, and the same as a page of the manual.

use clap::{Arg, Command, CommandFactory, Parser, error::ErrorKind};

/// Headings, each with the names of its commands. The everyday ones come first.
pub type Groups = [(&'static str, &'static [&'static str])];

/// Reads the command line. Laying the groups out is left until help is asked for.
pub fn parse<T: Parser>(groups: &Groups) -> Result<T, clap::Error> {
    T::try_parse().map_err(|error| match error.kind() {
        ErrorKind::DisplayHelp | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            grouped(T::command(), groups).try_get_matches().err().unwrap_or(error)
        }
        _ => error,
    })
}

fn grouped(program: Command, groups: &Groups) -> Command {
    let style = *program.get_styles().get_header();
    let mut template = "{about-with-newline}\n{usage-heading} {usage}\n".to_owned();
    for (heading, names) in groups {
        let own = members(&program, names).zip(0..).map(|(it, at)| it.clone().display_order(at));
        let list = Command::new("group").subcommands(own).disable_help_subcommand(true);
        let list = list.help_template("{subcommands}").render_help();
        template += &format!("\n{style}{heading}:{style:#}\n{}", list.ansi());
    }
    program
        .help_template(template + &format!("\n{style}Options:{style:#}\n{{options}}{{after-help}}"))
}

fn members<'a>(program: &'a Command, names: &'a [&str]) -> impl Iterator<Item = &'a Command> {
    names.iter().filter_map(|name| program.find_subcommand(name))
}

/// The commands that are not hidden and not in exactly one group, and the names of none.
pub fn misplaced<T: CommandFactory>(groups: &Groups) -> Vec<String> {
    let (program, named) = (T::command(), || groups.iter().flat_map(|(_, names)| *names));
    let shown = program.get_subcommands().filter(|it| !it.is_hide_set()).map(Command::get_name);
    let strays = shown.filter(|own| named().filter(|name| *name == own).count() != 1);
    let unknown = named().copied().filter(|name| program.find_subcommand(name).is_none());
    strays.chain(unknown).map(str::to_owned).collect()
}

/// A setting's key, default and meaning, and whether a running program takes up a change.
pub type Setting<'a> = (&'a str, &'a str, &'a str, bool);

/// Every command and setting, in Markdown.
pub fn reference<'a>(
    program: Command,
    groups: &Groups,
    settings: impl Iterator<Item = Setting<'a>>,
) -> String {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let name = program.get_name();
    let mut page = format!(
        "# {name}\n\nThe program writes this page, as it does `{name} help COMMAND`. These go with every command:\n\n"
    );
    page.extend(program.get_arguments().filter(|it| it.is_global_set()).map(argument));
    page.extend(program.get_after_help().map(|words| format!("\n{words}\n")));
    for (heading, names) in groups {
        page += &format!("\n## {heading}\n");
        members(&program, names).for_each(|command| describe(command, name, &mut page));
    }
    page += &format!("\n## Settings\n\n`{name} config set KEY VALUE` changes one.\n\n");
    for (key, default, meaning, is_live) in settings {
        let default = if default.is_empty() { String::new() } else { format!(" = `{default}`") };
        let restart = if is_live { "" } else { " It takes a restart." };
        page += &format!("- `{key}`{default}: {}{restart}\n", prose(meaning));
    }
    page
}

fn describe(command: &Command, before: &str, page: &mut String) {
    let name = format!("{before} {}", command.get_name());
    let about = command.get_about().map(|it| prose(&it.to_string())).unwrap_or_default();
    let aliases: String =
        command.get_visible_aliases().map(|it| format!(" Also called `{it}`.")).collect();
    *page += &format!("\n### {name}\n\n{about}.{aliases}\n");
    let is_own = |it: &&Arg| !it.is_global_set() && !it.is_hide_set() && it.get_id() != "help";
    let arguments: String = command.get_arguments().filter(is_own).map(argument).collect();
    if !arguments.is_empty() {
        *page += &format!("\n{arguments}");
    }
    let inner = command.get_subcommands().filter(|it| !it.is_hide_set());
    inner.for_each(|inner| describe(inner, &name, page));
}

fn argument(argument: &Arg) -> String {
    let short = argument.get_short().map(|it| format!("`-{it}`, ")).unwrap_or_default();
    let mut words = Vec::from_iter(argument.get_help().map(|it| prose(&it.to_string())));
    if argument.get_action().takes_values() {
        let values: Vec<_> =
            argument.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
        words.extend((!values.is_empty()).then(|| format!("[one of: {}]", values.join(", "))));
        let defaults: Vec<_> =
            argument.get_default_values().iter().map(|it| it.to_string_lossy()).collect();
        words.extend((!defaults.is_empty()).then(|| format!("[default: {}]", defaults.join(","))));
    }
    words.extend(argument.get_env().map(|it| format!("[or `{}`]", it.display())));
    words.extend(
        argument.get_visible_aliases().into_iter().flatten().map(|it| format!("[also `--{it}`]")),
    );
    let colon = if words.is_empty() { "" } else { ": " };
    format!("- {short}`{argument}`{colon}{}\n", words.join(" "))
}

/// On one line, and with no star that would start an emphasis.
fn prose(text: &str) -> String {
    text.replace('\n', " ").replace('*', "\\*")
}
