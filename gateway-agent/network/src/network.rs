//! The handle through which the daemon uses the network.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use libp2p::{Multiaddr, identity::Keypair};
use parking_lot::Mutex;
use porch_core::{
    ids::{Hash, PublicKey},
    keys::SecretKey,
    limits,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::{Semaphore, mpsc, watch},
    task::JoinSet,
    time::timeout,
};
use tokio_util::compat::TokioAsyncReadCompatExt;

use crate::{
    address::{self, Carrier},
    address_line::shared_addresses,
    command::Command,
    dial,
    driver::Driver,
    echo::Echo,
    error::{OpenError, StartError},
    facts::Facts,
    interfaces, listen,
    memory::Memory,
    pace::Line,
    peers::{Link, Peers, Route},
    reach::{self, check, router::Nonce},
    reachability::{PortMapping, Reachability},
    settings::{Bandwidth, Names, Settings},
    shared::Shared,
    stream::Stream,
};

/// Inbound streams that wait in the channel; more wait their turn outside it.
const INBOUND_QUEUE: usize = 64;
/// Keeps an invitation short enough for a chat: a relayed address, and a few direct ones.
const INVITE_ADDRESS_BYTES: usize = 112;
/// Lets the packets that close connections leave before the process does.
const GOODBYE: Duration = Duration::from_millis(100);

/// Bytes that streams have carried since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Traffic {
    pub sent: u64,
    pub received: u64,
}

/// The way to one peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Probe {
    pub route: Route,
    /// Direct, but QUIC did not get through.
    pub over_tcp: bool,
    pub round_trip: Duration,
}

/// This gateway's end of the circle's network. It stops when the last clone is dropped.
#[derive(Clone)]
pub struct Network {
    shared: Arc<Shared>,
    inbound: mpsc::WeakSender<(PublicKey, Stream)>,
    _tasks: Arc<JoinSet<()>>,
}

impl Network {
    /// Starts listening. The receiver yields each inbound stream with the key that opened it,
    /// which may be a stranger's.
    pub async fn start(
        key: &SecretKey,
        settings: Settings,
    ) -> Result<(Self, mpsc::Receiver<(PublicKey, Stream)>), StartError> {
        let nonce = settings.upnp.then(|| router_nonce(key));
        let key = Keypair::ed25519_from_bytes(key.seed())
            .map_err(|cause| StartError::Other(cause.to_string()))?;
        let sockets = settings.listen.map(listen::free_sockets).transpose()?.unwrap_or_default();
        let listen = settings.listen.map(|socket| socket.ip());
        // The address to follow, for a gateway that other machines can reach.
        let roaming = listen.filter(|ip| !ip.is_loopback());
        let mut facts = Facts {
            port: sockets.first().map_or(0, |socket| socket.port()),
            ips: listen.map(interfaces::own_ips).unwrap_or_default(),
            is_on_loopback: roaming.is_none(),
            ..Facts::default()
        };
        apply_names(&mut facts, &settings.names)?;
        let mut peers = Peers::default();
        if roaming.is_some() {
            settings.memory.restore(&mut facts, &mut peers);
            facts.router.mapping = nonce.map_or(PortMapping::Off, |_| PortMapping::Searching);
        }
        let (inbound, streams) = mpsc::channel(INBOUND_QUEUE);
        let (commands, commanded) = mpsc::unbounded_channel();
        let shared = Arc::new(Shared {
            own_id: key.public().to_peer_id(),
            peers: Mutex::new(peers),
            dialling: Mutex::default(),
            line: Line::new(settings.bandwidth),
            knocks: Default::default(),
            sent: AtomicU64::new(0),
            received: AtomicU64::new(0),
            addresses: watch::Sender::default(),
            roams: roaming.is_some(),
            facts: watch::Sender::default(),
            members_changed: watch::Sender::default(),
            member_met: watch::Sender::default(),
            news: watch::Sender::default(),
            found: Mutex::default(),
            checking: tokio::sync::Mutex::default(),
            dialling_back: Semaphore::new(limits::DIAL_BACKS_MAX),
            commands,
        });
        let mut driver = Driver::new(&key, shared.clone(), inbound.clone())?;
        sockets.into_iter().try_for_each(|socket| driver.listen(socket))?;
        #[cfg(unix)]
        listen::widen_receive_buffers(facts.port);
        shared.update(|known| *known = facts);
        let mut tasks = JoinSet::new();
        tasks.spawn(driver.run(commanded));
        let [for_line, for_reach] = [(); 2].map(|()| shared.clone());
        tasks.spawn(async move { for_line.line.run().await });
        if let Some(listen) = roaming {
            tasks.spawn(async move { reach::stay_reachable(&for_reach, listen, nonce).await });
        }
        Ok((Self { shared, inbound: inbound.downgrade(), _tasks: Arc::new(tasks) }, streams))
    }

