//! `porch backup`.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context as _, Result, ensure};
use porch_core::{text, units};
use porch_files::{platform, usual, walk::excludes};
use porch_repo::{
    backup::Outcome,
    cipher::Cipher,
    report::shown,
    store::Tracker,
    vault::{label::Label, partial, short, snapshot::Standing},
};
use porch_state::settings::{Settings, options::Options};
use porch_tasks::{
    backup::{Caller, Made, Order, wait_until_safe},
    omissions,
};
use serde_json::json;

use super::Done;
use crate::{
    context::Context,
    output::{
        self,
        progress::{self, Meter},
    },
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("named").multiple(true))]
pub struct Arguments {
    /// Folders and files [default: the setting backup.folders]
    #[arg(value_name = "PATH", group = "named", value_parser = porch_terminal::path::parser())]
    paths: Vec<PathBuf>,
    /// Return only when the snapshot is safe, at friends' homes or in a bucket
    #[arg(long, conflicts_with = "dry_run")]
    wait: bool,
    /// Give up after this long, such as 90s or 2h
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    pub timeout: Option<Duration>,
    /// Also add the paths to backup.folders, so that `porch run` backs them up with these options
    #[arg(long, requires = "named", conflicts_with = "dry_run")]
    save: bool,
    /// Leave out this system's caches, trash and swap; with no PATH, take your documents, desktop, pictures, videos and music
    #[arg(long, group = "named")]
    usual: bool,
    /// Leave out what matches this pattern, written as in .gitignore
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Leave out what matches the patterns in this file
    #[arg(long, value_name = "FILE", value_parser = porch_terminal::path::parser())]
    exclude_file: Vec<PathBuf>,
    /// Do not enter other file systems
    #[arg(long)]
    one_file_system: bool,
    /// Back up a PATH that is an empty folder, which may be a disk that is not mounted
    #[arg(long)]
    allow_empty: bool,
    /// Read every file, even if its size and times have not changed
    #[arg(long)]
    reread: bool,
    /// List what is new or changed and say what that would take, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// Give the snapshot this tag; may be repeated
    #[arg(long, value_name = "TAG", conflicts_with = "dry_run")]
    tag: Vec<String>,
    /// Give it this note
    #[arg(long, value_name = "TEXT", conflicts_with = "dry_run")]
    note: Option<String>,
    /// Pin it, so that no keep rule takes it
    #[arg(long, conflicts_with = "dry_run")]
    pin: bool,
    /// Back up standard input, as a file of this name
    #[arg(long, value_name = "NAME", num_args = 0..=1, default_missing_value = "stdin")]
    #[arg(visible_alias = "stdin-filename", conflicts_with_all = ["save", "usual"])]
    stdin: Option<OsString>,
    /// Take the words after -- as a command, and back up what it prints; if it fails, so does the backup
    #[arg(long, requires = "paths", conflicts_with_all = ["save", "usual"])]
    stdin_from_command: bool,
    /// Save the one PATH, such as a btrfs or ZFS snapshot, as the folder REAL
    #[arg(long = "as", value_name = "REAL", requires = "paths", value_parser = porch_terminal::path::parser())]
    #[arg(conflicts_with_all = ["stdin", "stdin_from_command"])]
    real: Option<PathBuf>,
}

impl Arguments {
    pub fn run(mut self, context: &Context) -> Result<Done> {
        self.take_usual()?;
        let (command, read_from) = (self.take_command(), self.take_snapshot()?);
        let label = self.label(context)?;
        let settings = Settings::load(&context.state)?;
        let tell = |path: &Path| progress::suspend(|| context.output.line(shown(path)));
        let order = Order {
            paths: &self.paths,
            stdin: self.stdin.as_deref(),
            command: &command,
            options: Options { read_from, ..self.options()? },
            save: self.save,
            reread: self.reread,
            dry_run: self.dry_run.then_some(&tell),
            timeout: self.timeout,
            ..Order::new(Caller::Command(|| Box::new(Meter::new("Backing up"))))
        };
        order.run(context, &settings, |made| {
            if let Some(id) = made.outcome.snapshot.filter(|_| label != Label::default()) {
                label.save(&made.vault, id)?;
            }
            self.report(context, made)
        })
    }

    /// It is checked before a backup that may take days.
    fn label(&self, context: &Context) -> Result<Label> {
        let note = self.note.as_deref().unwrap_or_default().trim().to_owned();
        let mut label = Label { is_pinned: self.pin, note, ..Label::default() };
        label.add_tags(&self.tag.join(","))?;
        label.sealed(&Cipher::new(&context.state.pairing()?.vault_key)).map(|_| label)
    }

