//! Getting a working connection to a peer, by the best way that answers.

use std::{sync::Arc, time::Duration};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};
use tokio::{
    sync::oneshot,
    time::{Instant, sleep, sleep_until, timeout},
};

use crate::{
    OpenError,
    address::{self, Carrier},
    echo::Echo,
    links,
    network::Shared,
    peers::Link,
};

/// QUIC's head start: a round trip to nearly anywhere.
const TCP_DELAY: Duration = Duration::from_millis(300);
/// The head start of direct addresses over relayed ones.
const RELAY_DELAY: Duration = Duration::from_millis(700);
/// How long QUIC is awaited where TCP was refused: a router may forward UDP alone.
const QUIC_AFTER_REFUSAL: Duration = Duration::from_millis(2500);
/// A connection that is quiet for this long may be dead, so a new one races it.
const DOUBT: Duration = Duration::from_secs(1);
/// For all of one `open` or `connect`: a dead connection, then a relay, then the peer.
pub(crate) const DEADLINE: Duration = Duration::from_secs(25);

/// A dial that several callers wait for.
pub(crate) type Dialling = futures::future::Shared<BoxFuture<'static, Result<Link, OpenError>>>;

/// Opens a stream for the daemon, on a connection that has just shown itself alive.
pub(crate) async fn open(
    shared: &Arc<Shared>,
    peer: PeerId,
) -> Result<(libp2p::Stream, Link), OpenError> {
    let open_on = |link: Link| async move { Ok((link.open(links::STREAM).await?, link)) };
    let Some(old) = shared.peers.lock().links(peer).first().cloned() else {
        return open_on(dial_peer(shared, peer).await?).await;
    };
    let mut on_old = std::pin::pin!(open_on(old.clone()));
    let on_new = || async {
        let newer = shared.peers.lock().links(peer).iter().find(|l| l.since > old.since).cloned();
        match newer {
            Some(link) => open_on(link).await,
            None => open_on(dial_peer(shared, peer).await?).await,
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

/// Closes the connection unless the peer answers on it.
pub(crate) async fn close_if_dead(shared: &Shared, link: &Link) {
    if Echo::open(link).await.is_err() {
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
    let task = tokio::spawn(async move {
        let outcome = timeout(DEADLINE, dial(&shared, Some(peer), &addresses)).await;
        shared.dialling.lock().remove(&peer);
        outcome.unwrap_or(Err(OpenError::NoAnswer))
    });
    let attempt = task.map(|ended| ended.unwrap_or(Err(OpenError::Stopped))).boxed().shared();
    dialling.insert(peer, (tried, attempt.clone()));
    attempt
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
    let attempts = distinct.into_iter().map(|address| async move {
        match address::relay_of(&address) {
            Some((relay, at)) => {
                sleep(if any_direct { RELAY_DELAY } else { Duration::ZERO }).await;
                through_relay(shared, peer.ok_or(OpenError::NoAddress)?, relay, at).await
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
    let known = shared.peers.lock().links(relay).first().cloned();
    let link = match known.filter(|link| link.carrier != Carrier::Relay) {
        Some(link) => link,
        None => direct(shared, Some(relay), at).await.or(Err(OpenError::NoAnswer))?,
    };
    let _observed = Echo::open(&link).await.or(Err(OpenError::NoAnswer))?.observed;
    let circuit = link.remote.with(Protocol::P2p(relay)).with(Protocol::P2pCircuit);
    dial_once(shared, Some(peer), circuit).await
}

async fn dial_once(
    shared: &Shared,
    peer: Option<PeerId>,
    address: Multiaddr,
) -> Result<Link, OpenError> {
    let (reply, dialled) = oneshot::channel();
    shared.command(move |driver| driver.dial(peer, address, reply));
    dialled.await.unwrap_or(Err(OpenError::Stopped))
}