    /// Resolves if the network fails for good, which only a bug can cause.
    pub async fn failed(&self) {
        self.shared.commands.closed().await;
    }

    /// What is known of how friends can reach this gateway.
    pub fn reachability(&self) -> Reachability {
        self.shared.facts.borrow().report()
    }

    /// Has a friend test that now, which takes about half a minute if it fails.
    pub async fn test_reachability(&self) -> Reachability {
        if self.shared.roams {
            check::check(&self.shared).await;
        }
        self.reachability()
    }

    /// The port for both QUIC and TCP; 0 when only dialling.
    pub fn port(&self) -> u16 {
        self.shared.facts.borrow().port
    }

    /// Our addresses that are worth publishing, best first. Each stands for QUIC and TCP alike.
    pub fn addresses(&self) -> watch::Receiver<Vec<String>> {
        self.shared.addresses.subscribe()
    }

    /// Changes the announced addresses and the named relay.
    pub fn set_names(&self, names: &Names) -> Result<(), StartError> {
        let mut outcome = Ok(());
        self.shared.update(|facts| outcome = apply_names(facts, names));
        outcome
    }

    /// Rings when the addresses, the reachability, the memory or the found members may have changed.
    pub fn news(&self) -> watch::Receiver<()> {
        self.shared.news.subscribe()
    }

    /// What the next run should start with.
    pub fn memory(&self) -> Memory {
        let facts = self.shared.facts.borrow().clone();
        Memory::of(&facts, &self.shared.peers.lock())
    }

    /// The members that could not be reached and have answered since the last call.
    pub fn take_found(&self) -> Vec<PublicKey> {
        let found = std::mem::take(&mut *self.shared.found.lock());
        found.into_iter().filter_map(address::public_key).collect()
    }

    /// The addresses to show to people, best first. `connect` takes them together or alone.
    pub fn share_addresses(&self) -> Vec<String> {
        let key = address::public_key(self.shared.own_id);
        key.map(|key| shared_addresses(&self.shared.addresses.borrow(), key)).unwrap_or_default()
    }

    /// The best of those.
    pub fn share_address(&self) -> String {
        self.share_addresses().into_iter().next().unwrap_or_default()
    }

    /// The few best addresses, packed for an invitation.
    pub fn invite_addresses(&self) -> Vec<Vec<u8>> {
        let addresses = self.shared.addresses.borrow();
        let mut room = INVITE_ADDRESS_BYTES;
        let packed = addresses.iter().filter_map(|text| Some(address::parse(text)?.0.to_vec()));
        let fitting = packed.enumerate().filter(|(rank, bytes)| {
            let fits = *rank == 0 || bytes.len() <= room;
            room = room.saturating_sub(if fits { bytes.len() } else { 0 });
            fits
        });
        fitting.map(|(_, bytes)| bytes).collect()
    }

    /// Replaces the members and the addresses that they signed.
    pub fn set_members(&self, members: Vec<(PublicKey, Vec<String>)>) {
        let parsed = members.into_iter().filter_map(|(key, addresses)| {
            let addresses = addresses.iter().filter_map(|text| Some(address::parse(text)?.0));
            let peer = address::peer_id(key).filter(|peer| *peer != self.shared.own_id)?;
            Some((peer, addresses.take(limits::ADDRESSES_MAX).collect()))
        });
        let members = parsed.collect();
        let changed = self.shared.peers.lock().set_members(members);
        if !changed.is_empty() {
            self.shared.command(Command::MembersChanged(changed));
            self.shared.members_changed.send_replace(());
        }
    }

    /// Opens a stream to a member, or to a gateway reached by `connect`, dialling if need be.
    pub async fn open(&self, peer: PublicKey) -> Result<Stream, OpenError> {
        let peer = address::peer_id(peer).ok_or(OpenError::NoAddress)?;
        let opened = timeout(dial::DEADLINE, dial::open(&self.shared, peer)).await;
        let (raw, link) = opened.or(Err(OpenError::NoAnswer))??;
        Ok(Stream::new(raw, link, self.shared.clone(), None))
    }

