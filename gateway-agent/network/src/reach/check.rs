//! Having a friend dial us as a test (AutoNAT).

use std::{sync::Arc, time::Duration};

use libp2p::{
    PeerId,
    autonat::{self, OutboundProbeError, OutboundProbeEvent, ResponseError},
};
use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};

use super::{change, relays};
use crate::{
    address::{self, Carrier},
    command::{Checked, Command},
    echo::Echo,
    facts::Verdict,
    shared::Shared,
};

/// The friend tries QUIC and then TCP, for 10 s each.
const PATIENCE: Duration = Duration::from_secs(25);
/// Each check costs two connections.
const RECHECK: Duration = Duration::from_secs(3600);
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// How soon AutoNAT notices that it has been given a friend to ask.
const AUTONAT_TICK: Duration = Duration::from_secs(2);

/// AutoNAT on its own schedule would ask strangers, and idle connections would be gone when it
/// asked. So it knows no server, except for the one check that is wanted.
pub(crate) fn behaviour(own_id: PeerId) -> autonat::Behaviour {
    let config = autonat::Config {
        timeout: PATIENCE,
        boot_delay: AUTONAT_TICK,
        retry_interval: AUTONAT_TICK,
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
        friend: PeerId,
        reply: oneshot::Sender<Checked>,
    ) {
        self.0 = Some((friend, reply));
        autonat.add_server(friend, None);
    }

    pub fn on_event(&mut self, autonat: &mut autonat::Behaviour, event: OutboundProbeEvent) {
        let (friend, outcome) = match event {
            OutboundProbeEvent::Request { peer, .. } => return autonat.remove_server(&peer),
            OutboundProbeEvent::Response { peer, address, .. } => {
                (Some(peer), address::ip(&address).ok_or(Verdict::Untested))
            }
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

pub(crate) async fn keep_checking(shared: &Arc<Shared>) {
    let mut retry = FIRST_RETRY;
    loop {
        let mut members = shared.members_changed.subscribe();
        let moved = change(shared, |facts| (facts.ips.clone(), facts.mapped));
        let verdict = check(shared).await;
        let doubted = change(shared, |facts| facts.verdict == Verdict::Untested);
        let untested = verdict == Verdict::Untested;
        let wait = if untested { retry } else { RECHECK };
        retry = if untested { RECHECK.min(retry * 2) } else { FIRST_RETRY };
        tokio::select! {
            () = sleep(wait) => {}
            () = moved => {}
            // Friends who disagree about our address must not keep us checking.
            () = doubted => sleep(FIRST_RETRY).await,
            _ = members.changed(), if untested => {}
        }
    }
}

/// Asks one friend, and records the verdict.
pub(crate) async fn check(shared: &Arc<Shared>) -> Verdict {
    let _one_at_a_time = shared.checking.lock().await;
    let outcome = ask(shared).await;
    let verdict = outcome.err().unwrap_or(Verdict::Reachable);
    if verdict != Verdict::Untested {
        shared.update(|facts| (facts.verdict, facts.confirmed) = (verdict, outcome.ok()));
    }
    verdict
}

/// The only reachable home of a circle can dial nobody, but those that dialled it can be asked.
async fn connected_member(shared: &Shared) -> Option<PeerId> {
    let link = {
        let peers = shared.peers.lock();
        let direct = peers.all_links().filter(|link| link.carrier != Carrier::Relay);
        direct.filter(|link| peers.is_member(link.peer)).max_by_key(|link| link.since)?.clone()
    };
    shared.on_observed(&link, Echo::open(&link).await.ok()?.observed);
    Some(link.peer)
}

async fn ask(shared: &Arc<Shared>) -> Checked {
    let friend = match relays::reach_any(shared, |_, _| true).await {
        Some(link) => link.peer,
        None => connected_member(shared).await.ok_or(Verdict::Untested)?,
    };
    let (reply, outcome) = oneshot::channel();
    shared.command(Command::Check(friend, reply));
    let outcome = timeout(AUTONAT_TICK + PATIENCE, outcome).await;
    outcome.ok().and_then(Result::ok).unwrap_or(Err(Verdict::Untested))
}
