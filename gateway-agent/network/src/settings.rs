//! What the owner of a gateway chooses about its network.

use std::net::SocketAddr;

use crate::memory::Memory;

/// Fixed while the network runs, but for the names and the bandwidth.
#[derive(Debug, Clone, Default)]
pub struct Settings {
    /// Where to accept QUIC and TCP. Port 0 picks one that is free for both, an unspecified
    /// address covers IPv4 and IPv6, and `None` only dials.
    pub listen: Option<SocketAddr>,
    /// Whether to ask the router to forward the port.
    pub upnp: bool,
    pub names: Names,
    /// What the last run learned.
    pub memory: Memory,
    /// The caps to start with.
    pub bandwidth: Bandwidth,
}

/// Further places at which friends can find this gateway.
#[derive(Debug, Clone, Default)]
pub struct Names {
    /// Its own public addresses: `host:port` or multiaddresses.
    pub announce: Vec<String>,
    /// A libp2p relay outside the circle, as a multiaddress with its id.
    pub relay: Option<String>,
}

/// How much of the line blocks may take. Rates are in bytes a second; `None` is no cap.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Bandwidth {
    pub upload: Option<u64>,
    pub download: Option<u64>,
    /// For what is relayed between other homes. `Some(0)` relays nothing.
    pub relay: Option<u64>,
    /// Keeps sending at full speed when the line's delay rises.
    pub ignore_delay: bool,
    /// Moves no blocks at all.
    pub paused: bool,
}
