//! One QUIC connection to the gateway, by the best way there is, and dialled again whenever it has gone.

use std::{
    net::SocketAddr,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_state::folder::{Pairing, State};
use porch_wire::{lan::USUAL_PORT, tls};
use quinn::{ClientConfig, Connection};
use tokio::time;

pub use super::unreachable::Unreachable;
use super::{
    away::{ConnectionKind, Roaming},
    lan, mdns, succession,
};

/// Away from home, asking the network more often than this would be noise.
const SEARCH_EVERY: Duration = Duration::from_secs(60);
/// Time for the packet that closes a connection to leave.
const CLOSE_WAIT: Duration = Duration::from_millis(5);
/// A gateway on the LAN answers within this, so at home nothing is sent to the internet.
const LAN_HEAD_START: Duration = Duration::from_secs(1);
/// How soon a connection from away notices that the device has come home.
const LAN_EVERY: Duration = Duration::from_secs(8);
/// How long each of those looks lasts.
const LAN_LOOK: Duration = Duration::from_secs(2);
/// How often a connection through a friend tries to do without one.
const DIRECT_EVERY: Duration = Duration::from_secs(60);

/// The way to one gateway.
pub struct Link {
    config: Mutex<ClientConfig>,
    pairing: Mutex<Pairing>,
    /// Where to save a gateway that has moved or was recovered. Without it, none is looked for.
    state: Option<State>,
    uses_mdns: bool,
    last_search: Mutex<Option<Instant>>,
    /// Without it, the link works only at home.
    roaming: Option<Roaming>,
    current: tokio::sync::Mutex<Option<Connection>>,
    kind: Mutex<ConnectionKind>,
    tunnels: AtomicU64,
}

impl Link {
    /// A link to just the gateway and the addresses of `pairing`. It has not dialled yet.
    pub fn new(pairing: &Pairing) -> Result<Arc<Self>> {
        Ok(Arc::new(Self::plain(pairing)?))
    }

    /// A link that works only on the home's network, where it looks for a gateway that has moved.
    pub fn local(pairing: &Pairing, state: &State, uses_mdns: bool) -> Result<Arc<Self>> {
        Ok(Arc::new(Self { state: Some(state.clone()), uses_mdns, ..Self::plain(pairing)? }))
    }

    /// A link that also works from away, by the routes that it keeps in `state`.
    pub fn roaming(pairing: &Pairing, state: &State, uses_mdns: bool) -> Result<Arc<Self>> {
        let (roaming, state) = (Some(Roaming::new(pairing, state)), Some(state.clone()));
        Ok(Arc::new(Self { state, uses_mdns, roaming, ..Self::plain(pairing)? }))
    }

    fn plain(pairing: &Pairing) -> Result<Self> {
        Ok(Self {
            config: tls::client(&pairing.key(), pairing.gateway)?.into(),
            pairing: Mutex::new(pairing.clone()),
            state: None,
            uses_mdns: false,
            last_search: None.into(),
            roaming: None,
            current: None.into(),
            kind: ConnectionKind::Lan.into(),
            tunnels: 0.into(),
        })
    }

    /// The open connection, or a new one.
    pub async fn connection(self: &Arc<Self>) -> Result<Connection, Unreachable> {
        let mut current = self.current.lock().await;
        if let Some(open) = current.as_ref().filter(|open| open.close_reason().is_none()) {
            return Ok(open.clone());
        }
        let (connection, kind) = self.dial().await?;
        self.adopt(&mut current, &connection, &kind);
        tokio::spawn(self.clone().keep_best(connection.clone(), kind));
        if let Some(roaming) = &self.roaming {
            roaming.learn(&connection).await;
        }
        if let Some(state) = &self.state {
            succession::learn(state, &connection).await;
        }
        Ok(connection)
    }

    /// The way that the last connection took.
    pub fn connection_kind(&self) -> ConnectionKind {
        self.kind.lock().clone()
    }

    /// Counts the connections that were made from away.
    pub fn tunnels(&self) -> u64 {
        self.tunnels.load(Ordering::Relaxed)
    }

    /// The connection and the pairing, if one is open to an address on the home's network.
    pub async fn at_home(&self) -> Option<(Connection, Pairing)> {
        let connection = self.current.lock().await.clone()?;
        let pairing = self.pairing.lock();
        let is_home = pairing.addresses.contains(&connection.remote_address());
        (is_home && connection.close_reason().is_none()).then(|| (connection, pairing.clone()))
    }

    /// Tells the gateway that we are leaving, so that it need not wait to find out.
    pub async fn close(&self) {
        let current = time::timeout(CLOSE_WAIT, self.current.lock()).await;
        if let Some(connection) = current.ok().and_then(|mut open| open.take()) {
            connection.close(0u32.into(), b"");
            time::sleep(CLOSE_WAIT).await;
        }
    }

    fn adopt(
        &self,
        current: &mut Option<Connection>,
        connection: &Connection,
        kind: &ConnectionKind,
    ) {
        if let Some(former) = current.replace(connection.clone()) {
            // The requests that were on it are made again.
            former.close(0u32.into(), b"");
        }
        *self.kind.lock() = kind.clone();
        match kind {
            ConnectionKind::Lan => {
                tokio::spawn(lan::close_if_forgotten(self.config(), connection.clone()));
            }
            _ => drop(self.tunnels.fetch_add(1, Ordering::Relaxed)),
        }
    }

    async fn dial(&self) -> Result<(Connection, ConnectionKind), Unreachable> {
        let mut at_home = pin!(async {
            match self.dial_lan().await {
                Ok(connection) => Ok(connection),
                Err(unreachable) => self.search(&unreachable).await.ok_or(unreachable),
            }
        });
        let Some(roaming) = &self.roaming else { return Ok((at_home.await?, ConnectionKind::Lan)) };
        let mut from_away = pin!(roaming.dial(LAN_HEAD_START));
        let (on_lan, elsewhere) = tokio::select! {
            dialled = &mut at_home => match dialled {
                Ok(connection) => return Ok((connection, ConnectionKind::Lan)),
                Err(on_lan) => match from_away.await {
                    Ok(found) => return Ok(found),
                    Err(elsewhere) => (on_lan, elsewhere),
                },
            },
            dialled = &mut from_away => match dialled {
                Ok(found) => return Ok(found),
                Err(elsewhere) => match at_home.await {
                    Ok(connection) => return Ok((connection, ConnectionKind::Lan)),
                    Err(on_lan) => (on_lan, elsewhere),
                },
            },
        };
        Err(elsewhere.explain(on_lan))
    }

    async fn dial_lan(&self) -> Result<Connection, Unreachable> {
        lan::dial(&self.config(), &self.known_addresses()).await
    }

    fn config(&self) -> ClientConfig {
        self.config.lock().clone()
    }

    fn known_addresses(&self) -> Vec<SocketAddr> {
        let mut known = self.pairing.lock().addresses.clone();
        for told in self.roaming.iter().flat_map(Roaming::lan_addresses) {
            known.extend((!known.contains(&told)).then_some(told));
        }
        known
    }

    /// While the link is connected, keeps its routes fresh and moves it to any better way.
    async fn keep_best(self: Arc<Self>, mut connection: Connection, mut kind: ConnectionKind) {
        let Some(roaming) = &self.roaming else { return };
        loop {
            let better = tokio::select! {
                better = self.better_than(&kind, roaming) => better,
                () = roaming.follow(&connection, &kind) => return,
                _ = connection.closed() => return,
            };
            let mut current = self.current.lock().await;
            if connection.close_reason().is_some() {
                return better.0.close(0u32.into(), b"");
            }
            (connection, kind) = better;
            self.adopt(&mut current, &connection, &kind);
        }
    }

    async fn better_than(
        &self,
        kind: &ConnectionKind,
        roaming: &Roaming,
    ) -> (Connection, ConnectionKind) {
        let on_lan = async {
            loop {
                time::sleep(LAN_EVERY).await;
                if let Ok(Ok(connection)) = time::timeout(LAN_LOOK, self.dial_lan()).await {
                    return (connection, ConnectionKind::Lan);
                }
            }
        };
        let direct = async {
            loop {
                time::sleep(DIRECT_EVERY).await;
                if let Some(found) = roaming.dial_direct().await {
                    return found;
                }
            }
        };
        match kind {
            ConnectionKind::Lan => std::future::pending().await,
            ConnectionKind::Direct => on_lan.await,
            ConnectionKind::Through(_) => {
                tokio::select! { found = on_lan => found, found = direct => found }
            }
        }
    }

    /// Looks for the gateway at a new address, or for one that was recovered in its place.
    async fn search(&self, failure: &Unreachable) -> Option<Connection> {
        let (state, mut pairing) = (self.state.as_ref()?, self.pairing.lock().clone());
        // Another process may have found it.
        let saved = state.pairing().map(|saved| saved.addresses).unwrap_or_default();
        let mut places: Vec<_> =
            saved.into_iter().filter(|it| !pairing.addresses.contains(it)).collect();
        if matches!(failure, Unreachable::Stranger(_)) {
            places.extend(self.known_addresses());
        }
        places.extend(self.other_places(&pairing).await);
        let found = succession::find(state, &pairing, &places).await?;
        // Failing to save it costs another search next time, no more.
        let _ = found.save(state, pairing.gateway);
        found.enter_in(&mut pairing);
        let config = tls::client(&pairing.key(), pairing.gateway).ok()?;
        if let Some(roaming) = self.roaming.as_ref().filter(|_| found.successor.is_some()) {
            roaming.change_gateway(pairing.gateway);
        }
        (*self.config.lock(), *self.pairing.lock()) = (config.clone(), pairing);
        lan::dial(&config, &[found.address]).await.ok()
    }

    /// Where mDNS says that the gateway is, and the port that a recovered one has by default.
    async fn other_places(&self, pairing: &Pairing) -> Vec<SocketAddr> {
        if pairing.addresses.iter().any(|address| address.ip().is_loopback())
            || self.last_search.lock().is_some_and(|last| last.elapsed() < SEARCH_EVERY)
        {
            return Vec::new();
        }
        *self.last_search.lock() = Some(Instant::now());
        let usual = pairing.addresses.iter().map(|it| SocketAddr::new(it.ip(), USUAL_PORT));
        let mut places: Vec<_> = usual.filter(|it| !pairing.addresses.contains(it)).collect();
        if self.uses_mdns {
            let home = pairing.home;
            let found = tokio::task::spawn_blocking(move || mdns::find(home)).await;
            places.extend(found.unwrap_or_default());
        }
        places
    }
}
