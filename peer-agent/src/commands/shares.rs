//! `porch shares`: the gateway's machine as a device of its own home.
//!
//! This program gets the vault's key, as any device does. The gateway's process still never has it.

use std::{path::PathBuf, process::Command};

use anyhow::{Context as _, Result, bail};
use porch_core::text;
use porch_files::walk::sources;
use porch_repo::{report::shown, spelling::is_same_path};
use porch_state::settings::{self, Settings};
use porch_tasks::rescue::gateway_program;
use serde_json::{Value, json};

use super::pair::Entry;
use crate::context::Context;

#[derive(clap::Args)]
pub struct Shares {
    /// The folders to back up, which are only read
    #[arg(value_name = "FOLDER", required = true, value_parser = porch_terminal::path::parser())]
    folders: Vec<PathBuf>,
    /// The gateway's state folder [default: the one that porch-gateway uses]
    #[arg(long, value_name = "DIR", value_parser = porch_terminal::path::parser())]
    gateway_state: Option<PathBuf>,
    #[command(flatten)]
    entry: Entry,
}

impl Shares {
    pub fn run(self, context: &Context) -> Result<()> {
        let settings = Settings::load(&context.state)?;
        let (rules, mut folders) = (context.rules(&settings)?, settings.folders);
        for folder in &self.folders {
            let full = sources::check(folder, &rules)?;
            if !folders.iter().any(|it| is_same_path(it, &full)) {
                folders.push(full);
            }
        }
        let words: Vec<String> =
            folders.iter().map(|it| settings::path_word(it)).collect::<Result<_>>()?;
        // After a recovery, the gateway is another.
        if context.state.pairing_if_any()?.is_none() || context.vault().is_err() {
            self.entry.pair(context, &self.code()?, None)?;
        }
        settings::set(&context.state, "backup.folders", &words)?;
        let (named, pairing) =
            (folders.iter().map(shown).collect::<Vec<_>>(), context.state.pairing()?);
        context.output.line(format!("On the schedule of `porch run`: {}.", text::list(&named)));
        context
            .output
            .value(&json!({"home": pairing.home_name, "device": pairing.name, "folders": named}));
        Ok(())
    }

    /// Whoever may give the gateway orders can make one.
    fn code(&self) -> Result<String> {
        let mut command = Command::new(gateway_program("`porch shares`")?);
        command
            .env_remove("PORCH_STATE")
            .env_remove("PORCH_PHRASE")
            .args(["--json", "pair", "--valid", "1h"]);
        let printed = command
            .args(self.gateway_state.iter().flat_map(|it| ["--state".as_ref(), it.as_os_str()]))
            .output()?;
        let answer: Value = serde_json::from_slice(&printed.stdout)
            .context("porch-gateway gave no answer; install the same version as porch")?;
        match answer["code"].as_str() {
            Some(code) => Ok(code.to_owned()),
            None => bail!("{}", answer["error"].as_str().unwrap_or("porch-gateway made no code")),
        }
    }
}
