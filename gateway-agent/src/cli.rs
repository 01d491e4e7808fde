//! The command line of `porch-gateway`.

mod config;
pub mod report;
mod run;
mod setup;
mod simulate;

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{Parser, Subcommand};

use self::report::Report;
use crate::{control, export, home::folder::StateFolder, orders::Order};

/// Backup to your friends' homes: the always-on daemon.
#[derive(Parser)]
#[command(name = "porch-gateway", version)]
struct Cli {
    /// The folder that holds this gateway's keys, settings and data
    #[arg(long, global = true, env = "PORCH_STATE", value_name = "DIR")]
    state: Option<PathBuf>,
    /// Print one JSON value on standard output
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Make a new home, and show its recovery phrase
    Init(setup::Init),
    /// Bring a lost home back, from its phrase and one friend's address
    Recover(setup::Recover),
    /// Show or change the settings
    #[command(subcommand)]
    Config(config::Command),
    /// Run the daemon, in the foreground
    Run(run::Args),
    /// Write a plain restic repository, which restic opens with the phrase
    Export(export::folder::Args),
    /// Try the repair policy on recorded or synthetic homes; needs no daemon
    Simulate(simulate::Args),
    #[command(flatten)]
    Order(Order),
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    report::print(execute(cli.command, cli.state), cli.json)
}

fn execute(command: Command, state: Option<PathBuf>) -> Result<Report> {
    let folder = || StateFolder::locate(state);
    match command {
        Command::Init(args) => setup::init(&folder()?, &args),
        Command::Recover(args) => setup::recover(&folder()?, &args),
        Command::Config(command) => config::run(&folder()?, command),
        Command::Run(args) => run::run(&folder()?, &args),
        Command::Export(args) => block_on(export::folder::run(&folder()?, &args)),
        Command::Simulate(args) => simulate::run(args),
        Command::Order(order) => block_on(control::send(&folder()?, &order)),
    }
}

/// Runs a short command's async work on this thread.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}
