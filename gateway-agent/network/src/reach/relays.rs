//! Relaying for members, and keeping places at other members' relays.

use std::{
    collections::{BTreeMap, HashMap},
    hash::{DefaultHasher, Hash, Hasher},
    num::NonZeroU32,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{StreamExt, stream::FuturesUnordered};
use libp2p::{
    Multiaddr, PeerId, Swarm, core::transport::ListenerId, multiaddr::Protocol, relay,
    swarm::NetworkBehaviour,
};
use porch_core::limits;
use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};

use super::change;
use crate::{
    address::{self, Carrier, Scope},
    command::{Command, Reservation},
    dial,
    entrances::relay_address,
    peers::Link,
    shared::Shared,
};

/// Members dialled in one search for a reachable one.
const CANDIDATES_AT_ONCE: u32 = 4;
/// The head start of each candidate over the next.
const CANDIDATE_DELAY: Duration = Duration::from_secs(1);
/// A reservation is one exchange on a connection that has just answered.
const RESERVATION_PATIENCE: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_secs(1);
/// The longest waits between searches: while nobody can reach us, and while one relay serves.
const RETRY_MAX: [Duration; 2] = [Duration::from_secs(300), Duration::from_secs(3600)];
/// libp2p has no unlimited duration, and panics beyond 136 years.
const CIRCUIT_DURATION: Duration = Duration::from_secs(30 * 24 * 3600);

/// The relay service. Only members get a place, so every circuit ends at a member, and only once a
/// friend's test has got through here. A stranger may start a few circuits, since joining and
/// recovering homes are strangers.
pub(crate) fn server(shared: &Arc<Shared>) -> relay::Behaviour {
    let per_minute =
        NonZeroU32::new(limits::STRANGER_CIRCUITS_PER_MINUTE).unwrap_or(NonZeroU32::MIN);
    let bare = relay::Config { circuit_src_rate_limiters: Vec::new(), ..Default::default() };
    let limited = bare.circuit_src_per_ip(per_minute, Duration::from_secs(60) / per_minute.get());
    let mut strangers = limited.circuit_src_rate_limiters;
    let (for_places, for_circuits) = (shared.clone(), shared.clone());
    let may_reserve = move |peer, _: &Multiaddr, _: Instant| {
        let member = for_places.peers.lock().is_member(peer);
        member && for_places.line.relays() && for_places.facts.borrow().may_relay()
    };
    let may_connect = move |peer, from: &Multiaddr, now: Instant| {
        let member = for_circuits.peers.lock().is_member(peer);
        for_circuits.line.relays()
            && (member || strangers.iter_mut().all(|limit| limit.try_next(peer, from, now)))
    };
    let config = relay::Config {
        max_reservations: limits::HOMES_MAX,
        max_circuits: limits::CIRCUITS_MAX,
        max_circuits_per_peer: limits::CIRCUITS_PER_PEER_MAX,
        max_circuit_duration: CIRCUIT_DURATION,
        max_circuit_bytes: 0,
        reservation_rate_limiters: vec![Box::new(may_reserve)],
        circuit_src_rate_limiters: vec![Box::new(may_connect)],
        ..Default::default()
    };
    let mut server = relay::Behaviour::new(shared.own_id, config);
    server.set_status(Some(relay::Status::Enable));
    server
}

/// Our places at relays, granted or asked for.
#[derive(Default)]
pub(crate) struct Places(HashMap<PeerId, Place>);

struct Place {
    listener: ListenerId,
    /// The relay's address, and who waits for its answer.
    asked: Option<(Multiaddr, oneshot::Sender<()>)>,
}

impl Places {
    pub fn ask(&mut self, swarm: &mut Swarm<impl NetworkBehaviour>, reservation: Reservation) {
        let Reservation { relay, circuit, at, granted } = reservation;
        // Withdrawing a request that is still unanswered makes libp2p panic at the answer.
        if !self.0.contains_key(&relay)
            && let Ok(listener) = swarm.listen_on(circuit)
        {
            self.0.insert(relay, Place { listener, asked: Some((at, granted)) });
        }
    }

    pub fn give_up(&self, swarm: &mut Swarm<impl NetworkBehaviour>, relay: PeerId) {
        if let Some(place) = self.0.get(&relay) {
            swarm.remove_listener(place.listener);
        }
    }

    pub fn on_granted(&mut self, shared: &Shared, relay: PeerId) {
        if let Some((at, reply)) = self.0.get_mut(&relay).and_then(|place| place.asked.take()) {
            tracing::info!(%at, "a relay now serves this gateway");
            shared.update(|facts| drop(facts.relays.insert(relay, at)));
            let _ = reply.send(());
        }
    }

    pub fn on_listener_closed(&mut self, shared: &Shared, listener: ListenerId) {
        self.0.retain(|_, place| place.listener != listener);
        shared.update(|facts| facts.relays.retain(|relay, _| self.0.contains_key(relay)));
    }
}

