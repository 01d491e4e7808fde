//! AutoNAT, the only test of the way in that the first release asks for and gives.

use std::time::Duration;

use libp2p::{
    Multiaddr, PeerId,
    autonat::{self, OutboundProbeError, OutboundProbeEvent, ResponseError},
};
use tokio::{sync::oneshot, time::timeout};

use crate::{
    address::{self, Carrier, Scope},
    command::{Checked, Command},
    facts::{Test, Way},
    peers::Link,
    reachability::Verdict,
    shared::Shared,
};

/// The friend tries QUIC and TCP, for up to 10 s each, at our port and at another outer one.
const PATIENCE: Duration = Duration::from_secs(45);
/// How soon AutoNAT notices that it has been given a friend to ask.
const TICK: Duration = Duration::from_secs(2);

/// AutoNAT on its own schedule would ask strangers, and idle connections would be gone when it
/// asked. So it knows no server, except for the one check that is wanted.
pub(crate) fn behaviour(own_id: PeerId) -> autonat::Behaviour {
    let config = autonat::Config {
        timeout: PATIENCE,
        boot_delay: TICK,
        retry_interval: TICK,
        throttle_server_period: Duration::ZERO,
        use_connected: false,
        confidence_max: usize::MAX,
        // A circle may live on a private network.
        only_global_ips: false,
        ..Default::default()
    };
    autonat::Behaviour::new(own_id, config)
}

/// The check that is under way.
#[derive(Default)]
pub(crate) struct Checking(Option<(PeerId, oneshot::Sender<Checked>)>);

impl Checking {
    pub fn start(
        &mut self,
        autonat: &mut autonat::Behaviour,
        (friend, addresses): (PeerId, Vec<Multiaddr>),
        reply: oneshot::Sender<Checked>,
    ) {
        self.0 = Some((friend, reply));
        addresses.into_iter().for_each(|address| autonat.probe_address(address));
        autonat.add_server(friend, None);
    }

    pub fn on_event(&mut self, autonat: &mut autonat::Behaviour, event: OutboundProbeEvent) {
        let (friend, outcome) = match event {
            OutboundProbeEvent::Request { peer, .. } => return autonat.remove_server(&peer),
            OutboundProbeEvent::Response { peer, address, .. } => (Some(peer), Ok(address)),
            OutboundProbeEvent::Error {
                peer,
                error: OutboundProbeError::Response(ResponseError::DialError),
                ..
            } => (peer, Err(Verdict::Unreachable)),
            OutboundProbeEvent::Error { peer, .. } => (peer, Err(Verdict::Untested)),
        };
        if let Some((_, reply)) = self.0.take_if(|(asked, _)| Some(*asked) == friend) {
            let _ = reply.send(outcome);
        }
    }
}

/// One test for each way, where the friend's answer tells. It dials the address at which it sees us.
pub(crate) async fn ask(shared: &Shared, friend: &Link, ways: &[Way]) -> Option<Vec<Option<Test>>> {
    let ports = ways.iter().filter_map(|way| address::port(&way.address));
    let any_host = || std::net::Ipv4Addr::UNSPECIFIED.into();
    let addresses = ports.flat_map(|port| address::both(any_host(), port)).collect();
    let (reply, outcome) = oneshot::channel();
    shared.command(Command::Check((friend.peer, addresses), reply));
    let outcome = timeout(TICK + PATIENCE, outcome).await.ok()?.ok()?;
    // With connections of two kinds, it is not known which address failed.
    let scopes: Vec<Scope> = {
        let peers = shared.peers.lock();
        let direct = peers.links(friend.peer).iter().filter(|link| link.carrier != Carrier::Relay);
        direct.map(|link| Scope::of_address(&link.remote)).collect()
    };
    let tried =
        Some(Scope::of_address(&friend.remote)).filter(|it| scopes.iter().all(|other| other == it));
    let judge = |way: &Way| match &outcome {
        Ok(passed) => passed_at(way, passed),
        Err(_) => (Some(way.scope()) == tried).then_some(Test::Closed),
    };
    // A friend whose UDP is blocked spends its whole patience on QUIC, and never tries TCP.
    let is_telling = match outcome {
        Err(Verdict::Unreachable) => friend.carrier != Carrier::Tcp,
        _ => outcome.is_ok(),
    };
    is_telling.then(|| ways.iter().map(judge).collect())
}

/// A name is believed if its port is open.
fn passed_at(way: &Way, passed: &Multiaddr) -> Option<Test> {
    let scope = Scope::of_address(passed);
    let is_host = address::ip(&way.address)
        .map_or(scope == way.scope(), |ip| Some(ip) == address::ip(passed));
    let is_sure = Carrier::of(passed) == Carrier::Tcp || scope != Scope::Ipv4;
    let test = if is_sure { Test::Open(scope) } else { way.passed_by_udp(scope) };
    (is_host && address::port(&way.address) == address::port(passed)).then_some(test)
}
