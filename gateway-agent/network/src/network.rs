//! The handle through which the daemon uses the network.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use libp2p::{Multiaddr, PeerId, identity::Keypair};
use parking_lot::Mutex;
use porch_core::{ids::PublicKey, keys::SecretKey, limits};
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::timeout,
};

use crate::{
    Bandwidth, OpenError, Route, Settings, StartError, Stream, address,
    dial::{self, Dialling},
    driver::{Command, Driver},
    listen,
    pace::Line,
    peers::{Link, Peers},
};

/// Inbound streams that wait in the channel; more wait their turn outside it.
const INBOUND_QUEUE: usize = 64;
/// Addresses in an invitation, which must stay short enough for a chat.
const INVITE_ADDRESSES: usize = 3;
/// Lets the packets that close connections leave before the process does.
const GOODBYE: Duration = Duration::from_millis(50);

/// Bytes that streams have carried since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Traffic {
    pub sent: u64,
    pub received: u64,
}

/// What the handle, the streams and the background tasks have in common.
pub(crate) struct Shared {
    pub own_id: PeerId,
    pub peers: Mutex<Peers>,
    pub dialling: Mutex<HashMap<PeerId, (Vec<Multiaddr>, Dialling)>>,
    pub inbound: mpsc::Sender<(PublicKey, Stream)>,
    pub line: Line,
    pub sent: AtomicU64,
    pub received: AtomicU64,
    pub addresses: watch::Sender<Vec<String>>,
    commands: mpsc::UnboundedSender<Command>,
}

impl Shared {
    pub fn command(&self, command: impl FnOnce(&mut Driver) + Send + 'static) {
        let _ = self.commands.send(Box::new(command));
    }

    /// Closes a connection, and offers it to nobody meanwhile.
    pub fn close(&self, link: &Link) {
        let id = link.id;
        self.peers.lock().remove(link.peer, id);
        self.command(move |driver| {
            driver.swarm.close_connection(id);
        });
    }
}

/// This gateway's end of the circle's network. It stops when the last clone is dropped.
#[derive(Clone)]
pub struct Network {
    shared: Arc<Shared>,
    port: u16,
    _tasks: Arc<JoinSet<()>>,
}

impl Network {
    /// Starts listening. The receiver yields each inbound stream with the key that opened it,
    /// which may be a stranger's.
    pub async fn start(
        key: &SecretKey,
        settings: Settings,
    ) -> Result<(Self, mpsc::Receiver<(PublicKey, Stream)>), StartError> {
        let key = Keypair::ed25519_from_bytes(key.seed())
            .map_err(|cause| StartError::Other(cause.to_string()))?;
        let mut own = Vec::new();
        for typed in &settings.announce {
            let parsed = address::parse(typed);
            own.push(parsed.ok_or_else(|| StartError::BadAnnouncement(typed.clone()))?.0);
        }
        let (inbound, streams) = mpsc::channel(INBOUND_QUEUE);
        let (commands, commanded) = mpsc::unbounded_channel();
        let shared = Arc::new(Shared {
            own_id: key.public().to_peer_id(),
            peers: Mutex::default(),
            dialling: Mutex::default(),
            inbound,
            line: Line::new(settings.bandwidth),
            sent: AtomicU64::new(0),
            received: AtomicU64::new(0),
            addresses: watch::Sender::default(),
            commands,
        });
        let mut driver = Driver::new(&key, shared.clone())?;
        let mut port = 0;
        if let Some(wanted) = settings.listen {
            for socket in listen::free_sockets(wanted)? {
                driver.listen(socket)?;
                port = socket.port();
            }
            for ip in listen::own_ips(wanted.ip()) {
                let [quic, _] = address::both(ip.into(), port);
                own.push(quic);
            }
        }
        let own = own.iter().take(limits::ADDRESSES_MAX).map(Multiaddr::to_string);
        shared.addresses.send_replace(own.collect());
        let mut tasks = JoinSet::new();
        tasks.spawn(driver.run(commanded));
        let pacing = shared.clone();
        tasks.spawn(async move { pacing.line.run().await });
        Ok((Self { shared, port, _tasks: Arc::new(tasks) }, streams))
    }

    /// The port for both QUIC and TCP; 0 when only dialling.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Our addresses that are worth publishing, best first. Each stands for QUIC and TCP alike.
    pub fn addresses(&self) -> watch::Receiver<Vec<String>> {
        self.shared.addresses.subscribe()
    }

