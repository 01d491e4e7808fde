//! What every command, and the background agent, works with.

use std::time::Duration;

use anyhow::Result;
use tokio::runtime::Handle;

use crate::{
    archive::Archive,
    backup::rules::Rules,
    device::State,
    gateway::{Gateway, link::Link},
    lent::LentSpace,
    output::Output,
    settings::Settings,
    vault::Vault,
};

/// The device's state, and the ways to its user and its gateway.
#[derive(Clone)]
pub struct Context {
    pub state: State,
    pub output: Output,
    pub runtime: Handle,
}

impl Context {
    /// Connects to the home's gateway.
    pub fn connect(&self) -> Result<Gateway> {
        // A mistake in the settings must not stand between somebody and their files.
        let mdns = Settings::load(&self.state).is_ok_and(|settings| settings.mdns);
        let link = Link::roaming(&self.state.pairing()?, &self.state, mdns)?;
        Gateway::connect(&self.runtime, link)
    }

    /// Opens the home's vault.
    pub fn vault(&self) -> Result<Vault> {
        self.vault_within(None)
    }

    /// Opens it for browsing, where what is out of reach is an error.
    pub fn archive(&self) -> Result<Archive> {
        Vault::open(self.connect()?.impatient(), &self.state.pairing()?, &self.state)
            .map(Archive::new)
    }

    /// The rules that the settings give every backup.
    pub fn rules(&self, settings: &Settings) -> Result<Rules> {
        let lent = LentSpace::new(&self.state, settings.lend_folder.as_deref()).folder;
        Rules::new(settings, vec![self.state.folder().to_owned(), lent])
    }

    /// The same, giving up on each wait after `timeout`.
    pub fn vault_within(&self, timeout: Option<Duration>) -> Result<Vault> {
        let gateway = self.connect()?;
        gateway.set_timeout(timeout);
        Vault::open(gateway, &self.state.pairing()?, &self.state)
    }
}