pub(crate) async fn keep_places(shared: &Arc<Shared>) {
    let mut retry = FIRST_RETRY;
    loop {
        let mut members = shared.members_changed.subscribe();
        let changed = change(shared, |facts| {
            (facts.relays_wanted(), facts.relays.len(), facts.named_relay.clone())
        });
        let (wanted, on_internet) = {
            let facts = shared.facts.borrow();
            (facts.relays_wanted(), facts.is_on_internet())
        };
        let held = review_places(shared, wanted, on_internet);
        let narrow = held.values().filter(|at| Scope::of_address(at) == Scope::Ipv6).count();
        let short = held.len() - narrow < wanted;
        let useful = |peer, signed: &[Multiaddr]| {
            let at = relay_address(signed).map(|(_, at)| at);
            !held.contains_key(&peer) && at.is_some_and(|at| is_useful(at, on_internet, narrow))
        };
        if short && let Some(link) = reach_any(shared, useful).await {
            let signed = shared.peers.lock().members.get(&link.peer).cloned().unwrap_or_default();
            if let Some((_, at)) = relay_address(&signed) {
                reserve(shared, &link, at.clone()).await;
            }
        }
        sleep(FIRST_RETRY).await;
        retry = tokio::select! {
            () = sleep(retry), if short => RETRY_MAX[held.len().min(1)].min(retry * 2),
            () = changed => FIRST_RETRY,
            _ = members.changed() => FIRST_RETRY,
        };
    }
}

/// A neighbour on the LAN is no use to friends on the internet, and one relay that has only IPv6 is
/// enough.
fn is_useful(at: &Multiaddr, on_internet: bool, narrow_held: usize) -> bool {
    match Scope::of_address(at) {
        Scope::Ipv4 => true,
        Scope::Ipv6 => narrow_held == 0,
        Scope::Private => !on_internet,
    }
}

/// Gives up the places at members that are no longer needed, and follows the others' addresses.
fn review_places(shared: &Shared, wanted: usize, on_internet: bool) -> BTreeMap<PeerId, Multiaddr> {
    let places: Vec<PeerId> =
        shared.facts.borrow().member_relays().map(|(relay, _)| *relay).collect();
    let mut current: Vec<(PeerId, Multiaddr)> = {
        let peers = shared.peers.lock();
        let at = |relay| Some((relay, relay_address(peers.members.get(&relay)?)?.1.clone()));
        places.iter().copied().filter_map(at).collect()
    };
    current.retain(|(_, at)| is_useful(at, on_internet, 0));
    current.sort_by_key(|(_, at)| Scope::of_address(at));
    let kept: BTreeMap<_, _> = current.into_iter().take(wanted).collect();
    for relay in places.into_iter().filter(|relay| !kept.contains_key(relay)) {
        shared.command(Command::GiveUp(relay));
    }
    shared.update(|facts| {
        for (relay, at) in &kept {
            facts.relays.entry(*relay).and_modify(|old| old.clone_from(at));
        }
    });
    kept
}

/// Asks the peer of `link` for a place, to be published as being at `at`.
pub(crate) async fn reserve(shared: &Arc<Shared>, link: &Link, at: Multiaddr) {
    if link.carrier == Carrier::Tcp {
        tokio::spawn(dial::ask_over_udp(shared.clone(), link.clone()));
    }
    let relay = link.peer;
    let circuit = link.remote.clone().with(Protocol::P2p(relay)).with(Protocol::P2pCircuit);
    let (reply, granted) = oneshot::channel();
    shared.command(Command::Reserve(Reservation { relay, circuit, at, granted: reply }));
    if !matches!(timeout(RESERVATION_PATIENCE, granted).await, Ok(Ok(()))) {
        shared.peers.lock().note_miss(relay);
    }
}

/// A live connection to some member that can be dialled directly at an address that it signed.
pub(crate) async fn reach_any(
    shared: &Arc<Shared>,
    wanted: impl Fn(PeerId, &[Multiaddr]) -> bool,
) -> Option<Link> {
    let mut candidates: Vec<_> = {
        let peers = shared.peers.lock();
        let members = peers.members.iter().filter(|(peer, addresses)| wanted(**peer, addresses));
        let served = homes_served(&peers.members);
        let ranked = members.filter_map(|(&peer, addresses)| {
            let rank = peers.misses(peer).saturating_add(relay_address(addresses)?.0);
            Some((rank, served.get(&peer).copied(), spread(shared.own_id, peer), peer))
        });
        ranked.collect()
    };
    candidates.sort_unstable();
    let attempts = (0..CANDIDATES_AT_ONCE).zip(candidates).map(|(turn, (.., peer))| async move {
        sleep(CANDIDATE_DELAY * turn).await;
        let addresses: Vec<_> = shared.peers.lock().signed_direct(peer).cloned().collect();
        let link = dial::to_relay(shared, peer, &addresses).await.ok();
        if link.is_none() {
            shared.peers.lock().note_miss(peer);
        }
        link
    });
    let mut attempts: FuturesUnordered<_> = attempts.collect();
    loop {
        if let Some(link) = attempts.next().await? {
            return Some(link);
        }
    }
}

/// How many members each relay serves, by the addresses that they publish. Each costs it traffic.
fn homes_served(members: &HashMap<PeerId, Vec<Multiaddr>>) -> HashMap<PeerId, usize> {
    let mut served = HashMap::new();
    for (relay, _) in members.values().flatten().filter_map(address::relay_of) {
        *served.entry(relay).or_default() += 1;
    }
    served
}

/// Gives each home its own order of relays, so that two which choose at once choose apart.
fn spread(own_id: PeerId, peer: PeerId) -> u64 {
    let mut hasher = DefaultHasher::new();
    (own_id, peer).hash(&mut hasher);
    hasher.finish()
}
