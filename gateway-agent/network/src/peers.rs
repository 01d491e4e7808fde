//! Who is a member, where peers are found, and the connections to them.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::BoxFuture;
use libp2p::{Multiaddr, PeerId, StreamProtocol, swarm::ConnectionId};
use parking_lot::Mutex;
use porch_core::limits;
use tokio::sync::{mpsc, oneshot};

use crate::{
    address::{Carrier, Scope},
    error::OpenError,
};

/// The ages at which a relayed connection in steady use is renewed, at first and in the end. A direct
/// way may have opened, and only a new connection punches again.
const RELAYED_AGES: [Duration; 2] = [Duration::from_secs(15), Duration::from_secs(600)];

/// How a peer is connected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Route {
    Direct,
    /// Through another member's gateway.
    Relayed,
}

/// Where the outcome of opening a stream goes.
pub(crate) type Opened = oneshot::Sender<Result<libp2p::Stream, OpenError>>;

/// A dial that several callers wait for.
pub(crate) type Dialling = futures::future::Shared<BoxFuture<'static, Result<Link, OpenError>>>;

/// What the daemon does with a connection.
#[derive(Debug)]
pub(crate) struct Usage {
    pub streams: usize,
    pub last: Instant,
}

/// One connection.
#[derive(Debug, Clone)]
pub(crate) struct Link {
    pub id: ConnectionId,
    pub peer: PeerId,
    pub carrier: Carrier,
    pub remote: Multiaddr,
    pub inbound: bool,
    pub since: Instant,
    /// When the first of the relayed connections began that this one follows without a gap.
    pub relayed_since: Instant,
    pub usage: Arc<Mutex<Usage>>,
    pub requests: mpsc::UnboundedSender<(StreamProtocol, Opened)>,
}

impl Link {
    /// Opens a stream. The peer has answered by the time this returns, so the link is alive.
    pub async fn open(&self, protocol: StreamProtocol) -> Result<libp2p::Stream, OpenError> {
        self.usage.lock().last = Instant::now();
        let (reply, opened) = oneshot::channel();
        self.requests.send((protocol, reply)).or(Err(OpenError::NoAnswer))?;
        opened.await.unwrap_or(Err(OpenError::NoAnswer))
    }

    /// Whether it is relayed, and old enough to be renewed. That age doubles with each renewal.
    pub fn is_due_for_punch(&self, now: Instant) -> bool {
        let [first, last] = RELAYED_AGES;
        let patience = (self.since - self.relayed_since).clamp(first, last);
        self.carrier == Carrier::Relay && now - self.since > patience
    }

    pub fn route(&self) -> Route {
        if self.carrier == Carrier::Relay { Route::Relayed } else { Route::Direct }
    }
}

#[derive(Default)]
pub(crate) struct Peers {
    /// Members, with the addresses that they signed.
    pub members: HashMap<PeerId, Vec<Multiaddr>>,
    /// Addresses that worked lately, which may be newer than the signed ones.
    learned: HashMap<PeerId, Vec<Multiaddr>>,
    /// Where each member last answered or called from. For one behind NAT, that is not what it signs.
    worked: HashMap<PeerId, BTreeMap<Scope, Multiaddr>>,
    links: HashMap<PeerId, Vec<Link>>,
    /// How often each member failed us as a relay, since its addresses last changed.
    misses: HashMap<PeerId, u32>,
}

impl Peers {
    pub fn is_member(&self, peer: PeerId) -> bool {
        self.members.contains_key(&peer)
    }

    /// Replaces the members, and returns those that came, went or changed address.
    pub fn set_members(&mut self, members: HashMap<PeerId, Vec<Multiaddr>>) -> Vec<PeerId> {
        let gone = self.members.keys().filter(|peer| !members.contains_key(peer));
        let new = members.keys().filter(|peer| self.members.get(peer) != members.get(peer));
        let changed: Vec<_> = gone.chain(new).copied().collect();
        for peer in &changed {
            self.misses.remove(peer);
        }
        self.worked.retain(|peer, _| members.contains_key(peer));
        self.members = members;
        changed
    }

    pub fn signed_direct(&self, peer: PeerId) -> impl Iterator<Item = &Multiaddr> {
        let signed = self.members.get(&peer).into_iter().flatten();
        signed.filter(|address| Carrier::of(address) != Carrier::Relay)
    }

    pub fn misses(&self, peer: PeerId) -> u32 {
        self.misses.get(&peer).copied().unwrap_or(0)
    }

    pub fn note_miss(&mut self, peer: PeerId) {
        self.misses.insert(peer, self.misses(peer).saturating_add(1));
    }

    pub fn addresses(&self, peer: PeerId) -> Vec<Multiaddr> {
        let known = [&self.members, &self.learned].into_iter().filter_map(|map| map.get(&peer));
        known.flatten().cloned().collect()
    }

    pub fn last_working(&self, peer: PeerId) -> impl Iterator<Item = &Multiaddr> {
        self.worked.get(&peer).into_iter().flat_map(BTreeMap::values)
    }

