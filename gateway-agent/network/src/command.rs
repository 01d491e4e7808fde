//! What the rest of the crate can ask of the task that owns the swarm.

use std::net::IpAddr;

use libp2p::{Multiaddr, PeerId, swarm::ConnectionId};
use tokio::sync::oneshot;

use crate::{error::OpenError, facts::Verdict, peers::Link};

/// Where the outcome of a dial goes.
pub(crate) type Dialled = oneshot::Sender<Result<Link, OpenError>>;

/// The address at which a friend's test got through, or whether it even tried.
pub(crate) type Checked = Result<IpAddr, Verdict>;

pub(crate) enum Command {
    /// Connect to whoever is at this address.
    Dial(Multiaddr, Dialled),
    Close(ConnectionId),
    /// Offer these addresses to peers with which we punch a hole.
    AddCandidates(Vec<Multiaddr>),
    /// These members came, went or moved.
    MembersChanged(Vec<PeerId>),
    /// Ask other members where this one is.
    LookUp(PeerId),
    /// Have this friend dial us as a test.
    Check(PeerId, oneshot::Sender<Checked>),
    /// Ask a relay for a place.
    Reserve(Reservation),
    /// Give up the place at this relay.
    GiveUp(PeerId),
}

pub(crate) struct Reservation {
    pub relay: PeerId,
    /// Where to listen.
    pub circuit: Multiaddr,
    /// The address that the relay signed.
    pub at: Multiaddr,
    pub granted: oneshot::Sender<()>,
}
