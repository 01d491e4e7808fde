//! What the network reports of how friends can reach this gateway.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use porch_core::ids::PublicKey;
use serde::{Deserialize, Serialize};

/// What happened when a friend last dialled this gateway as a test.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// No friend could be asked.
    #[default]
    Untested,
    Reachable,
    Unreachable,
    /// The gateway listens on loopback only.
    ThisMachineOnly,
}

/// What the router answered when asked to forward the port.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PortMapping {
    #[default]
    Off,
    Searching,
    Mapped,
    NoRouter,
    Refused,
    /// The router has no public address itself.
    SecondNat,
}

/// How a router is asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RouterProtocol {
    Pcp,
    NatPmp,
    Upnp,
}

impl RouterProtocol {
    /// As routers' own pages spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pcp => "PCP",
            Self::NatPmp => "NAT-PMP",
            Self::Upnp => "UPnP",
        }
    }
}

/// The router's last answer about IPv4.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Router {
    pub mapping: PortMapping,
    pub protocol: Option<RouterProtocol>,
    /// Its own address, if that is a public one.
    pub public_ip: Option<Ipv4Addr>,
    /// The port that it forwards to this gateway.
    pub outer_port: Option<u16>,
}

impl Router {
    /// What follows from a router's word on its address and on the port.
    pub(crate) fn said(protocol: RouterProtocol, ip: Option<Ipv4Addr>, port: Option<u16>) -> Self {
        let public_ip = ip.filter(|ip| crate::address::is_public((*ip).into()));
        let mapping = match (public_ip, port) {
            (Some(_), Some(_)) => PortMapping::Mapped,
            (Some(_), None) => PortMapping::Refused,
            (None, _) => PortMapping::SecondNat,
        };
        Self { mapping, protocol: Some(protocol), public_ip, outer_port: port }
    }
}

/// An opening in the router's IPv6 firewall.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pinhole {
    pub ip: Ipv6Addr,
    pub protocol: RouterProtocol,
}

/// How friends can reach this gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reachability {
    /// By any way.
    pub verdict: Verdict,
    pub ipv4: Verdict,
    /// `None` for a machine with no public IPv6 address.
    pub ipv6: Option<Verdict>,
    /// Friends reach it on a private network, and none was ever met on the internet.
    pub is_on_private_network: bool,
    pub router: Router,
    pub pinhole: Option<Pinhole>,
    /// This gateway's address, as friends see it.
    pub seen_as: Option<IpAddr>,
    pub own_ips: Vec<IpAddr>,
    /// This home's address on the internet, where something tells it.
    pub public_ipv4: Option<IpAddr>,
    pub public_ipv6: Option<IpAddr>,
    /// The machine or its router would tell a new IPv4 address at once.
    pub sees_own_address: bool,
    /// Something is known or said to let friends on the internet in. An IPv6 address alone is not.
    pub has_public_address: bool,
    /// Some friends get in through a relay who could not get in directly.
    pub needs_its_relays: bool,
    /// The members that relay to this gateway.
    pub relays: Vec<PublicKey>,
    /// Whether the relay that the operator named holds a place; `None` if none is named.
    pub is_at_named_relay: Option<bool>,
}
