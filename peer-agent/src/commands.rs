//! The command line.

mod backup;
mod browse;
mod check;
mod choosing;
mod config;
mod du;
mod ending;
mod file;
mod find;
mod findings;
mod forget;
mod import;
mod label;
mod lend;
mod mount;
mod moving;
mod open;
mod pair;
mod pause;
mod prompt;
mod rescue;
mod restore;
mod retire;
mod rewrite;
mod service;
mod shares;
mod signals;
mod status;

use std::{path::PathBuf, process::ExitCode, time::Duration};

use anyhow::{Result, anyhow};
use clap::{CommandFactory, Parser, Subcommand};
use porch_core::units;
use porch_files::platform;
use porch_state::{folder::State, settings::SETTINGS};
use porch_tasks::device::Device;
use porch_terminal::{help, manual};
use serde_json::json;
use tokio::runtime;

use crate::{
    agent,
    context::Context,
    demo,
    output::{self, AfterValue, Output, progress::Terminal},
};

/// Back up this device to your friends' homes, through your home's gateway
#[derive(Parser)]
#[command(name = "porch", version, after_help = EXIT_CODES)]
struct CommandLine {
    /// The folder with this device's keys and settings
    #[arg(long, global = true, env = "PORCH_STATE", value_name = "DIR", value_parser = porch_terminal::path::parser())]
    state: Option<PathBuf>,
    /// Print one JSON value on standard output
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

impl CommandLine {
    fn checked(self) -> Result<Self, clap::Error> {
        let conflict =
            "--stdin takes no PATH; to back up what a command prints, use --stdin-from-command";
        match &self.command {
            Command::Backup(backup) if !backup.is_consistent() => {
                Err(Self::command().error(clap::error::ErrorKind::ArgumentConflict, conflict))
            }
            _ => Ok(self),
        }
    }
}

/// Time to tidy up: for a command that has only a connection to close, for the agent, which launchd
/// kills after twenty seconds, and for a restore that has run out of time.
const BRIEF_GRACE: Duration = Duration::from_secs(3);
const AGENT_GRACE: Duration = Duration::from_secs(12);
const RESTORE_GRACE: Duration = Duration::from_secs(30);

const EXIT_CODES: &str = "Exit codes: 0 done, 1 failed, 2 wrong usage, 3 done but some files were left out or are not sound.";

const GROUPS: &help::Groups = &[
    ("Every day", &["status", "backup", "restore", "open"]),
    ("Getting started", &["demo", "pair", "approve", "service", "shares", "import", "lend"]),
    ("Finding files", &["snapshots", "ls", "find", "versions", "cat", "diff", "mount"]),
    ("After a loss", &["rescue", "move-in", "take-over", "put-back", "restores", "reconnect"]),
    ("Space and history", &["du", "forget", "prune", "rewrite", "tag", "pin", "unpin", "retire"]),
    ("Checking", &["check", "history", "accept"]),
    ("This device", &["config", "pause", "resume", "rename", "move-to", "run", "completions"]),
];

#[derive(Subcommand)]
enum Command {
    /// See the whole story on this computer: a circle, a backup, a fire and a recovery
    Demo {
        /// The folder to back up, which is only read [default: a small one of the system's]
        #[arg(value_parser = porch_terminal::path::parser())]
        folder: Option<PathBuf>,
    },
    /// Show this device's page in the browser: set up, browse and restore with no more commands
    Open(open::Open),
    /// Join this device to its home, with a code from `porch-gateway pair`
    Pair(pair::Pair),
    /// On the gateway's own machine: pair with no code, and put its folders on the schedule
    Shares(shares::Shares),
    /// Move this device and its history to a person's vault
    MoveTo(pair::MoveTo),
    /// Let a new device pair without the phrase
    Approve(pair::Approve),
    /// Say where the gateway is now, if it has moved or was recovered and is not found
    Reconnect(pair::Reconnect),
    /// Make a snapshot, and return when the gateway has it
    Backup(backup::Arguments),
    /// Bring files back from a snapshot
    Restore(restore::Arguments),
    /// List detached restores that are not finished, or call them off
    Restores(restore::Pending),
    /// Get files from friends or a copy with only the phrase; it changes nothing, so try it
    Rescue(rescue::Arguments),
    /// Say whether your data is safe, and what is waiting
    Status,
    /// Restore all of an old computer's files into this user's home folder
    MoveIn {
        #[command(flatten)]
        old: moving::Old,
        /// Only show where each folder would go
        #[arg(long)]
        dry_run: bool,
    },
    /// Go on as that computer, with its name, folders, settings and backups; it is shut out
    TakeOver(moving::Old),
    /// Give this device another name
    Rename {
        /// The new name
        name: String,
    },
    /// List the latest backups and trial restores, and how each ended
    History,
    /// Bring back the files of a folder that was mostly deleted or scrambled, to where they were
    PutBack,
    /// Say that something which Porch has found is meant
    #[command(subcommand)]
    Accept(findings::Accept),
    /// List snapshots, each with its state
    Snapshots(browse::Snapshots),
    /// List the files in a snapshot
    Ls(browse::Ls),
    /// Find files by name in all snapshots
    Find(find::Find),
    /// Print a backed-up file
    Cat(file::Cat),
    /// List every version of a file
    Versions(file::Versions),
    /// Show the snapshots as read-only folders, by device and date
    Mount(mount::Mount),
    /// Show what changed between two snapshots
    Diff(browse::Diff),
    /// Check that every snapshot can be restored
    Check(check::Check),
    /// Show what takes the space, what has grown, and what giving it up would free
    Du(du::Du),
    /// Take files or folders out of every snapshot, and out of friends' homes
    Rewrite(rewrite::Arguments),
    /// Give a snapshot tags or a note
    Tag(label::Tag),
    /// Keep a snapshot, whatever the keep rules say
    Pin(label::Which),
    /// Let the keep rules have it again
    Unpin(label::Which),
    /// Take a folder or device that is no longer backed up out of the status; its last state stays
    Retire(retire::Retire),
    /// Remove snapshots, by id or by rules that say which to keep
    Forget(forget::Forget),
    /// Free the space of data that no snapshot needs
    Prune(forget::PruneArguments),
    /// Bring in the snapshots of a restic repository, with their dates
    Import(import::Arguments),
    /// Offer disk space for friends' blocks
    Lend(lend::Lend),
    /// Show or change this device's settings
    #[command(subcommand)]
    Config(config::Config),
    /// The background agent: scheduled backups, lending and detached restores
    Run {
        /// Wait until this device is paired, in place of failing
        #[arg(long)]
        wait: bool,
    },
    /// Hold scheduled backups back, and stop the one that is running
    Pause {
        /// For how long, such as 2h [default: until `resume`]
        #[arg(value_parser = units::parse_duration)]
        duration: Option<Duration>,
    },
    /// End a pause, and have the background agent back up now
    Resume,
    /// Have the system start `porch run` at login
    #[command(subcommand)]
    Service(service::Service),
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
    /// How long it may take to tidy up after a signal. Nothing for one that only reads and prints,
    /// and so may die where it stands.
    fn grace(&self) -> Option<Duration> {
        match self {
            Self::Snapshots(_)
            | Self::History
            | Self::Ls(_)
            | Self::Find(_)
            | Self::Cat(_)
            | Self::Versions(_)
            | Self::Diff(_)
            | Self::Du(_)
            | Self::Completions { .. }
            | Self::Manual { .. } => None,
            // These may have any number of files to remove, or a gateway to take leave of.
            Self::Demo { .. }
            | Self::Open(_)
            | Self::Restore(_)
            | Self::PutBack
            | Self::MoveIn { .. }
            | Self::MoveTo(_)
            | Self::TakeOver(_)
            | Self::Rename { .. }
            | Self::Rescue(_)
            | Self::Check(_)
            | Self::Forget(_)
            | Self::Rewrite(_)
            | Self::Prune(_) => Some(Duration::MAX),
            Self::Run { .. } => Some(AGENT_GRACE),
            _ => Some(BRIEF_GRACE),
        }
    }

