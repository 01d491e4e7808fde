//! `porch pair`.

use std::path::PathBuf;

use anyhow::{Context as _, Result, bail, ensure};
use porch_core::{
    code::{Code, Purpose},
    ids::Hash,
    limits, text,
};
use porch_store::durable;
use porch_terminal::phrase::PhraseFile;
use porch_wire::lan::{Reply, Request};
use serde_json::json;

use crate::{
    cipher::MasterKey,
    context::Context,
    device::Pairing,
    gateway::{self, Gateway, link::Link},
    output::shown,
    platform,
    settings::{Settings, keep::Keep},
    vault::Vault,
};

#[derive(clap::Args)]
pub struct Pair {
    /// The code that `porch-gateway pair` printed
    #[arg(required = true)]
    code: Vec<String>,
    /// What to call this device [default: its host name]
    #[arg(long)]
    name: Option<String>,
    /// A file with the home's recovery phrase; else PORCH_PHRASE, else a prompt
    #[arg(long, value_name = "FILE", value_parser = porch_terminal::path::parser())]
    phrase_file: Option<PathBuf>,
}

impl Pair {
    pub fn run(self, context: &Context) -> Result<()> {
        let state = &context.state;
        let code = Code::parse(&self.code.join(" "), Purpose::Pair)?;
        let earlier = state.pairing_if_any()?;
        let name = match (&self.name, &earlier) {
            (Some(name), _) => text::name(name)?,
            (None, Some(earlier)) => earlier.name.clone(),
            (None, None) => {
                let host: String =
                    platform::host_name().chars().take(limits::NAME_CHARS_MAX).collect();
                text::name(&host).unwrap_or_else(|_| "device".into())
            }
        };
        let phrase = PhraseFile::read(self.phrase_file.as_deref())?.or_ask()?;
        if let Some(earlier) = earlier.as_ref().filter(|earlier| earlier.home != phrase.home()) {
            bail!(
                "this device belongs to the home {}, and this is not that home's phrase; \
                 to join a second home, pass another --state",
                earlier.home_name
            );
        }
        // A code works once, so a folder that cannot be written must show itself first.
        let writable = durable::create_folder(state.folder())
            .and_then(|()| durable::Draft::new(state.folder()));
        drop(writable.with_context(|| format!("cannot write to {}", shown(state.folder())))?);
        let is_new = earlier.is_none();
        let mut pairing = Pairing {
            name: name.clone(),
            home: phrase.home(),
            home_name: String::new(),
            gateway: code.gateway,
            addresses: code.sockets(),
            seed: earlier.map_or_else(|| Hash(rand::random()), |earlier| earlier.seed),
            vault_key: MasterKey::from_bytes(&phrase.vault_key()),
        };
        ensure!(!pairing.addresses.is_empty(), "this code names no address; make another");
        let gateway = Gateway::connect(&context.runtime, Link::new(&pairing, None)?)?;
        let request = Request::Pair { secret: code.secret, home: pairing.home, name };
        let Reply::Welcome { home, device, .. } = gateway.ask(&request)? else {
            return Err(gateway::unexpected());
        };
        (pairing.home_name, pairing.name) = (text::printable(&home), text::printable(&device));
        state.save_pairing(&pairing)?;
        let offer = is_new && Settings::load(state).is_ok_and(|it| !it.keep.is_set());
        let is_offered = offer && Keep::OFFERED.save(state).is_ok();
        Vault::open(gateway, &pairing, state).and_then(|vault| vault.ensure_key(&phrase)).context(
            "this device is paired, but the vault is not set up; pair it again with a new code",
        )?;
        context.output.line(format!(
            "This device is now {} of the home {}.",
            pairing.name, pairing.home_name
        ));
        context.output.line(
            "Back up with `porch backup FOLDER`; add --save to have `porch run` keep doing so.",
        );
        if is_offered {
            context.output.line(
                "It keeps this device's snapshots hourly for a day, daily for a month, weekly for a \
                 year, then monthly; `porch config set keep all` keeps every one instead.",
            );
        }
        context.output.value(&json!({"home": pairing.home_name, "device": pairing.name}));
        Ok(())
    }
}
