//! Showing a paired device where its gateway is now.

use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::{Context, Result};
use porch_core::{limits, text::printable};
use porch_link::gateway::{store::Line, succession};
use porch_wire::lan::{Request, USUAL_PORT};

use crate::device::Device;

/// Saves the address if the home's gateway answers there. It fails unless that serves this device.
pub fn to(device: &Device, typed: &str) -> Result<()> {
    let (state, typed) = (&device.state, typed.trim());
    let (pairing, shown) = (state.pairing()?, printable(typed));
    let addresses = resolve(typed).with_context(|| {
        format!("\"{shown}\" is no address on this network; write the gateway's, such as 192.168.1.2 or nas.local:{USUAL_PORT}")
    })?;
    let found = device.runtime.block_on(succession::find(state, &pairing, &addresses));
    let found = found.with_context(|| {
        format!(
            "the gateway of {} does not answer at {shown}; check that it runs, and give the port of its listen.lan unless that is {USUAL_PORT}",
            pairing.home_name
        )
    })?;
    found.save(state, pairing.gateway)?;
    device.connect()?.ask(&Request::Hello).map(drop)
}

fn resolve(typed: &str) -> Option<Vec<SocketAddr>> {
    let host = typed.trim_matches(['[', ']']);
    let found = typed.to_socket_addrs().or_else(|_| (host, USUAL_PORT).to_socket_addrs()).ok()?;
    Some(found.take(limits::ADDRESSES_MAX).collect())
}
