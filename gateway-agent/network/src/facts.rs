//! What a gateway knows about its own reachability, and what follows from that.

use std::{collections::BTreeMap, net::IpAddr};

use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};
use porch_core::{ids::PublicKey, limits};
use serde::{Deserialize, Serialize};

use crate::address;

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

/// What the router answered when asked, by UPnP, to forward the port.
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

/// How friends can reach this gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reachability {
    pub verdict: Verdict,
    pub upnp: PortMapping,
    /// The address from which friends see this gateway's packets come.
    pub seen_as: Option<IpAddr>,
    /// The addresses of this machine.
    pub own_ips: Vec<IpAddr>,
    /// Whether any published address means something outside this home's own network.
    pub has_public_address: bool,
    /// The members that relay to this gateway.
    pub relays: Vec<PublicKey>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Facts {
    pub port: u16,
    pub announced: Vec<Multiaddr>,
    pub ips: Vec<IpAddr>,
    pub upnp: PortMapping,
    pub mapped: Option<IpAddr>,
    pub seen_as: Option<IpAddr>,
    pub verdict: Verdict,
    /// Where a friend's test got through.
    pub confirmed: Option<IpAddr>,
    /// Relays that hold a place for us, each with its own address.
    pub relays: BTreeMap<PeerId, Multiaddr>,
}

impl Facts {
    pub fn moved_to(&mut self, ips: Vec<IpAddr>) {
        self.ips = ips;
        self.forget_verdict();
    }

    pub fn observe(&mut self, ip: IpAddr) {
        // A neighbour on the LAN, or one reached over IPv6, says nothing about the router.
        let telling = |ip: IpAddr| (!address::is_private(ip), ip.is_ipv4());
        if self.seen_as.is_none_or(|old| old != ip && telling(ip) >= telling(old)) {
            self.seen_as = Some(ip);
            if self.confirmed != Some(ip) {
                self.forget_verdict();
            }
        }
    }

    fn forget_verdict(&mut self) {
        (self.verdict, self.confirmed) = (Verdict::Untested, None);
    }

    /// Relays are kept until every friend can be expected to get through without one. A passed
    /// test alone is not enough: some routers admit just the hosts that we have written to, and
    /// many friends lack IPv6.
    pub fn needs_relays(&self) -> bool {
        let meant = |ip| self.ips.contains(&ip) || self.mapped == Some(ip);
        let widest = |ip: IpAddr| ip.is_ipv4() && self.seen_as.is_none_or(|seen| seen == ip);
        // A place is held for an hour, so a likely address gets its test first.
        let likely = |ip: &IpAddr| widest(*ip) && !address::is_private(*ip);
        if self.verdict == Verdict::Untested
            && self.relays.is_empty()
            && self.ips.iter().chain(&self.mapped).any(likely)
        {
            return false;
        }
        !self.confirmed.is_some_and(|ip| widest(ip) && (meant(ip) || !self.announced.is_empty()))
    }

    /// Best first: what is known or said to work, then relays, then guesses.
    pub fn published(&self) -> Vec<Multiaddr> {
        let at = |ip: IpAddr| address::quic(ip.into(), self.port);
        let (private, public): (Vec<_>, Vec<_>) =
            self.ips.iter().partition(|ip| address::is_private(**ip));
        let wide = |ip: &IpAddr| ip.is_ipv4() && !address::is_private(*ip);
        let sure = self.confirmed.filter(wide).into_iter().chain(self.mapped);
        let mut direct: Vec<_> = self.announced.iter().cloned().chain(sure.map(at)).collect();
        let mut relayed: Vec<_> = (self.relays.iter())
            .map(|(relay, at)| at.clone().with(Protocol::P2p(*relay)).with(Protocol::P2pCircuit))
            .collect();
        if self.needs_relays() && (self.announced.is_empty() || self.verdict != Verdict::Untested) {
            std::mem::swap(&mut direct, &mut relayed);
        }
        let guesses = public.into_iter().chain(private).map(at);
        let mut all = Vec::new();
        for address in direct.into_iter().chain(relayed).chain(guesses) {
            if !all.contains(&address) && address.to_string().len() <= limits::ADDRESS_BYTES_MAX {
                all.push(address);
            }
        }
        all.truncate(limits::ADDRESSES_MAX);
        all
    }

    pub fn report(&self) -> Reachability {
        Reachability {
            verdict: self.verdict,
            upnp: self.upnp,
            seen_as: self.seen_as,
            own_ips: self.ips.clone(),
            has_public_address: !self.published().iter().all(address::is_on_lan),
            relays: self.relays.keys().filter_map(|relay| address::public_key(*relay)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::address::Carrier;

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn a_home_behind_nat_leads_with_its_relay_until_its_port_is_known_to_be_forwarded() {
        let mut facts = Facts { port: 7, ips: vec![ip("192.168.1.2")], ..Facts::default() };
        facts.relays.insert(PeerId::random(), address::quic(ip("192.0.2.1").into(), 7));
        facts.observe(ip("192.0.2.9"));
        facts.confirmed = Some(ip("192.0.2.9"));
        assert!(facts.needs_relays());
        assert_eq!(Carrier::of(&facts.published()[0]), Carrier::Relay);

        facts.mapped = facts.confirmed;
        facts.observe(ip("192.168.1.2"));
        assert!(!facts.needs_relays());
        assert_eq!(facts.published()[0].to_string(), "/ip4/192.0.2.9/udp/7/quic-v1");
        assert_eq!(facts.published().len(), 3);

        facts.observe(ip("192.0.2.10"));
        assert!(facts.needs_relays() && facts.confirmed.is_none());
    }

    #[test]
    fn ipv6_alone_does_not_replace_relays() {
        let own = ip("2001:db8::1");
        assert!(Facts { ips: vec![own], confirmed: Some(own), ..Facts::default() }.needs_relays());
    }
}