    /// The one address to show to people, which `connect` takes.
    pub fn share_address(&self) -> String {
        let best = self.shared.addresses.borrow().first().cloned();
        best.map(|address| format!("{address}/p2p/{}", self.shared.own_id)).unwrap_or_default()
    }

    /// The few best addresses, packed for an invitation.
    pub fn invite_addresses(&self) -> Vec<Vec<u8>> {
        let addresses = self.shared.addresses.borrow();
        let parsed = addresses.iter().filter_map(|text| address::parse(text));
        parsed.take(INVITE_ADDRESSES).map(|(address, _)| address.to_vec()).collect()
    }

    /// Replaces the members and the addresses that they signed.
    pub fn set_members(&self, members: Vec<(PublicKey, Vec<String>)>) {
        let parsed = members.into_iter().filter_map(|(key, addresses)| {
            let addresses = addresses.iter().filter_map(|text| Some(address::parse(text)?.0));
            let peer = address::peer_id(key).filter(|peer| *peer != self.shared.own_id)?;
            Some((peer, addresses.take(limits::ADDRESSES_MAX).collect()))
        });
        let members = parsed.collect();
        self.shared.peers.lock().members = members;
    }

    /// Opens a stream to a member, or to a gateway reached by `connect`, dialling if need be.
    pub async fn open(&self, peer: PublicKey) -> Result<Stream, OpenError> {
        let peer = address::peer_id(peer).ok_or(OpenError::NoAddress)?;
        let opened = timeout(dial::DEADLINE, dial::open(&self.shared, peer)).await;
        let (raw, link) = opened.or(Err(OpenError::NoAnswer))??;
        Ok(Stream::new(raw, link, self.shared.clone(), None))
    }

    /// Connects to a gateway that need not be a member, and returns its key.
    pub async fn connect(
        &self,
        addresses: &[String],
        expected: Option<PublicKey>,
    ) -> Result<PublicKey, OpenError> {
        let expected = expected.map(|key| address::peer_id(key).ok_or(OpenError::WrongGateway));
        let mut peer = expected.transpose()?;
        let mut parsed = Vec::new();
        for typed in addresses.iter().take(limits::ADDRESSES_MAX) {
            let bad = || OpenError::BadAddress(typed.clone());
            let (address, named) = address::parse(typed).ok_or_else(bad)?;
            peer = peer.or(named);
            if named.is_some() && named != peer {
                return Err(OpenError::WrongGateway);
            }
            parsed.push(address);
        }
        let own =
            |address: &Multiaddr| self.shared.addresses.borrow().contains(&address.to_string());
        if peer.map_or_else(|| parsed.iter().any(own), |peer| peer == self.shared.own_id) {
            return Err(OpenError::OwnAddress);
        }
        let dialled = timeout(dial::DEADLINE, dial::dial(&self.shared, peer, &parsed)).await;
        let link = dialled.or(Err(OpenError::NoAnswer))??;
        self.shared.peers.lock().learn(link.peer, parsed);
        address::public_key(link.peer).ok_or(OpenError::WrongGateway)
    }

    /// Changes the caps, for streams that are already open too.
    pub fn set_bandwidth(&self, bandwidth: Bandwidth) {
        self.shared.line.set(bandwidth);
    }

    /// How new streams would reach `peer`; `None` while there is no connection.
    pub fn route(&self, peer: PublicKey) -> Option<Route> {
        self.shared.peers.lock().links(address::peer_id(peer)?).first().map(Link::route)
    }

    /// Closes every connection to `peer`.
    pub fn disconnect(&self, peer: PublicKey) {
        let Some(peer) = address::peer_id(peer) else { return };
        let links = self.shared.peers.lock().links(peer).to_vec();
        links.iter().for_each(|link| self.shared.close(link));
    }

    /// Closes every connection, so that friends need not wait to find that we are gone.
    pub async fn shut_down(&self) {
        let links: Vec<Link> = self.shared.peers.lock().all_links().cloned().collect();
        links.iter().for_each(|link| self.shared.close(link));
        tokio::time::sleep(GOODBYE).await;
    }

    /// What streams have carried.
    pub fn traffic(&self) -> Traffic {
        let [sent, received] =
            [&self.shared.sent, &self.shared.received].map(|count| count.load(Ordering::Relaxed));
        Traffic { sent, received }
    }
}
