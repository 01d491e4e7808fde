//! The libp2p behaviour that opens streams on a chosen connection and hands over inbound ones.

use std::{
    convert::Infallible,
    future::{Ready, ready},
    sync::Arc,
    task::{Context, Poll},
    time::{Duration, Instant},
};

use libp2p::{
    Multiaddr, PeerId, StreamProtocol,
    core::{Endpoint, InboundUpgrade, UpgradeInfo, transport::PortUse, upgrade::ReadyUpgrade},
    swarm::{
        ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm,
        NetworkBehaviour, StreamUpgradeError, SubstreamProtocol, ToSwarm, handler::ConnectionEvent,
    },
};
use porch_core::{ids::PublicKey, limits};
use tokio::{
    sync::{Semaphore, mpsc},
    time::{Interval, MissedTickBehavior},
};

use crate::{
    address::{self, Carrier},
    command::Command,
    echo,
    error::OpenError,
    peers::{Link, Opened, Usage},
    shared::Shared,
    stream::Stream,
};

/// The streams that the daemon reads and writes.
pub(crate) const STREAM: StreamProtocol = StreamProtocol::new("/porch/stream/1");

/// A member's request to be dialled as a test.
pub(crate) const DIAL_BACK: StreamProtocol = StreamProtocol::new("/porch/dial-back/1");

/// libp2p sees that a connection is idle only when something wakes it, and nothing does once it is.
const IDLE_CHECK: Duration = Duration::from_secs(2);

/// As long as the peer may take to open a stream that we have not seen yet.
const RELAYED_IDLE: Duration = Duration::from_secs(10);

/// Where inbound streams go, each with the key that opened it.
pub(crate) type Inbound = mpsc::Sender<(PublicKey, Stream)>;

pub(crate) struct Links {
    shared: Arc<Shared>,
    inbound: Inbound,
}

impl Links {
    pub fn new(shared: Arc<Shared>, inbound: Inbound) -> Self {
        Self { shared, inbound }
    }

    fn handler(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        local: Option<&Multiaddr>,
    ) -> Result<Handler, ConnectionDenied> {
        let key = address::public_key(peer).ok_or_else(|| ConnectionDenied::new("no gateway"))?;
        let (requests, asked) = mpsc::unbounded_channel();
        let link = Link {
            id,
            peer,
            carrier: Carrier::of(local.unwrap_or(remote)),
            remote: remote.iter().take_while(|part| part.tag() != "p2p").collect(),
            inbound: local.is_some(),
            since: Instant::now(),
            relayed_since: Instant::now(),
            usage: Arc::new(Usage { streams: 0, last: Instant::now() }.into()),
            requests,
        };
        // The connection's task hands over streams before libp2p reports it as established.
        self.shared.peers.lock().add(link.clone());
        let stranger_streams = Arc::new(Semaphore::new(limits::STRANGER_STREAMS_MAX));
        let mut idle_check = tokio::time::interval(IDLE_CHECK);
        idle_check.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (shared, inbound) = (self.shared.clone(), self.inbound.clone());
        Ok(Handler { shared, inbound, link, key, asked, stranger_streams, idle_check })
    }
}

