//! Getting a working connection to a peer, by the best way that answers.

use std::{sync::Arc, time::Duration};

use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};
use tokio::{
    sync::oneshot,
    time::{Instant, sleep, sleep_until, timeout},
};

use crate::{
    address::{self, Carrier},
    command::{Command, Dialled},
    echo::Echo,
    error::OpenError,
    identify, links,
    peers::{Dialling, Link},
    shared::Shared,
};

/// QUIC's head start: a round trip to nearly anywhere.
const TCP_DELAY: Duration = Duration::from_millis(300);
/// The head start of direct addresses over relayed ones.
const RELAY_DELAY: Duration = Duration::from_millis(700);
/// That of each relay over the next. Racing them would double the cost of every connection.
const NEXT_RELAY_DELAY: Duration = Duration::from_secs(3);
/// That of signed addresses over those that merely worked last. Most of these are holes that have closed.
const LAST_WORKING_DELAY: Duration = Duration::from_secs(2);
/// How long QUIC is awaited where TCP was refused: a router may forward UDP alone.
const QUIC_AFTER_REFUSAL: Duration = Duration::from_millis(2500);
/// A connection that is quiet for this long may be dead, so a new one races it.
const DOUBT: Duration = Duration::from_secs(1);
/// Handshakes that must fail before UDP is taken to be blocked.
const UDP_TRIES: usize = 3;
/// How long a renewal waits to learn where holes can be punched.
const UDP_PATIENCE: Duration = Duration::from_secs(3);
/// For a punch that may be under way, and for a last one, in which a packet may be lost.
const PUNCH_PATIENCE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(5)];
/// For all of one `open` or `connect`: a dead connection, then a relay, then the peer.
pub(crate) const DEADLINE: Duration = Duration::from_secs(25);

/// Opens a stream for the daemon, on a connection that has just shown itself alive.
pub(crate) async fn open(
    shared: &Arc<Shared>,
    peer: PeerId,
) -> Result<(libp2p::Stream, Link), OpenError> {
    let open_on = |link: Link| async move { Ok((link.open(links::STREAM).await?, link)) };
    let on_dialled = || async {
        let link = dial_peer(shared, peer).await?;
        match (open_on(link.clone()).await, address::with_twin(&link.remote).pop()) {
            // A gateway whose clock is before 1975 refuses our certificate, which it sees only
            // after the handshake has ended for us. TCP has no certificates.
            (Err(OpenError::NoAnswer), Some(tcp)) if link.carrier == Carrier::Quic => {
                open_on(dial_once(shared, Some(peer), tcp).await?).await
            }
            (outcome, _) => outcome,
        }
    };
    let Some(old) = shared.peers.lock().links(peer).first().cloned() else {
        return on_dialled().await;
    };
    if old.is_due_for_punch(std::time::Instant::now()) {
        drop(dial_peer(shared, peer));
    }
    let mut on_old = std::pin::pin!(open_on(old.clone()));
    let on_new = || async {
        let newer = shared.peers.lock().links(peer).iter().find(|l| l.since > old.since).cloned();
        match newer {
            Some(link) => open_on(link).await,
            None => on_dialled().await,
        }
    };
    match timeout(DOUBT, &mut on_old).await {
        Ok(Err(OpenError::NoAnswer)) => return on_new().await,
        Ok(outcome) => return outcome,
        Err(_) => {}
    }
    let mut on_new = std::pin::pin!(on_new());
    tokio::select! {
        outcome = &mut on_old => if outcome.is_ok() { outcome } else { on_new.await },
        outcome = &mut on_new => match outcome {
            // No router lies between, so the refusal comes from where the gateway was.
            Err(OpenError::Refused) if address::is_loopback(&old.remote) => {
                shared.close(&old);
                outcome
            }
            Err(error) => on_old.await.or(Err(error)),
            Ok(_) => outcome,
        },
    }
}

/// Tries to make a relayed member a direct one. A connection punches only as it begins.
pub(crate) async fn punch(shared: &Arc<Shared>, peer: PeerId) {
    let is_direct = || shared.peers.lock().links(peer).iter().any(|l| l.carrier != Carrier::Relay);
    let turns_direct = async |patience| {
        timeout(patience, shared.member_met.subscribe().wait_for(|()| is_direct())).await.is_ok()
    };
    let [under_way, renewed] = PUNCH_PATIENCE;
    if !turns_direct(under_way).await && dial_peer(shared, peer).await.is_ok() {
        turns_direct(renewed).await;
    }
}

/// Closes the connection unless the peer answers on it.
pub(crate) async fn close_if_dead(shared: &Shared, link: &Link) {
    if Echo::open(link).await.is_err_and(|error| error != OpenError::OtherProtocol) {
        shared.close(link);
    }
}

