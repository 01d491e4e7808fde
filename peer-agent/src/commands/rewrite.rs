//! `porch rewrite`.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use porch_core::units;
use porch_tasks::rewriting::{Order, Target};

use super::Done;
use crate::{context::Context, output::progress::Meter};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
pub struct Arguments {
    /// Take out what matches this path or pattern, written as for a backup; may be repeated
    #[arg(long, value_name = "PATTERN", group = "what")]
    exclude: Vec<String>,
    /// Take out what matches the patterns in this file
    #[arg(long, value_name = "FILE", group = "what", value_parser = porch_terminal::path::parser())]
    exclude_file: Vec<PathBuf>,
    /// Only out of that device's snapshots; may be repeated [default: out of all]
    #[arg(long, value_name = "NAME")]
    host: Vec<String>,
    /// List what would be taken out and what that frees, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also add the patterns to backup.exclude, so that no later backup of this device stores it again
    #[arg(long)]
    save: bool,
    /// Leave a pack as it is unless more than this much of it is unused; that sends less, and erases less
    #[arg(long, value_name = "PERCENT", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u8).range(..=100))]
    max_unused: u8,
    /// Give up waiting after this long, such as 90s or 2h
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    timeout: Option<Duration>,
}

impl Arguments {
    pub fn run(self, context: &Context) -> Result<Done> {
        let order = Order {
            target: Target::Patterns(self.exclude_file, self.exclude),
            hosts: self.host,
            unused_percent: self.max_unused,
            save: self.save,
            dry_run: self.dry_run,
            timeout: self.timeout,
        };
        let (output, rewritten) = (context.output, order.run(context, &Meter::new("Rewriting"))?);
        for taken in &rewritten.paths {
            output.line(format!("{:>10}  {}", units::size(taken.bytes), taken.path));
        }
        rewritten.sentences().into_iter().for_each(|sentence| output.line(sentence));
        output.value(&rewritten);
        Ok(if rewritten.unfinished.is_none() { Done::Wholly } else { Done::LeavingOut })
    }
}
