//! The state behind the handle.

use std::{collections::HashMap, sync::atomic::AtomicU64};

use libp2p::{Multiaddr, PeerId};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};

use crate::{
    address::{self, Carrier},
    command::Command,
    facts::Facts,
    pace::Line,
    peers::{Dialling, Link, Peers},
};

/// What the handle, the streams and the background tasks have in common.
pub(crate) struct Shared {
    pub own_id: PeerId,
    pub peers: Mutex<Peers>,
    pub dialling: Mutex<HashMap<PeerId, (Vec<Multiaddr>, Dialling)>>,
    pub line: Line,
    pub sent: AtomicU64,
    pub received: AtomicU64,
    pub addresses: watch::Sender<Vec<String>>,
    /// Whether other machines can reach this gateway, so that NAT and moving are a concern.
    pub roams: bool,
    pub facts: watch::Sender<Facts>,
    pub members_changed: watch::Sender<()>,
    pub checking: tokio::sync::Mutex<()>,
    pub commands: mpsc::UnboundedSender<Command>,
}

impl Shared {
    pub fn command(&self, command: Command) {
        let _ = self.commands.send(command);
    }

    /// Changes the facts, and with them the published addresses.
    pub fn update(&self, change: impl FnOnce(&mut Facts)) {
        self.facts.send_modify(|facts| {
            change(facts);
            let published: Vec<_> = facts.published().iter().map(Multiaddr::to_string).collect();
            if *self.addresses.borrow() != published {
                self.addresses.send_replace(published);
            }
        });
    }

    /// Notes where the peer of `link` sees us.
    pub fn on_observed(&self, link: &Link, observed: Option<Multiaddr>) {
        let member = self.peers.lock().is_member(link.peer);
        if let Some(ip) = observed.as_ref().and_then(address::ip).filter(|_| self.roams && member) {
            self.update(|facts| facts.observe(ip));
        }
        // Holes are punched from the QUIC socket. IPv6 has no NAT, but most routers filter it.
        let facts = self.facts.borrow();
        let public = facts.ips.iter().filter(|ip| !address::is_private(**ip));
        let mut candidates: Vec<_> =
            public.map(|&ip| address::quic(ip.into(), facts.port)).collect();
        candidates.extend(observed.filter(|at| Carrier::of(at) == Carrier::Quic));
        self.command(Command::AddCandidates(candidates));
    }

    /// Closes a connection, and offers it to nobody meanwhile.
    pub fn close(&self, link: &Link) {
        self.peers.lock().remove(link.peer, link.id);
        self.command(Command::Close(link.id));
    }
}