/// Makes a new connection to a known peer, or joins the attempt that is under way.
pub(crate) fn dial_peer(shared: &Arc<Shared>, peer: PeerId) -> Dialling {
    let addresses = shared.peers.lock().addresses(peer);
    let mut dialling = shared.dialling.lock();
    if let Some((_, attempt)) = dialling.get(&peer).filter(|(tried, _)| *tried == addresses) {
        return attempt.clone();
    }
    let (shared, tried) = (shared.clone(), addresses.clone());
    let began = std::time::Instant::now();
    let task = tokio::spawn(async move {
        let outcome = timeout(DEADLINE, dial_member(&shared, peer, &addresses)).await;
        let outcome = outcome.unwrap_or(Err(OpenError::NoAnswer));
        shared.dialling.lock().remove(&peer);
        // The peer may have dialled us meanwhile.
        let inbound = shared.peers.lock().links(peer).iter().find(|l| l.since > began).cloned();
        if outcome.is_err() && inbound.is_none() && shared.peers.lock().is_member(peer) {
            shared.command(Command::LookUp(peer));
        }
        outcome.or_else(|error| inbound.ok_or(error))
    });
    let attempt = task.map(|ended| ended.unwrap_or(Err(OpenError::Stopped))).boxed().shared();
    dialling.insert(peer, (tried, attempt.clone()));
    attempt
}

async fn dial_member(
    shared: &Arc<Shared>,
    peer: PeerId,
    known: &[Multiaddr],
) -> Result<Link, OpenError> {
    let twins: Vec<_> = known.iter().flat_map(address::with_twin).collect();
    let last: Vec<_> =
        shared.peers.lock().last_working(peer).filter(|at| !twins.contains(at)).cloned().collect();
    let at_last = last.into_iter().map(|at| {
        let attempt = async move {
            sleep(LAST_WORKING_DELAY).await;
            direct(shared, Some(peer), at).await.or(Err(OpenError::NoAnswer))
        };
        attempt.right_future()
    });
    first_success(std::iter::once(dial(shared, Some(peer), known).left_future()).chain(at_last))
        .await
}

/// Races all the addresses. Connections that come second are left to idle out.
pub(crate) async fn dial(
    shared: &Arc<Shared>,
    peer: Option<PeerId>,
    addresses: &[Multiaddr],
) -> Result<Link, OpenError> {
    let mut distinct: Vec<Multiaddr> = Vec::new();
    for address in addresses {
        if !distinct.iter().any(|known| address::with_twin(known).contains(address)) {
            distinct.push(address.clone());
        }
    }
    let any_direct = distinct.iter().any(|address| Carrier::of(address) != Carrier::Relay);
    let mut relay_delay = if any_direct { RELAY_DELAY } else { Duration::ZERO };
    let with_delay = distinct.into_iter().map(|address| {
        let delay = relay_delay;
        if Carrier::of(&address) == Carrier::Relay {
            relay_delay += NEXT_RELAY_DELAY;
        }
        (address, delay)
    });
    let attempts = with_delay.map(|(address, delay)| async move {
        match address::relay_of(&address) {
            Some((relay, at)) => {
                sleep(delay).await;
                through_relay(shared, peer.ok_or(OpenError::NoAddress)?, relay, at).await
            }
            // Every home uses the same private addresses, so whoever answers at one says little.
            None if addresses.len() > 1 && address::is_on_lan(&address) => {
                direct(shared, peer, address).await.or(Err(OpenError::NoAnswer))
            }
            None => direct(shared, peer, address).await,
        }
    });
    first_success(attempts).await
}