    /// Tells whether that is news.
    pub fn note_working(&mut self, peer: PeerId, at: Multiaddr) -> bool {
        let last = self.worked.entry(peer).or_default();
        last.insert(Scope::of_address(&at), at.clone()) != Some(at)
    }

    /// Replaces what was learned about where `peer` is.
    pub fn learn(&mut self, peer: PeerId, mut addresses: Vec<Multiaddr>) {
        if self.learned.len() >= 2 * limits::HOMES_MAX {
            self.learned.retain(|peer, _| self.members.contains_key(peer));
        }
        addresses.truncate(limits::ADDRESSES_MAX);
        self.learned.insert(peer, addresses);
    }

    pub fn add(&mut self, mut link: Link) {
        let links = self.links.entry(link.peer).or_default();
        let relayed = links.iter().filter(|older| older.carrier == Carrier::Relay);
        link.relayed_since =
            relayed.map(|older| older.relayed_since).fold(link.since, Instant::min);
        links.push(link);
        links.sort_by_key(|link| (link.carrier, Reverse(link.since)));
    }

    pub fn remove(&mut self, peer: PeerId, id: ConnectionId) {
        if let Some(links) = self.links.get_mut(&peer) {
            links.retain(|link| link.id != id);
            if links.is_empty() {
                self.links.remove(&peer);
            }
        }
    }

    /// The connections to `peer`: direct before relayed, QUIC before TCP, then newest first.
    pub fn links(&self, peer: PeerId) -> &[Link] {
        self.links.get(&peer).map_or(&[], Vec::as_slice)
    }

    pub fn all_links(&self) -> impl Iterator<Item = &Link> {
        self.links.values().flatten()
    }

    /// The connection to give up when there are too many. An old one goes, so that idle
    /// strangers cannot keep a joining friend out, nor dead connections a restarted one.
    pub fn surplus(&self, newest: PeerId) -> Option<Link> {
        let own = self.links(newest);
        if own.len() > limits::CONNECTIONS_PER_PEER_MAX {
            return least_missed(own).cloned();
        }
        let strange = |link: &&Link| link.inbound && !self.is_member(link.peer);
        let strangers: Vec<_> = self.all_links().filter(strange).collect();
        let is_crowded = strangers.len() > limits::STRANGER_CONNECTIONS_MAX;
        strangers.into_iter().min_by_key(|link| link.since).filter(|_| is_crowded).cloned()
    }
}

/// Of one peer's connections, the oldest that carries no stream. Never the first direct one: libp2p
/// keeps a place at a relay on that, with all that is relayed.
fn least_missed(links: &[Link]) -> Option<&Link> {
    let direct = links.iter().filter(|link| link.carrier != Carrier::Relay);
    let spared = [direct.min_by_key(|link| link.since), links.iter().max_by_key(|link| link.since)];
    let others = links.iter().filter(|link| spared.iter().flatten().all(|it| it.id != link.id));
    others.min_by_key(|link| (link.usage.lock().streams > 0, link.since))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(id: usize, peer: PeerId, carrier: Carrier, since: Instant) -> Link {
        Link {
            id: ConnectionId::new_unchecked(id),
            peer,
            carrier,
            remote: Multiaddr::empty(),
            inbound: false,
            since,
            relayed_since: since,
            usage: Arc::new(Usage { streams: 0, last: since }.into()),
            requests: mpsc::unbounded_channel().0,
        }
    }

    #[test]
    fn too_many_connections_cost_neither_a_relays_place_nor_a_transfer_nor_the_newest() {
        let surplus = |is_busy: fn(usize) -> bool| {
            let (start, peer, mut peers) = (Instant::now(), PeerId::random(), Peers::default());
            for id in 0..=limits::CONNECTIONS_PER_PEER_MAX {
                assert!(peers.surplus(peer).is_none());
                let new = link(id, peer, Carrier::Tcp, start + Duration::from_secs(id as u64));
                new.usage.lock().streams = is_busy(id).into();
                peers.add(new);
            }
            peers.surplus(peer).unwrap().id
        };
        assert_eq!(surplus(|_| false), ConnectionId::new_unchecked(1));
        assert_eq!(surplus(|id| id == 1), ConnectionId::new_unchecked(2));
        assert_eq!(
            surplus(|id| id < limits::CONNECTIONS_PER_PEER_MAX),
            ConnectionId::new_unchecked(1)
        );
    }

    #[test]
    fn a_busy_relayed_connection_punches_again_soon_and_then_ever_more_rarely() {
        let (start, peer, mut peers) = (Instant::now(), PeerId::random(), Peers::default());
        let mut renewals = Vec::new();
        for second in 0..2000 {
            let now = start + Duration::from_secs(second);
            if peers.links(peer).first().is_none_or(|link| link.is_due_for_punch(now)) {
                renewals.push(second);
                peers.add(link(renewals.len(), peer, Carrier::Relay, now));
            }
        }
        assert_eq!(renewals, [0, 16, 33, 67, 135, 271, 543, 1087, 1688]);
    }
}
