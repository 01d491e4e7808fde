//! `porch pair`, `porch move-to`, `porch approve` and `porch reconnect`.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use porch_core::{text::count, vaults::DeviceVault};
use porch_repo::vault::short;
use porch_state::{folder::Pairing, settings::Settings};
use porch_tasks::{
    changing_vaults,
    joining::{self, Joining, approval_code::ApprovalCode},
};
use porch_terminal::phrase::PhraseFile;
use serde_json::json;

use super::Done;
use crate::{
    context::Context,
    output::{self, progress::Meter},
};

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
            "Back up with `porch backup FOLDER`; add --save to have `porch run` go on doing so.";
        let pairing = self.entry.pair(context, &self.code.join(" "), Some(next))?;
        context.output.value(&json!({"home": pairing.home_name, "device": pairing.name, "person": pairing.vault.person()}));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct MoveTo {
    /// A code from `porch-gateway pair --for NAME` [default: go on with a move that was interrupted]
    code: Vec<String>,
    #[command(flatten)]
    entry: Entry,
}

impl MoveTo {
    pub fn run(self, context: &Context) -> Result<Done> {
        if !self.code.is_empty() {
            let mut joining =
                Joining::new(context, &self.code.join(" "), self.entry.name.as_deref())?;
            changing_vaults::begin(context, &mut joining)?;
            self.entry.enter(context, joining, None)?;
        }
        let moved = changing_vaults::finish(context, &Meter::new("Moving")).inspect_err(|_| {
            if changing_vaults::unfinished(&context.state).is_some() {
                output::note("The move is not finished; `porch move-to` goes on with it.");
            }
        })?;
        let vault = context.state.pairing()?.vault;
        context.output.line(format!(
            "Moved {} to {vault}. The devices of {} can read them in its trash for 30 days, or until `porch-gateway empty-trash`.",
            count(moved.snapshots, "snapshot"),
            moved.from
        ));
        for id in &moved.left {
            output::note(format!(
                "warning: part of snapshot {} is lost, so it stays in {}",
                short(*id),
                moved.from
            ));
        }
        context.output.value(
            &json!({"person": vault.person(), "moved": moved.snapshots, "left": moved.left}),
        );
        Ok(if moved.left.is_empty() { Done::Wholly } else { Done::LeavingOut })
    }
}

impl Entry {
    /// Pairs, and says so, with the `next` step.
    pub fn pair(&self, context: &Context, code: &str, next: Option<&str>) -> Result<Pairing> {
        porch_store::place::check_disk(context.state.folder())
            .context("cannot use the state folder")?;
        self.enter(context, Joining::new(context, code, self.name.as_deref())?, next)
    }

    fn enter(&self, context: &Context, joining: Joining, next: Option<&str>) -> Result<Pairing> {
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
        context.output.line(format!("This device is now {}.", pairing.title()));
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
    /// The letters on the new device's screen. It will be able to read and delete all backups in its vault
    #[arg(required = true)]
    letters: Vec<String>,
    /// Give it this person's vault, or `shared`, which takes the phrase [default: this device's vault]
    #[arg(long = "for", value_name = "NAME")]
    vault: Option<DeviceVault>,
    /// A file with the home's recovery phrase; else PORCH_PHRASE, else a prompt
    #[arg(long, value_name = "FILE", requires = "vault", value_parser = porch_terminal::path::parser())]
    phrase_file: Option<PathBuf>,
}

impl Approve {
    pub fn run(self, context: &Context) -> Result<()> {
        let (letters, own) = (self.letters.concat(), context.state.pairing()?.vault);
        // Nobody should type twelve words only to hear that a letter is wrong.
        ApprovalCode::parse(&letters)?;
        let chosen = match self.vault.filter(|it| *it != own) {
            Some(vault) => Some((vault, PhraseFile::read(self.phrase_file.as_deref())?.or_ask()?)),
            None => None,
        };
        let vault = joining::approve(context, &letters, chosen)?;
        context.output.line(format!(
            "The new device is approved for {vault}, and finishes pairing by itself."
        ));
        context.output.value(&json!({"approved": true, "person": vault.person()}));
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