    /// Where a member's TCP port should be, while there is a direct connection to it.
    pub fn direct_address(&self, member: PublicKey) -> Option<SocketAddr> {
        let remote = self.direct_link(member)?.remote;
        Some(SocketAddr::new(address::ip(&remote)?, address::port(&remote)?))
    }

    /// Makes a stream, paced as any other, of a connection on which such a member has proved its key.
    pub fn beside(
        &self,
        member: PublicKey,
        connection: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) -> Option<Stream> {
        Some(Stream::new(connection.compat(), self.direct_link(member)?, self.shared.clone(), None))
    }

    /// Puts such a stream among the inbound ones.
    pub async fn hand_in(&self, member: PublicKey, stream: Stream) {
        if let Some(inbound) = self.inbound.upgrade() {
            let _ = inbound.send((member, stream)).await;
        }
    }

    fn direct_link(&self, member: PublicKey) -> Option<Link> {
        let (peer, peers) = (address::peer_id(member)?, self.shared.peers.lock());
        let best = peers.links(peer).first().filter(|link| link.carrier != Carrier::Relay);
        best.filter(|_| peers.is_member(peer)).cloned()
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

    /// The caps in force.
    pub fn bandwidth(&self) -> Bandwidth {
        self.shared.line.bandwidth()
    }

    /// Reaches `peer` as `open` would, and describes the way.
    pub async fn probe(&self, peer: PublicKey) -> Result<Probe, OpenError> {
        let first = self.open(peer).await?.link().clone();
        if first.route() == Route::Relayed {
            dial::punch(&self.shared, first.peer).await;
        }
        let link = self.open(peer).await?.link().clone();
        let mut echo = Echo::open(&link).await.or(Err(OpenError::NoAnswer))?;
        let asked = std::time::Instant::now();
        echo.peer_clock().await.or(Err(OpenError::NoAnswer))?;
        let over_tcp = link.carrier == Carrier::Tcp;
        Ok(Probe { route: link.route(), over_tcp, round_trip: asked.elapsed() })
    }

    /// How new streams would reach `peer`; `None` while there is no connection.
    pub fn route(&self, peer: PublicKey) -> Option<Route> {
        self.shared.peers.lock().links(address::peer_id(peer)?).first().map(Link::route)
    }

    /// Whether there is a connection to any member.
    pub fn is_in_touch(&self) -> bool {
        let peers = self.shared.peers.lock();
        peers.all_links().any(|link| peers.is_member(link.peer))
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

    /// The TCP connections that devices make to our port. Until this is called, they are dropped.
    pub fn knocks(&self) -> mpsc::Receiver<tokio::net::TcpStream> {
        self.shared.knocks.listen()
    }

    /// Holds the tunnel of one of this home's devices to the line's caps.
    pub fn pace_own<S>(&self, device: PublicKey, stream: S) -> crate::Paced<S> {
        crate::Paced::own(self.shared.clone(), device, stream)
    }

    /// The same for a connection to a copy's bucket.
    pub fn pace_copy<S>(&self, stream: S) -> crate::Paced<S> {
        crate::Paced::for_copy(self.shared.clone(), stream)
    }

    /// Holds a tunnel that is relayed to `gateway` to the relay limit.
    pub fn pace_relayed<S>(&self, gateway: PublicKey, stream: S) -> crate::Paced<S> {
        crate::Paced::relayed(self.shared.clone(), gateway, stream)
    }

    /// What streams have carried.
    pub fn traffic(&self) -> Traffic {
        let [sent, received] =
            [&self.shared.sent, &self.shared.received].map(|count| count.load(Ordering::Relaxed));
        Traffic { sent, received }
    }
}

fn apply_names(facts: &mut Facts, names: &Names) -> Result<(), StartError> {
    let announced = names.announce.iter().map(|typed| {
        let parsed = address::parse_or_host(typed, facts.port);
        parsed.map(|(address, _)| address).ok_or_else(|| StartError::BadAnnouncement(typed.clone()))
    });
    let announced = announced.collect::<Result<_, _>>()?;
    let relay = |typed: &String| {
        address::parse_relay(typed).ok_or_else(|| StartError::BadRelay(typed.clone()))
    };
    facts.named_relay = names.relay.as_ref().map(relay).transpose()?;
    facts.announce(announced);
    Ok(())
}

/// The same in every run, and not to be guessed by others on the LAN.
fn router_nonce(key: &SecretKey) -> Nonce {
    let Hash(bytes) = Hash::of(&[&b"porch router nonce"[..], &key.seed()[..]].concat());
    let (words, _) = bytes.as_chunks();
    std::array::from_fn(|at| u32::from_be_bytes(words[at]))
}