    /// Its `--timeout`, and how long past that it may take to give up by itself.
    fn timeout(&self) -> Option<(Duration, Duration)> {
        match self {
            Self::Backup(backup) => Some((backup.timeout?, BRIEF_GRACE)),
            Self::Restore(restore) => Some((restore.timeout?, RESTORE_GRACE)),
            _ => None,
        }
    }
}

/// How a command that did not fail ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Done {
    Wholly = 0,
    LeavingOut = 3,
}

/// Runs the command line.
pub fn main() -> ExitCode {
    let line = match help::parse(GROUPS).and_then(CommandLine::checked) {
        Ok(line) => line,
        Err(error) => {
            let json = error.use_stderr() && std::env::args_os().any(|word| word == "--json");
            Output { json }.value(&json!({"error": error.render().to_string().trim_end()}));
            error.exit()
        }
    };
    let output = Output { json: line.json };
    platform::prepare_process();
    let (grace, timeout) = (line.command.grace().unwrap_or_default(), line.command.timeout());
    let outcome = ending::see_out(move || run(line, output), grace, timeout);
    let outcome = outcome.and_then(|done| match output::failure() {
        Some(error) => Err(AfterValue(anyhow!("cannot write the output: {error}")).into()),
        None => Ok(done),
    });
    match outcome {
        Ok(done) => ExitCode::from(done as u8),
        Err(error) => {
            if !error.is::<AfterValue>() {
                output.value(&json!({"error": format!("{error:#}")}));
            }
            output::note(format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(line: CommandLine, output: Output) -> Result<Done> {
    // One thread moves packets; all other work is done on plain threads.
    let runtime = runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    // It is never shut down: a thread that is left behind may use it until the process ends.
    let runtime = Box::leak(Box::new(runtime));
    let device = Device {
        state: State::locate(line.state)?,
        runtime: runtime.handle().clone(),
        listener: &Terminal,
    };
    let context = Context { device, output };
    if line.command.grace().is_some() {
        signals::listen(&context.runtime)?;
    }
    dispatch(line.command, &context)
}

fn dispatch(command: Command, context: &Context) -> Result<Done> {
    match command {
        Command::Backup(backup) => return backup.run(context),
        Command::Restore(restore) => return restore.run(context),
        Command::Import(import) => return import.run(context),
        Command::Restores(pending) => pending.run(context)?,
        Command::Pair(pair) => pair.run(context)?,
        Command::Shares(shares) => shares.run(context)?,
        Command::MoveTo(move_to) => return move_to.run(context),
        Command::Approve(approve) => approve.run(context)?,
        Command::Reconnect(reconnect) => reconnect.run(context)?,
        Command::Open(open) => open.run(context)?,
        Command::Rescue(rescue) => return rescue.run(context),
        Command::Cat(cat) => return cat.run(context),
        Command::Versions(versions) => versions.run(context)?,
        Command::Mount(mount) => mount.run(context)?,
        Command::Pause { duration } => pause::pause(context, duration)?,
        Command::Resume => pause::resume(context)?,
        Command::Status => status::run(context)?,
        Command::History => findings::history(context),
        Command::MoveIn { old, dry_run } => return old.move_in(context, dry_run),
        Command::TakeOver(old) => old.take_over(context)?,
        Command::Rename { name } => moving::rename(context, &name)?,
        Command::PutBack => return findings::put_back(context),
        Command::Accept(accept) => accept.run(context)?,
        Command::Snapshots(snapshots) => snapshots.run(context)?,
        Command::Ls(ls) => ls.run(context)?,
        Command::Find(find) => find.run(context)?,
        Command::Diff(diff) => diff.run(context)?,
        Command::Check(check) => check.run(context)?,
        Command::Du(du) => du.run(context)?,
        Command::Rewrite(rewrite) => return rewrite.run(context),
        Command::Tag(tag) => tag.run(context)?,
        Command::Pin(which) => which.pin(context, true)?,
        Command::Unpin(which) => which.pin(context, false)?,
        Command::Retire(retire) => retire.run(context)?,
        Command::Forget(forget) => forget.run(context)?,
        Command::Prune(prune) => prune.run(context)?,
        Command::Lend(lend) => lend.run(context)?,
        Command::Config(config) => config.run(context)?,
        Command::Service(service) => service.run(context)?,
        Command::Demo { folder } => demo::run(folder, context.output)?,
        Command::Run { wait } => {
            while wait && context.state.pairing_if_any()?.is_none() {
                porch_state::interrupt::check()?;
                std::thread::sleep(agent::TICK);
            }
            agent::run(context)?;
            context.output.value(&json!({"stopped": true}));
        }
        Command::Completions { shell } => {
            print_text(context.output, &manual::completions(CommandLine::command(), shell));
        }
        Command::Manual { markdown: true } => {
            let settings = SETTINGS.iter().map(|it| (it.key, it.default, it.meaning, it.live));
            print_text(context.output, &help::reference(CommandLine::command(), GROUPS, settings));
        }
        Command::Manual { markdown: false } => {
            let sections = format!(
                ".SH \"EXIT STATUS\"\n{EXIT_CODES}\n.SH \"SEE ALSO\"\n\\fBporch-gateway\\fR(1)\n"
            );
            print_text(context.output, &manual::page(CommandLine::command(), &sections)?);
        }
    }
    Ok(Done::Wholly)
}

fn print_text(output: Output, text: &str) {
    output.line(text.trim_end());
    output.value(&json!({"text": text}));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_line_is_consistent_and_the_manual_covers_it() {
        CommandLine::command().debug_assert();
        assert_eq!(help::misplaced::<CommandLine>(GROUPS), [""; 0]);
        let manual = manual::page(CommandLine::command(), "").unwrap();
        assert!(manual.contains(".SS restore") && manual.contains("overwrite"));
    }
}