async fn first_success(
    attempts: impl Iterator<Item = impl Future<Output = Result<Link, OpenError>>>,
) -> Result<Link, OpenError> {
    let mut attempts: FuturesUnordered<_> = attempts.collect();
    let mut failure = OpenError::NoAddress;
    while let Some(outcome) = attempts.next().await {
        match outcome {
            Ok(link) => return Ok(link),
            Err(OpenError::NoAnswer) if failure != OpenError::NoAddress => {}
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

async fn direct(
    shared: &Shared,
    peer: Option<PeerId>,
    address: Multiaddr,
) -> Result<Link, OpenError> {
    let resolved = address::resolve(address).await?;
    first_success(resolved.iter().map(|address| quic_or_tcp(shared, peer, address))).await
}

async fn quic_or_tcp(
    shared: &Shared,
    peer: Option<PeerId>,
    address: &Multiaddr,
) -> Result<Link, OpenError> {
    let [quic, tcp] = address::with_twin(address).try_into().or(Err(OpenError::NoAddress))?;
    let started = Instant::now();
    let mut quic = std::pin::pin!(dial_once(shared, peer, quic));
    match timeout(TCP_DELAY, &mut quic).await {
        Ok(Err(OpenError::NoAnswer)) => return dial_once(shared, peer, tcp).await,
        Ok(outcome) => return outcome,
        Err(_) => {}
    }
    let mut tcp = std::pin::pin!(dial_once(shared, peer, tcp));
    tokio::select! {
        outcome = &mut quic => if outcome.is_ok() { outcome } else { tcp.await },
        outcome = &mut tcp => match outcome {
            Ok(_) => outcome,
            Err(OpenError::Refused) if address::is_loopback(address) => outcome,
            Err(OpenError::Refused) => tokio::select! {
                late = quic => late.or(outcome),
                () = sleep_until(started + QUIC_AFTER_REFUSAL) => Err(OpenError::Refused),
            },
            Err(_) => quic.await,
        },
    }
}

async fn through_relay(
    shared: &Arc<Shared>,
    peer: PeerId,
    relay: PeerId,
    at: Multiaddr,
) -> Result<Link, OpenError> {
    let signed: Vec<_> = shared.peers.lock().signed_direct(relay).cloned().collect();
    let addresses = if signed.contains(&at) { signed } else { [vec![at], signed].concat() };
    let link = to_relay(shared, relay, &addresses).await.or(Err(OpenError::NoAnswer))?;
    // A first connection does not wait for UDP, which may be blocked.
    let is_renewal = !shared.peers.lock().links(peer).is_empty();
    if is_renewal && link.carrier == Carrier::Tcp {
        drop(timeout(UDP_PATIENCE, ask_over_udp(shared.clone(), link.clone())).await);
    }
    let circuit = link.remote.with(Protocol::P2p(relay)).with(Protocol::P2pCircuit);
    dial_once(shared, Some(peer), circuit.with(Protocol::P2p(peer))).await
}

/// A live, direct connection to a relay, from which we have learned where holes can be punched.
/// libp2p reads those addresses when a relayed connection begins, and never again.
pub(crate) async fn to_relay(
    shared: &Shared,
    relay: PeerId,
    addresses: &[Multiaddr],
) -> Result<Link, OpenError> {
    let ask = |link| ask_where_we_are(shared, link);
    // A connection from behind NAT does not show that its peer can be dialled.
    let twins: Vec<_> = addresses.iter().flat_map(address::with_twin).collect();
    let named = addresses.iter().any(|address| address::ip(address).is_none());
    let dialable = |link: &&Link| {
        link.carrier != Carrier::Relay && (twins.contains(&link.remote) || named && !link.inbound)
    };
    let known = shared.peers.lock().links(relay).iter().find(dialable).cloned();
    let head_start = if known.is_some() { DOUBT } else { Duration::ZERO };
    let on_known = async { ask(known.ok_or(OpenError::NoAddress)?).await };
    let on_new = async {
        sleep(head_start).await;
        let attempts = addresses.iter().map(|at| direct(shared, Some(relay), at.clone()));
        ask(first_success(attempts).await?).await
    };
    first_success([on_known.left_future(), on_new.right_future()].into_iter()).await
}

/// Learns where the peer sees us, and gives the connection back if it is alive.
pub(crate) async fn ask_where_we_are(shared: &Shared, link: Link) -> Result<Link, OpenError> {
    let observed = match Echo::open(&link).await {
        Ok(echo) => echo.observed,
        Err(OpenError::OtherProtocol) => identify::observed(&link).await,
        Err(error) => {
            shared.close(&link);
            return Err(error);
        }
    };
    shared.on_observed(&link, observed);
    Ok(link)
}

/// Learns where holes can be punched, which a TCP connection does not show. TCP may only have won a race.
pub(crate) async fn ask_over_udp(shared: Arc<Shared>, tcp: Link) {
    let Some(quic) = address::with_twin(&tcp.remote).into_iter().next() else { return };
    for _ in 0..UDP_TRIES {
        if let Ok(link) = dial_once(&shared, Some(tcp.peer), quic.clone()).await {
            return drop(ask_where_we_are(&shared, link).await);
        }
    }
}

pub(crate) async fn dial_once(
    shared: &Shared,
    peer: Option<PeerId>,
    address: Multiaddr,
) -> Result<Link, OpenError> {
    command_dial(shared, peer, |reply| Command::Dial(address, reply)).await
}

pub(crate) async fn from_new_port(
    shared: &Shared,
    peer: PeerId,
    address: Multiaddr,
) -> Result<Link, OpenError> {
    command_dial(shared, Some(peer), |reply| Command::DialFromNewPort(address, reply)).await
}

async fn command_dial(
    shared: &Shared,
    peer: Option<PeerId>,
    command: impl FnOnce(Dialled) -> Command,
) -> Result<Link, OpenError> {
    let (reply, dialled) = oneshot::channel();
    shared.command(command(reply));
    let link = dialled.await.unwrap_or(Err(OpenError::Stopped))?;
    if peer.is_some_and(|peer| peer != link.peer) { Err(OpenError::WrongGateway) } else { Ok(link) }
}
