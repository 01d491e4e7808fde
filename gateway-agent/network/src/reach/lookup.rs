//! Asking other members where a home has moved to (Kademlia).
//!
//! A home that moves tells its friends. This finds it for those that it could not tell, because
//! they were away or moved too.

use std::{
    collections::HashMap,
    num::NonZeroUsize,
    time::{Duration, Instant},
};

use libp2p::{
    Multiaddr, PeerId, StreamProtocol,
    kad::{self, GetClosestPeersError, QueryInfo, QueryResult, store::MemoryStore},
};

use crate::{address, shared::Shared};

const PROTOCOL: StreamProtocol = StreamProtocol::new("/porch/kad/1");
/// Members asked in one lookup. Those nearest to a home know it, so a few are enough.
const ASKED: NonZeroUsize = NonZeroUsize::MIN.saturating_add(2);
const FIRST_RETRY: Duration = Duration::from_secs(10);
/// Most homes that do not answer are simply switched off.
const RETRY_MAX: Duration = Duration::from_secs(12 * 3600);

pub(crate) type Kademlia = kad::Behaviour<MemoryStore>;

pub(crate) fn behaviour(own_id: PeerId) -> Kademlia {
    let mut config = kad::Config::new(PROTOCOL);
    config
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_periodic_bootstrap_interval(None)
        .set_parallelism(ASKED);
    let mut kademlia = Kademlia::with_config(own_id, MemoryStore::new(own_id), config);
    kademlia.set_mode(Some(kad::Mode::Server));
    kademlia
}

/// Makes `addresses` all that the routing table says of `peer`.
pub(crate) fn list(kademlia: &mut Kademlia, peer: PeerId, addresses: &[Multiaddr]) {
    kademlia.remove_peer(&peer);
    for address in addresses.iter().flat_map(address::with_twin) {
        kademlia.add_address(&peer, address);
    }
}

/// Kademlia explores after every new address, by dialling all that it knows and asking them for
/// more. The roster has every home already. No setting turns that off, but starting to explore
/// cancels its own plan to, and the exploration can be ended before it has dialled.
pub(crate) fn forgo_exploring(kademlia: &mut Kademlia) {
    let _ = kademlia.bootstrap();
    end_explorations(kademlia);
}

fn end_explorations(kademlia: &mut Kademlia) {
    for mut query in kademlia.iter_queries_mut() {
        if matches!(query.info(), QueryInfo::Bootstrap { .. }) {
            query.finish();
        }
    }
}

/// For each silent member, when it may next be looked up, and the wait that led there.
#[derive(Default)]
pub(crate) struct Lookups(HashMap<PeerId, (Instant, Duration)>);

impl Lookups {
    pub fn start(&mut self, kademlia: &mut Kademlia, peer: PeerId, now: Instant) {
        let wait = match self.0.get(&peer) {
            Some(&(due, _)) if now < due => return,
            Some(&(_, wait)) => RETRY_MAX.min(wait * 3),
            None => FIRST_RETRY,
        };
        self.0.insert(peer, (now + wait, wait));
        // Kademlia tries each peer once, and would spend that on the addresses that just failed.
        kademlia.remove_peer(&peer);
        kademlia.get_n_closest_peers(peer, ASKED);
    }

    pub fn on_connected(&mut self, peer: PeerId) {
        self.0.remove(&peer);
    }
}

pub(crate) fn on_result(shared: &Shared, kademlia: &mut Kademlia, result: QueryResult) {
    // Each step of an exploration starts the next.
    end_explorations(kademlia);
    let QueryResult::GetClosestPeers(
        Ok(kad::GetClosestPeersOk { key, peers: found })
        | Err(GetClosestPeersError::Timeout { key, peers: found }),
    ) = result
    else {
        return;
    };
    let Ok(peer) = PeerId::from_bytes(&key) else { return };
    let mut peers = shared.peers.lock();
    if let Some(found) = found.iter().find(|found| found.peer_id == peer) {
        let addresses = found.addrs.iter().filter_map(|at| address::parse(&at.to_string()));
        peers.learn(peer, addresses.map(|(address, _)| address).collect());
    }
    if let Some(signed) = peers.members.get(&peer) {
        list(kademlia, peer, signed);
        forgo_exploring(kademlia);
    }
}