impl NetworkBehaviour for Links {
    type ConnectionHandler = Handler;
    type ToSwarm = Infallible;

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.handler(id, peer, remote, Some(local))
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        self.handler(id, peer, remote, None)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        // A later behaviour may refuse a connection that is already listed.
        let (peer, id) = match event {
            FromSwarm::ConnectionClosed(event) => (Some(event.peer_id), event.connection_id),
            FromSwarm::DialFailure(event) => (event.peer_id, event.connection_id),
            FromSwarm::ListenFailure(event) => (event.peer_id, event.connection_id),
            _ => return,
        };
        if let Some(peer) = peer {
            self.shared.peers.lock().remove(peer, id);
        }
    }

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, never: Infallible) {
        match never {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}

pub(crate) struct Handler {
    shared: Arc<Shared>,
    inbound: Inbound,
    link: Link,
    key: PublicKey,
    asked: mpsc::UnboundedReceiver<(StreamProtocol, Opened)>,
    stranger_streams: Arc<Semaphore>,
    idle_check: Interval,
}

impl Handler {
    /// DCUtR keeps a relayed connection open for ever, unless it failed three times.
    fn close_if_relayed_and_idle(&self) {
        let is_idle = {
            let usage = self.link.usage.lock();
            usage.streams == 0 && usage.last.elapsed() > RELAYED_IDLE
        };
        if is_idle && self.link.carrier == Carrier::Relay {
            self.shared.close(&self.link);
        }
    }

    /// A member's stream waits for the daemon however long it takes; the transport bounds their
    /// number.
    fn accept(&self, raw: libp2p::Stream, protocol: &StreamProtocol) {
        let permit = self.stranger_streams.clone().try_acquire_owned().ok();
        if permit.is_none() && !self.shared.peers.lock().is_member(self.link.peer) {
            return;
        }
        if *protocol == STREAM {
            let stream = Stream::new(raw, self.link.clone(), self.shared.clone(), permit);
            let (inbound, key) = (self.inbound.clone(), self.key);
            tokio::spawn(async move { inbound.send((key, stream)).await.is_ok() });
        } else if *protocol == DIAL_BACK {
            self.shared.command(Command::DialBack(self.link.clone(), Box::new(raw)));
        } else {
            tokio::spawn(echo::serve(raw, self.link.clone(), permit));
        }
    }
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = Offer;
    type OutboundProtocol = ReadyUpgrade<StreamProtocol>;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Opened;

    fn listen_protocol(&self) -> SubstreamProtocol<Offer> {
        SubstreamProtocol::new(Offer, ())
    }

    /// libp2p does not know of the streams that run beside its connection.
    fn connection_keep_alive(&self) -> bool {
        self.link.usage.lock().streams > 0
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Self::OutboundProtocol, Opened, Infallible>> {
        while self.idle_check.poll_tick(cx).is_ready() {
            self.close_if_relayed_and_idle();
        }
        let Poll::Ready(Some((protocol, reply))) = self.asked.poll_recv(cx) else {
            return Poll::Pending;
        };
        let protocol = SubstreamProtocol::new(ReadyUpgrade::new(protocol), reply);
        Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
    }

    fn on_behaviour_event(&mut self, never: Infallible) {
        match never {}
    }

    fn on_connection_event(
        &mut self,
        event: ConnectionEvent<Offer, Self::OutboundProtocol, (), Opened>,
    ) {
        match event {
            ConnectionEvent::FullyNegotiatedInbound(done) => {
                self.accept(done.protocol.0, &done.protocol.1);
            }
            ConnectionEvent::FullyNegotiatedOutbound(done) => {
                let _ = done.info.send(Ok(done.protocol));
            }
            ConnectionEvent::DialUpgradeError(failed) => {
                let _ = failed.info.send(Err(match failed.error {
                    StreamUpgradeError::NegotiationFailed => OpenError::OtherProtocol,
                    _ => OpenError::NoAnswer,
                }));
            }
            _ => {}
        }
    }
}

/// Accepts any of Porch's protocols, and says which was chosen.
pub(crate) struct Offer;

impl UpgradeInfo for Offer {
    type Info = StreamProtocol;
    type InfoIter = [StreamProtocol; 3];

    fn protocol_info(&self) -> Self::InfoIter {
        [STREAM, echo::PROTOCOL, DIAL_BACK]
    }
}

impl InboundUpgrade<libp2p::Stream> for Offer {
    type Output = (libp2p::Stream, StreamProtocol);
    type Error = Infallible;
    type Future = Ready<Result<Self::Output, Infallible>>;

    fn upgrade_inbound(self, stream: libp2p::Stream, protocol: StreamProtocol) -> Self::Future {
        ready(Ok((stream, protocol)))
    }
}
