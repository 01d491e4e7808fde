//! `porch pair`, `porch approve` and `porch reconnect`.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use porch_state::{folder::Pairing, settings::Settings};
use porch_tasks::joining::{self, Joining, approval_code::ApprovalCode};
use porch_terminal::phrase::PhraseFile;
use serde_json::json;

use crate::{context::Context, output};

#[derive(clap::Args)]
pub struct Pair {
    /// The code that `porch-gateway pair` printed
    #[arg(required = true)]
    code: Vec<String>,
    #[command(flatten)]
    entry: Entry,
}

// How a new device gets in. A doc comment here would replace the help of its commands.
#[derive(clap::Args)]
pub struct Entry {
    /// What to call this device [default: its host name]
    #[arg(long)]
    name: Option<String>,
    /// A file with the home's recovery phrase; else PORCH_PHRASE, else a prompt
    #[arg(long, value_name = "FILE", value_parser = porch_terminal::path::parser())]
    phrase_file: Option<PathBuf>,
    /// Have a device that is paired already approve this one, in place of the phrase
    #[arg(long, conflicts_with = "phrase_file")]
    ask: bool,
}

impl Pair {
    pub fn run(self, context: &Context) -> Result<()> {
        let next =
            "Back up with `porch backup FOLDER`; add --save to have `porch run` keep doing so.";
        let pairing = self.entry.pair(context, &self.code.join(" "), Some(next))?;
        context.output.value(&json!({"home": pairing.home_name, "device": pairing.name}));
        Ok(())
    }
}

impl Entry {
    /// Pairs, and says so, with the `next` step.
    pub fn pair(&self, context: &Context, code: &str, next: Option<&str>) -> Result<Pairing> {
        porch_store::place::check_disk(context.state.folder())
            .context("cannot use the state folder")?;
        let joining = Joining::new(context, code, self.name.as_deref())?;
        let keep = || Settings::load(&context.state).ok().map(|it| it.keep);
        let kept_before = keep();
        let pairing = if self.ask {
            let asking = joining.ask(ApprovalCode::random())?;
            output::note(
                "On a device that is paired already, type this under Settings in `porch open`, or run:",
            );
            output::note(format!("    porch approve {}", asking.approval_code));
            asking.wait(|| true)?
        } else {
            joining.with_phrase(&PhraseFile::read(self.phrase_file.as_deref())?.or_ask()?)?
        };
        context.output.line(format!(
            "This device is now {} of the home {}.",
            pairing.name, pairing.home_name
        ));
        next.into_iter().for_each(|next| context.output.line(next));
        if keep() != kept_before {
            context.output.line(
                "It keeps this device's snapshots hourly for a day, daily for a month, weekly for a \
                 year, then monthly; `porch config set keep all` keeps every one instead.",
            );
        }
        Ok(pairing)
    }
}

#[derive(clap::Args)]
pub struct Approve {
    /// The letters on the new device's screen. It will be able to read every backup of this home
    #[arg(required = true)]
    letters: Vec<String>,
}

impl Approve {
    pub fn run(self, context: &Context) -> Result<()> {
        joining::approve(context, &self.letters.concat())?;
        context.output.line("The new device is approved, and finishes pairing by itself.");
        context.output.value(&json!({"approved": true}));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Reconnect {
    /// The gateway's host on the home's network, with :PORT if its listen.lan is not the usual one
    address: String,
}

impl Reconnect {
    pub fn run(self, context: &Context) -> Result<()> {
        joining::reconnect::to(context, &self.address)?;
        let pairing = context.state.pairing()?;
        context.output.line(format!("This device has found the gateway of {}.", pairing.home_name));
        context.output.value(&json!({"home": pairing.home_name, "device": pairing.name}));
        Ok(())
    }
}
