//! `porch du`.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use porch_core::{
    text::{count, printable},
    units::{self, size},
};
use porch_repo::vault::short;
use porch_tasks::space::{Row, Space};

use crate::context::Context;

#[derive(clap::Args)]
pub struct Du {
    /// A folder to look into, which need not exist any more [default: all that is backed up]
    #[arg(value_parser = porch_terminal::path::parser())]
    path: Option<PathBuf>,
    /// Count as growth what came within this time [default: 30d]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    since: Option<Duration>,
    /// Show so many lines of each table; the JSON has all
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
}

impl Du {
    pub fn run(self, context: &Context) -> Result<()> {
        let (output, since) = (context.output, self.since.unwrap_or(porch_tasks::space::LATELY));
        let space = Space::measure(context, self.path.as_deref(), since)?;
        output.value(&space);
        if space.snapshots.is_empty() {
            output.line("There are no snapshots yet; make one with `porch backup PATH`.");
            space.remarks().into_iter().for_each(|line| output.line(line));
            return Ok(());
        }
        let (whole, frees) = (&space.whole, space.frees_heading());
        output.line(format!(
            "{} takes {} over all history, of which {} came in the last {}.",
            if whole.path == "/" { "All that is backed up" } else { &whole.path },
            size(whole.bytes),
            size(whole.grown_bytes),
            units::duration(since)
        ));
        space.remarks().into_iter().for_each(|line| output.line(line));
        let table = |heading: String, lines: Vec<String>| {
            if !lines.is_empty() {
                output.line(format!("\n{heading}"));
                lines.iter().take(self.top).for_each(|line| output.line(line));
            }
            if lines.len() > self.top {
                output.line(format!("{:>10}  more; --top shows them", lines.len() - self.top));
            }
        };
        let heading = |what: &str| format!("{:>10}  {:>10}  {frees:>16}  {what}", "Takes", "Grew");
        table(heading("Folder or file"), space.entries.iter().map(line).collect());
        table(heading("Largest files"), space.largest_further_down().iter().map(line).collect());
        if self.path.is_none() {
            let devices = space.devices.iter().map(|it| {
                format!(
                    "{:>16}  {}: {}, the last of {}",
                    it.frees.figure(),
                    it.name,
                    count(it.snapshots, "snapshot"),
                    it.last
                )
            });
            table(format!("{frees:>16}  Device"), devices.collect());
            let snapshots = space.snapshots.iter().map(|it| {
                let (id, host) = (short(it.id), printable(&it.host));
                format!(
                    "{:>16}  {id}  {}  {host}  {}",
                    it.frees.figure(),
                    it.time,
                    it.label.words()
                )
                .trim_end()
                .to_owned()
            });
            table(format!("{frees:>16}  Snapshot"), snapshots.collect());
        }
        output.line("\nTo free that: `porch rewrite --exclude PATH`, `porch forget ID --prune` or `porch forget --all-of DEVICE --prune`.");
        Ok(())
    }
}

fn line(row: &Row) -> String {
    let (slash, deleted) =
        (if row.folder { "/" } else { "" }, if row.deleted { " (deleted)" } else { "" });
    let (takes, grew, frees) = (size(row.bytes), size(row.grown_bytes), row.frees.figure());
    format!("{takes:>10}  {grew:>10}  {frees:>16}  {}{slash}{deleted}", row.path)
}