    fn report(&self, context: &Context, made: Made) -> Result<Done> {
        let output = context.output;
        let Made { vault, outcome, lacks, idle_patterns, took } = made;
        excludes::remark(&idle_patterns).into_iter().for_each(output::note);
        for (folder, upheaval) in outcome.upheavals.iter().filter(|_| !self.dry_run) {
            let fate = if upheaval.is_scrambled { "look scrambled" } else { "are gone" };
            output::note(format!(
                "warning: {} of {} in {} {fate}. The snapshot before is held; see `porch status`",
                upheaval.files,
                text::count(upheaval.of, "file"),
                shown(folder)
            ));
        }
        output.line(describe(&outcome, &lacks, took));
        let mut cost = outcome.cost.clone();
        if self.dry_run {
            cost = Some(vault.remote.cost(outcome.summary.data_added)?);
            let lines = cost.iter().filter(|cost| cost.bytes > 0).flat_map(|cost| &cost.lines);
            lines.for_each(|line| output.line(text::printable(line)));
        }
        let mut state = outcome.snapshot.map(|_| Standing::OnGateway);
        if let Some(id) = outcome.snapshot.filter(|_| self.wait) {
            let unsafe_yet =
                || format!("snapshot {} is on the gateway, but not safe yet", short(id));
            wait_until_safe(&vault, id).with_context(unsafe_yet)?;
            let gaps = if lacks.is_empty() { "" } else { ", with those gaps" };
            let has_bucket = vault
                .gateway
                .status()
                .is_ok_and(|it| it.facts.home.copies.iter().any(|it| it.counts));
            let place = if has_bucket { "outside the house" } else { "at your friends' homes" };
            output.line(format!("Snapshot {} is safe {place}{gaps}.", short(id)));
            state = Some(Standing::Safe);
            // The next backup tries again.
            let _ = partial::tidy(&vault, context.state.pairing()?.key().public());
        }
        let summary = outcome.summary;
        output.value(&json!({
            "snapshot": outcome.snapshot,
            "state": state,
            "files": summary.total_files_processed,
            "bytes": summary.total_bytes_processed,
            "files_new": summary.files_new,
            "files_changed": summary.files_changed,
            "files_unchanged": summary.files_unmodified,
            "new_bytes": summary.data_added,
            "sent_bytes": summary.data_added_packed,
            "left_out": outcome.left_out,
            "changed_while_read": outcome.unsteady,
            "shrunk": outcome.shrunk,
            "only_in_cloud": summary.in_cloud,
            "lacks": lacks,
            "mass_change": outcome.upheavals.iter().map(|(folder, _)| shown(folder)).collect::<Vec<_>>(),
            "idle_patterns": idle_patterns,
            "cost": cost,
        }));
        Ok(if lacks.is_empty() { Done::Wholly } else { Done::LeavingOut })
    }

    /// What clap cannot check: `--stdin` takes no path unless that is a command.
    pub fn is_consistent(&self) -> bool {
        self.stdin.is_none() || self.stdin_from_command || self.paths.is_empty()
    }

    fn take_command(&mut self) -> Vec<OsString> {
        if !self.stdin_from_command {
            return Vec::new();
        }
        self.stdin.get_or_insert_with(|| "stdin".into());
        self.paths.drain(..).map(OsString::from).collect()
    }

    /// Puts the real folder in the place of its snapshot, and gives that.
    fn take_snapshot(&mut self) -> Result<Option<PathBuf>> {
        let Some(real) = self.real.take() else { return Ok(None) };
        let [snapshot] = &std::mem::replace(&mut self.paths, vec![real])[..] else {
            anyhow::bail!("--as takes one PATH; back up each snapshot with a command of its own")
        };
        Ok(Some(platform::full_path(snapshot)?))
    }

    fn take_usual(&mut self) -> Result<()> {
        if self.usual && self.paths.is_empty() {
            self.paths = usual::folders();
            let named: Vec<_> = self.paths.iter().map(shown).collect();
            ensure!(
                !named.is_empty(),
                "the usual folders are empty; name one: `porch backup FOLDER`"
            );
            output::note(format!("Taking {}", text::list(&named)));
        }
        self.exclude.splice(..0, self.usual.then(|| usual::EXCLUDES.to_owned()));
        Ok(())
    }

    /// The options in a form that means the same from any folder.
    fn options(&self) -> Result<Options> {
        let forms = |path: &PathBuf| [platform::full_path(path), path.canonicalize()];
        let sources: Vec<_> = self.paths.iter().flat_map(forms).flatten().collect();
        let here = std::env::current_dir().unwrap_or_default();
        let files = self.exclude_file.iter().map(|file| platform::full_path(file));
        Ok(Options {
            exclude: self
                .exclude
                .iter()
                .map(|it| excludes::from_here(it, &here, &sources))
                .collect(),
            exclude_files: files.collect::<Result<_, _>>()?,
            one_file_system: self.one_file_system,
            allow_empty: self.allow_empty,
            read_from: None,
        })
    }
}

fn describe(outcome: &Outcome, lacks: &[String], took: Duration) -> String {
    let summary = outcome.summary;
    let mut words = format!(
        "{} ({}): {} new, {} changed, {} unchanged.\n",
        text::count(summary.total_files_processed, "file"),
        units::size(summary.total_bytes_processed),
        summary.files_new,
        summary.files_changed,
        summary.files_unmodified,
    );
    if !lacks.is_empty() {
        words += &format!("Not all is backed up: {}.\n", lacks.join("; "));
    }
    if summary.in_cloud > 0 && lacks.is_empty() {
        words += &format!("{}.\n", omissions::only_in_cloud(summary.in_cloud));
    }
    words
        + &match outcome.snapshot {
            Some(id) => format!(
                "Snapshot {} is on the gateway; sent {} in {}. This device may leave.",
                short(id),
                units::size(summary.data_added_packed),
                if took.as_secs() < 10 {
                    format!("{:.1} seconds", took.as_secs_f64())
                } else {
                    units::duration(took)
                },
            ),
            None => format!(
                "A backup would add {} before compression. Nothing was stored.",
                units::size(summary.data_added)
            ),
        }
}
