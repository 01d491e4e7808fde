//! This device's name, of which the gateway has the last word.

use anyhow::Result;
use porch_core::{ids::PublicKey, text};
use porch_link::gateway::{self, store::Line};
use porch_state::folder::{Pairing, State};
use porch_wire::{
    facts::Facts,
    lan::{Reply, Request},
};

use crate::device::Device;

/// Takes another name, and with `former` that device's place. Gives the name as it was understood.
pub fn rename(device: &Device, name: &str, former: Option<PublicKey>) -> Result<String> {
    let request = Request::Rename { name: text::name(name)?, former };
    let Reply::Welcome { device: name, .. } = device.connect()?.ask(&request)? else {
        return Err(gateway::unexpected());
    };
    let name = text::printable(&name);
    device.state.save_pairing(&Pairing { name: name.clone(), ..device.state.pairing()? })?;
    Ok(name)
}

/// Takes up a name that was given on the gateway.
pub fn follow(state: &State, pairing: &mut Pairing, facts: &Facts) {
    let own = facts.sources.iter().find(|it| it.device == Some(pairing.key().public()));
    if let Some(name) = own.map(|it| text::printable(&it.name)).filter(|it| *it != pairing.name) {
        pairing.name.clone_from(&name);
        // The next look tries again.
        let _ = state.pairing().and_then(|saved| state.save_pairing(&Pairing { name, ..saved }));
    }
}
