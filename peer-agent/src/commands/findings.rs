//! `porch accept`, `porch put-back` and `porch history`.

use std::path::PathBuf;

use anyhow::Result;
use jiff::tz::TimeZone;
use porch_tasks::{accept, history, put_back};
use serde_json::json;

use super::Done;
use crate::{context::Context, output::progress::Meter};

#[derive(clap::Subcommand)]
pub enum Accept {
    /// That most of a folder was deleted or rewritten; the snapshot before it is no longer held
    Change {
        /// [default: each for which one is held]
        #[arg(value_parser = porch_terminal::path::parser())]
        folder: Option<PathBuf>,
    },
    /// That a folder has files which are only in the cloud, and so are not backed up
    Cloud {
        /// [default: each that has such files]
        #[arg(value_parser = porch_terminal::path::parser())]
        folder: Option<PathBuf>,
    },
}

impl Accept {
    pub fn run(self, context: &Context) -> Result<()> {
        let words = match self {
            Self::Change { folder } => accept::change(context, folder.as_deref())?,
            Self::Cloud { folder } => accept::cloud(context, folder.as_deref())?,
        };
        context.output.line(&words);
        context.output.value(&json!({"accepted": words}));
        Ok(())
    }
}

pub fn put_back(context: &Context) -> Result<Done> {
    let outcome = put_back::run(context, || Box::new(Meter::new("Putting back")))?;
    context.output.line(outcome.words());
    context.output.value(&outcome);
    Ok(if outcome.missing == 0 { Done::Wholly } else { Done::LeavingOut })
}

pub fn history(context: &Context) {
    let runs = history::all(&context.state);
    context.output.line(porch_answer::history::render(&runs, &TimeZone::system()));
    context.output.value(&runs);
}
