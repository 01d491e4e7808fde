//! The command line of `porch-gateway`.

mod await_call;
mod carry;
mod config;
mod consent;
mod copy;
mod export;
mod first_run;
mod giving;
mod interrupt;
mod manual;
mod plan;
mod rescue;
mod run;
mod setup;
mod sheet;
mod simulate;
#[cfg_attr(windows, path = "cli/windows.rs")]
mod system;

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use porch_control::orders::Order;
use porch_host::{
    home::create,
    report::{self, Report},
};
use porch_terminal::{help, phrase::PhraseFile, prompt};

use crate::serve::control;

/// Backup to your friends' homes: the always-on daemon.
#[derive(Parser)]
#[command(name = "porch-gateway", version)]
struct Cli {
    /// The folder that holds this gateway's keys, settings and data
    #[arg(long, global = true, env = "PORCH_STATE", value_name = "DIR", value_parser = porch_terminal::path::parser())]
    state: Option<PathBuf>,
    /// Print one JSON value on standard output
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

const GROUPS: &help::Groups = &[
    ("Every day", &["status", "history", "accept", "pause", "resume"]),
    ("Getting started", &["setup", "init", "run", "invite", "join", "pair", "copy", "sheet"]),
    ("After a loss", &["recover", "review", "confirm", "undelete", "undo", "revoke"]),
    ("Friends", &["quota", "avoid", "away", "carry", "remove", "drop-blocks", "leave"]),
    ("Devices and space", &["rename", "retire", "empty-trash", "cancel-restores", "recode"]),
    ("restic", &["rest", "export"]),
    ("Checking", &["doctor", "drill", "test-alert", "plan", "simulate"]),
    ("This gateway", &["config", "reload", "password", "completions"]),
];

#[derive(Subcommand)]
enum Command {
    /// Make a new home for the waiting service, join or invite friends, and pair a device
    Setup(first_run::Args),
    /// Make a new home, and show its recovery phrase
    Init(setup::Init),
    /// Bring a lost home back, from its phrase and one friend's address or a copy
    Recover(setup::Recover),
    /// Write a recovery sheet to print, with friends' addresses and a blank for the phrase
    Sheet(sheet::Args),
    /// Be the temporary gateway of `porch rescue`
    #[command(hide = true)]
    Rescue(rescue::Args),
    /// Show or change the settings
    #[command(subcommand)]
    Config(config::Command),
    /// Run the daemon, in the foreground
    Run(run::Args),
    /// Make and update copies of the backups on disks and in buckets, which restic can read too
    #[command(subcommand)]
    Copy(copy::Command),
    /// Write a plain restic repository, which restic opens with the phrase
    Export(export::Args),
    /// Take blocks to a friend on a disk, in place of uploading them, or bring them back after a fire
    #[command(subcommand)]
    Carry(carry::Command),
    /// Try the repair policy on recorded or synthetic homes; needs no daemon
    Simulate(simulate::Args),
    /// Give this circle's odds and the code that suits it, or solve a durability model
    Plan(plan::Args),
    /// Set the web page's password
    Password(porch_web::password::Args),
    #[command(flatten)]
    Order(Order),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    #[command(hide = true)]
    Manual {
        /// As the manual's reference, in Markdown
        #[arg(long)]
        markdown: bool,
    },
}

impl Command {
    /// Whether a signal could catch it with a file half made. The daemon has its own way to stop.
    fn writes_files(&self) -> bool {
        matches!(
            self,
            Self::Setup(_)
                | Self::Init(_)
                | Self::Recover(_)
                | Self::Sheet(_)
                | Self::Config(_)
                | Self::Copy(_)
                | Self::Export(_)
                | Self::Carry(_)
                | Self::Password(_)
        )
    }
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let cli: Cli = help::parse(GROUPS).unwrap_or_else(|error| error.exit());
    report::print(execute(cli.command, cli.state, cli.json), cli.json)
}

fn execute(command: Command, state: Option<PathBuf>, as_json: bool) -> Result<Report> {
    let folder = || {
        let folder = system::locate(state.clone())?;
        system::become_owner(&folder).map(|()| folder)
    };
    let fit_folder = || folder().and_then(|folder| create::check_place(&folder).map(|()| folder));
    if command.writes_files() {
        interrupt::listen(as_json)?;
    }
    match command {
        Command::Completions { shell } => Ok(manual::completions(Cli::command(), shell)),
        Command::Manual { markdown: true } => Ok(manual::reference(Cli::command(), GROUPS)),
        Command::Manual { markdown: false } => manual::page(Cli::command()),
        Command::Setup(args) => {
            let paper = args.home.paper()?;
            first_run::run(&fit_folder()?, &args, paper, as_json)
        }
        Command::Init(args) => {
            let paper = args.paper()?;
            setup::init(&fit_folder()?, &args, paper)
        }
        Command::Sheet(args) => sheet::Paper::new(&args.file)?.write(&folder()?, None),
        Command::Rescue(args) => rescue::run(&folder()?, &args),
        Command::Recover(args) => {
            // Root may name a file that the service's user cannot read.
            let file = PhraseFile::read(args.phrase_file.as_deref())?;
            let keys = args.keys()?;
            setup::recover(&fit_folder()?, &args, file, keys)
        }
        Command::Config(command) => config::run(&folder()?, command),
        Command::Copy(command) => {
            let order = command.order()?;
            block_on(control::send(&folder()?, &order))
        }
        Command::Run(args) => run::run(&fit_folder()?, &args),
        // It writes only to the folder that was named, which may be root's.
        Command::Export(args) => block_on(export::run(&system::locate(state)?, &args)),
        Command::Carry(command) => block_on(carry::run(&system::locate(state)?, command)),
        Command::Simulate(args) => simulate::run(args),
        Command::Plan(args) => plan::run(&args, folder),
        Command::Password(args) => {
            let hashed = prompt::guarded(|| args.read())?;
            porch_web::password::set(&folder()?, &hashed)
        }
        Command::Order(order @ Order::Join { .. }) => giving::join(&folder()?, &order, as_json),
        Command::Order(order) if order.needs_consent() && !as_json && io::stdin().is_terminal() => {
            consent::ask_first(&folder()?, order)
        }
        Command::Order(order) => block_on(control::send(&folder()?, &order)),
    }
}

/// Runs a short command's async work on this thread.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(interrupt::unless_raised(work))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_in_one_group_of_the_help() {
        assert_eq!(help::misplaced::<Cli>(GROUPS), [""; 0]);
    }
}
