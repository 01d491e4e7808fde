//! One QUIC connection to the gateway, dialled again whenever it has gone.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::{limits, text};
use porch_wire::tls;
use quinn::{ClientConfig, Connection, ConnectionError, Endpoint};
use tokio::{task::JoinSet, time};

use super::mdns;
use crate::{
    device::{Pairing, State},
    platform,
};

/// Ample on a LAN with a busy gateway, and short enough for somebody at a prompt.
const DIAL_FOR: Duration = Duration::from_secs(10);
/// QUIC backs off from a silent address; a fresh attempt finds a gateway that has just come up.
const REDIAL_EVERY: Duration = Duration::from_millis(700);
/// Away from home, asking the network more often than this would be noise.
const MDNS_EVERY: Duration = Duration::from_secs(60);
/// A connection that sends and hears nothing for this long may belong to a gateway's earlier run.
const SUSPECT_AFTER: Duration = Duration::from_secs(1);
/// Time for the packet that closes a connection to leave.
const CLOSE_WAIT: Duration = Duration::from_millis(5);

/// No gateway with the right key answered.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unreachable {
    #[error(
        "cannot reach the gateway at {0}; check that `porch-gateway run` is running \
         and that this device is on the home's network"
    )]
    Silent(String),
    #[error(
        "the gateway at {0} is not the one this device was paired with; if yours was recovered \
         or replaced, run `porch-gateway pair` there and `porch pair CODE` here"
    )]
    Stranger(String),
    #[error(
        "this device cannot open a network socket for {0}: {1}; allow porch in its firewall or \
         security program"
    )]
    NoSocket(String, String),
}

/// The way to one gateway.
pub struct Link {
    config: ClientConfig,
    pairing: Mutex<Pairing>,
    /// Where to save an address found by mDNS. Without it there is no such search.
    search: Option<State>,
    last_search: Mutex<Option<Instant>>,
    current: tokio::sync::Mutex<Option<Connection>>,
}

impl Link {
    /// A link that has not dialled yet.
    pub fn new(pairing: &Pairing, search: Option<State>) -> Result<Arc<Self>> {
        let local = pairing.addresses.iter().any(|address| address.ip().is_loopback());
        Ok(Arc::new(Self {
            config: tls::client(&pairing.key(), pairing.gateway)?,
            pairing: Mutex::new(pairing.clone()),
            search: search.filter(|_| !local),
            last_search: None.into(),
            current: None.into(),
        }))
    }

    /// The open connection, or a new one.
    pub async fn connection(self: &Arc<Self>) -> Result<Connection, Unreachable> {
        let mut current = self.current.lock().await;
        if let Some(open) = current.as_ref().filter(|open| open.close_reason().is_none()) {
            return Ok(open.clone());
        }
        let known = self.pairing.lock().addresses.clone();
        let connection = match dial(&self.config, &known).await {
            Ok(connection) => connection,
            Err(unreachable) => self.search().await.ok_or(unreachable)?,
        };
        tokio::spawn(close_if_forgotten(self.config.clone(), connection.clone()));
        Ok(current.insert(connection).clone())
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
        if let Some(connection) = self.current.try_lock().ok().and_then(|mut open| open.take()) {
            connection.close(0u32.into(), b"");
            time::sleep(CLOSE_WAIT).await;
        }
    }

    async fn search(&self) -> Option<Connection> {
        let state = self.search.as_ref()?;
        if self.last_search.lock().is_some_and(|last| last.elapsed() < MDNS_EVERY) {
            return None;
        }
        *self.last_search.lock() = Some(Instant::now());
        let home = self.pairing.lock().home;
        let found = tokio::task::spawn_blocking(move || mdns::find(home)).await.ok()?;
        // Anybody can announce anything, so only an address that proved the key is kept.
        let connection = dial(&self.config, &found).await.ok()?;
        let mut pairing = self.pairing.lock();
        pairing.addresses.retain(|address| *address != connection.remote_address());
        pairing.addresses.insert(0, connection.remote_address());
        pairing.addresses.truncate(limits::ADDRESSES_MAX);
        if let Ok(Some(saved)) = state.pairing_if_any()
            && saved.gateway == pairing.gateway
        {
            // Failing to save it costs another search next time, no more.
            let _ = state.save_pairing(&Pairing { addresses: pairing.addresses.clone(), ..saved });
        }
        Some(connection)
    }
}

/// Connects to whichever of `addresses` first shows the gateway's key.
async fn dial(config: &ClientConfig, addresses: &[SocketAddr]) -> Result<Connection, Unreachable> {
    let names: Vec<String> = addresses.iter().map(ToString::to_string).collect();
    let mut failure = Unreachable::Silent(text::list(&names));
    let (mut endpoints, mut refusal) = (Vec::new(), None);
    for &address in addresses {
        match endpoint(address) {
            Ok(endpoint) => endpoints.push((address, endpoint)),
            Err(error) => refusal = Some(error),
        }
    }
    if let Some(error) = refusal.filter(|_| endpoints.is_empty()) {
        return Err(Unreachable::NoSocket(text::list(&names), error.to_string()));
    }
    let mut attempts = JoinSet::new();
    let mut redial = time::interval(REDIAL_EVERY);
    let mut give_up = std::pin::pin!(time::sleep(DIAL_FOR));
    loop {
        tokio::select! {
            Some(Ok((address, outcome))) = attempts.join_next() => match outcome {
                Ok(connection) => return Ok(connection),
                Err(ConnectionError::TransportError(_)) => {
                    failure = Unreachable::Stranger(format!("{address}"));
                    if addresses.len() == 1 {
                        return Err(failure);
                    }
                }
                Err(_) => {}
            },
            _ = redial.tick() => for (address, endpoint) in &endpoints {
                let address = *address;
                if let Ok(attempt) = endpoint.connect_with(config.clone(), address, tls::SERVER_NAME) {
                    attempts.spawn(async move { (address, attempt.await) });
                }
            },
            () = &mut give_up => return Err(failure),
        }
    }
}

fn endpoint(toward: SocketAddr) -> std::io::Result<Endpoint> {
    let own: IpAddr = match toward.ip() {
        IpAddr::V4(ip) if ip.is_loopback() => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(ip) if ip.is_loopback() => ip.into(),
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((own, 0))?;
    // Bursts of a restore overflow the system's default, and each loss slows the gateway down.
    platform::enlarge_receive_buffer(&socket, limits::SOCKET_BUFFER_BYTES);
    Endpoint::new(tls::any_endpoint(), None, socket, Arc::new(quinn::TokioRuntime))
}

/// A gateway that was killed and started again ignores its old connections, and QUIC takes long to
/// give them up. If it answers a new connection while the old one stays silent, the old one is dead.
async fn close_if_forgotten(config: ClientConfig, connection: Connection) {
    let counts = || {
        let stats = connection.stats();
        (stats.udp_rx.datagrams, stats.frame_tx.stream + stats.frame_tx.ping)
    };
    let watch = async {
        loop {
            let (heard, sent) = counts();
            time::sleep(SUSPECT_AFTER).await;
            if counts().0 != heard || counts().1 == sent {
                continue;
            }
            time::sleep(SUSPECT_AFTER / 4).await;
            while counts().0 == heard {
                if dial(&config, &[connection.remote_address()]).await.is_ok() {
                    time::sleep(SUSPECT_AFTER / 4).await;
                    if counts().0 == heard {
                        return connection.close(0u32.into(), b"");
                    }
                }
                time::sleep(SUSPECT_AFTER / 4).await;
            }
        }
    };
    tokio::select! { () = watch => {}, _ = connection.closed() => {} }
}
