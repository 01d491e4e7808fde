//! `porch rescue`.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use anyhow::{Context as _, Result, bail};
use porch_browse::moment;
use porch_core::{text, typed, vaults::DeviceVault};
use porch_device_web::Opening;
use porch_files::restore::check_target;
use porch_places::Address;
use porch_repo::time::Time;
use porch_state::interrupt;
use porch_tasks::{device::Device, rescue::Rescue};
use porch_terminal::{keys::KeysFile, phrase::PhraseFile};

use super::{
    Done,
    browse::{Ls, Snapshots},
    open, prompt, restore,
};
use crate::{context::Context, output};

#[derive(clap::Args)]
pub struct Arguments {
    /// The address of any friend's gateway, as its page or your recovery sheet shows it; or the folder or bucket of a copy
    #[arg(long, value_name = "ADDRESS|PLACE")]
    from: String,
    #[command(flatten)]
    keys: KeysFile,
    /// Whose vault to open: a person's name, or `shared` [default: the only one, or ask]
    #[arg(long = "for", value_name = "NAME")]
    vault: Option<DeviceVault>,
    /// What to restore with --to, or to list without it [default: everything; the snapshots]
    #[arg(value_name = "PATH", value_parser = porch_terminal::path::parser())]
    paths: Vec<PathBuf>,
    /// The folder to restore into
    #[arg(long, value_name = "DIR", value_parser = porch_terminal::path::parser())]
    to: Option<PathBuf>,
    /// Choose in the browser
    #[arg(long, conflicts_with_all = ["to", "paths", "snapshot", "host", "at"])]
    open: bool,
    /// With --open, only print the link
    #[arg(long, requires = "open")]
    no_browser: bool,
    /// A snapshot's id [default: the newest state of everything]
    #[arg(long, value_name = "ID")]
    snapshot: Option<String>,
    /// Only the snapshots of this device
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// The state at this time, such as yesterday or 2026-03-01
    #[arg(long, value_name = "TIME", value_parser = moment::parse, conflicts_with = "snapshot")]
    at: Option<Time>,
    /// Also offer snapshots that were deleted, as far as friends still hold them
    #[arg(long)]
    deleted: bool,
    /// A file with the home's recovery phrase; else PORCH_PHRASE, else a prompt
    #[arg(long, value_name = "FILE", value_parser = porch_terminal::path::parser())]
    phrase_file: Option<PathBuf>,
}

impl Arguments {
    pub fn run(self, context: &Context) -> Result<Done> {
        anyhow::ensure!(
            self.to.is_some() || self.paths.len() <= 1,
            "name one path to list, or add --to DIR to restore"
        );
        if let Some(to) = &self.to {
            check_target(to, &context.state)?;
        }
        let file = PhraseFile::read(self.phrase_file.as_deref())?;
        let place = Address::unless_a_friends(&self.from)?;
        let keys = place.as_ref().map(|it| self.keys.for_place(it)).transpose()?;
        let mut rescue = Rescue::new(context, self.from.clone(), keys.unwrap_or_default())?;
        if !file.is_given() {
            // Nobody should type twelve words only to hear that the address is wrong.
            rescue.try_address()?;
        }
        let phrase = interrupt::unless_raised(|| file.or_ask())??;
        output::note(if place.is_some() {
            "Reading what the copy holds."
        } else {
            "Asking your friends what they hold."
        });
        let (devices, found) = rescue.start(&phrase, self.deleted)?;
        let device = self.choose_vault(devices, context)?;
        let context = Context { device, output: context.output };
        output::note(format!(
            "Reading the backups of {} from {}. Nothing is changed{}.",
            found.name,
            text::list(&found.serving),
            if place.is_some() { "" } else { "; your gateway, if it runs, is told" }
        ));
        let mut warnings = found.warnings();
        if found.deleted > 0 && !self.deleted {
            warnings.push(format!(
                "the trash holds {}; `--deleted` offers those too",
                text::count(found.deleted, "snapshot")
            ));
        }
        warnings.iter().for_each(|warning| output::note(format!("warning: {warning}")));
        if self.open {
            let opening =
                Opening { port: 0, starts_browser: !self.no_browser, rescue: Some(warnings) };
            return open::page(&context, opening).map(|()| Done::Wholly);
        }
        self.choose(&context)
    }

    /// Restoring one vault of several must never pass for restoring everything.
    fn choose_vault(
        &self,
        mut all: Vec<(DeviceVault, Device)>,
        context: &Context,
    ) -> Result<Device> {
        let names = text::list(&all.iter().map(|it| it.0.name()).collect::<Vec<_>>());
        let chosen = match (&self.vault, &all[..]) {
            (Some(vault), _) | (None, [(vault, _)]) => vault.clone(),
            _ if io::stdin().is_terminal() && !context.output.json => {
                prompt::line(&format!("This home's vaults are {names}. Which one? "))?.parse()?
            }
            _ => bail!("this home's vaults are {names}; choose one with --for NAME"),
        };
        let at = all.iter().position(|it| it.0 == chosen);
        let at = at.with_context(|| format!("{chosen} was not found; there are {names}"))?;
        Ok(all.swap_remove(at).1)
    }

    fn choose(self, context: &Context) -> Result<Done> {
        let Self { mut paths, mut to, snapshot, host, at, .. } = self;
        let is_chosen = !paths.is_empty() || snapshot.is_some() || at.is_some();
        let snapshot = snapshot.unwrap_or_else(|| "latest".into());
        if to.is_none() && is_chosen {
            return Ls { snapshot, path: paths.pop(), long: true, host, at }
                .run(context)
                .map(|()| Done::Wholly);
        }
        let can_ask = io::stdin().is_terminal() && !context.output.json;
        if to.is_none() {
            Snapshots { host: host.clone(), tag: None }.run(context)?;
            if can_ask {
                to = ask("Restore into which folder? Enter alone ends the rescue: ")?;
            }
            if to.is_some() {
                paths.extend(ask("Which file or folder? Enter alone takes everything: ")?);
            }
        }
        let Some(to) = to else {
            output::note(
                "To restore, add --to DIR, and any paths; or choose in the browser with --open.",
            );
            return Ok(Done::Wholly);
        };
        restore::Arguments {
            snapshot: Some(snapshot),
            paths,
            to,
            keep_both: true,
            asks: can_ask,
            host,
            at,
            ..Default::default()
        }
        .run(context)
    }
}

fn ask(question: &str) -> Result<Option<PathBuf>> {
    let line = prompt::line(question)?;
    // A folder that is dragged into a terminal comes in quotes.
    let path = line.trim_matches(['"', '\'']);
    Ok((!path.is_empty()).then(|| typed::with_home(path.as_ref())))
}
