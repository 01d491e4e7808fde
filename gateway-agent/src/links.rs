//! libp2p, as the circle's way to other homes.

pub(crate) mod lanes;

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    task::{Context as TaskContext, Poll},
};

use anyhow::{Context, Result, anyhow};
use futures::future::BoxFuture;
use porch_circle::{
    join,
    links::{Caps, Class, Duplex, Links, Stream},
};
use porch_core::{
    ids::PublicKey, keys::SecretKey, phrase::Phrase, roster::Roster, text::printable,
};
use porch_host::{
    clock,
    home::{identity::Identity, settings::Settings},
};
use porch_network::{Bandwidth, Names, Network, OpenError};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    sync::{Mutex, mpsc},
};

use self::lanes::Lanes;

/// A network that has been started, and the streams that come in on it.
pub struct Libp2p {
    network: Network,
    incoming: Mutex<mpsc::Receiver<(PublicKey, porch_network::Stream)>>,
    lanes: Option<Lanes>,
}

impl Libp2p {
    /// Takes what [`Network::start`] gave.
    pub fn new(
        (network, incoming): (Network, mpsc::Receiver<(PublicKey, porch_network::Stream)>),
    ) -> Self {
        Self { network, incoming: Mutex::new(incoming), lanes: None }
    }

    /// The same, with lanes for the blocks of the gateway that has `key`.
    pub(crate) fn with_lanes(self, key: &SecretKey) -> Self {
        Self { lanes: Some(Lanes::new(key)), ..self }
    }

    /// The network itself.
    pub(crate) fn network(&self) -> Network {
        self.network.clone()
    }
}

impl Links for Libp2p {
    fn open(&self, key: PublicKey) -> BoxFuture<'_, Result<Stream>> {
        Box::pin(async move { Ok(Box::new(Paced(self.network.open(key).await?)) as Stream) })
    }

    fn open_for_block(&self, key: PublicKey) -> BoxFuture<'_, Result<Stream>> {
        Box::pin(async move {
            if let Some(lanes) = &self.lanes
                && let Some(lane) = lanes.open(&self.network, key).await
            {
                return Ok(Box::new(Paced(lane)) as Stream);
            }
            self.open(key).await
        })
    }

    fn accept(&self) -> BoxFuture<'_, Option<(PublicKey, Stream)>> {
        Box::pin(async {
            let (key, stream) = self.incoming.lock().await.recv().await?;
            Some((key, Box::new(Paced(stream)) as Stream))
        })
    }

    fn call(&self, key: PublicKey, addresses: Vec<String>) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move { Ok(self.network.connect(&addresses, Some(key)).await.map(drop)?) })
    }

    fn set_members(&self, members: Vec<(PublicKey, Vec<String>)>) {
        self.network.set_members(members);
    }

    fn set_caps(&self, caps: Caps) {
        self.lanes.iter().for_each(|lanes| lanes.set_caps(caps));
        let Caps { upload, download, relay, back_off, paused, .. } = caps;
        self.network.set_bandwidth(Bandwidth {
            upload,
            download,
            relay,
            ignore_delay: !back_off,
            paused,
        });
    }

    fn addresses(&self) -> Vec<String> {
        self.network.addresses().borrow().clone()
    }

    fn invite_addresses(&self) -> Vec<Vec<u8>> {
        self.network.invite_addresses()
    }

    fn unpack(&self, packed: &[Vec<u8>]) -> Vec<String> {
        porch_network::unpack_addresses(packed)
    }

    fn is_relayed(&self, addresses: &[String]) -> bool {
        porch_network::is_relayed(addresses)
    }
}

struct Paced(porch_network::Stream);

impl Duplex for Paced {
    fn set_class(&mut self, class: Class) {
        self.0.set_class(match class {
            Class::Control => porch_network::Class::Control,
            Class::Urgent => porch_network::Class::Urgent,
            Class::Bulk => porch_network::Class::Bulk,
        });
    }
}

impl AsyncRead for Paced {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut TaskContext<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, into)
    }
}

impl AsyncWrite for Paced {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut TaskContext<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut TaskContext<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut TaskContext<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

/// The network's share of the settings, for a gateway that listens on `listen`.
pub(crate) fn settings(settings: &Settings, listen: SocketAddr) -> porch_network::Settings {
    porch_network::Settings {
        listen: Some(listen),
        upnp: settings.upnp && !listen.ip().is_loopback(),
        names: names(settings),
        ..Default::default()
    }
}

/// The part of them that may change while it runs.
pub(crate) fn names(settings: &Settings) -> Names {
    Names { announce: settings.announce.clone(), relay: settings.meet_at.clone() }
}

/// Connects to the gateway whose addresses a person pasted, and gives its key.
pub(crate) async fn connect(network: &Network, pasted: &str) -> Result<PublicKey> {
    let addresses = porch_network::find_addresses(pasted, Settings::defaults()?.listen_wan.port())?;
    network.connect(&addresses, None).await.with_context(|| {
        format!(
            "cannot reach {}; ask your friend for the address that `porch-gateway status` shows now",
            printable(addresses.first().map_or("", String::as_str))
        )
    })
}

/// The same as a stranger with `key`.
pub(crate) async fn call(key: &SecretKey, pasted: &str) -> Result<(Libp2p, PublicKey)> {
    let links = Libp2p::new(Network::start(key, porch_network::Settings::default()).await?);
    let friend = connect(&links.network, pasted).await?;
    Ok((links, friend))
}

/// After a fire at the circle's only reachable home, no friend's address leads anywhere.
fn or_wait(error: anyhow::Error) -> anyhow::Error {
    if_unanswered(
        error,
        "If no friend can be reached, `porch-gateway recover --wait` has one of them call you",
    )
}

/// Adds `advice` to the error of a call that nobody answered.
pub(crate) fn if_unanswered(error: anyhow::Error, advice: &str) -> anyhow::Error {
    match error.downcast_ref() {
        Some(OpenError::NoAnswer) => anyhow!("{error:#}. {advice}"),
        _ => error,
    }
}

/// Checks that a gateway answers at `address`.
pub async fn try_address(address: &str) -> Result<()> {
    let (links, _) =
        call(&SecretKey::from_seed(&rand::random()), address).await.map_err(or_wait)?;
    links.network.shut_down().await;
    Ok(())
}

/// Asks the friend at `address` for the circle of the phrase's home, and certifies a new gateway.
pub async fn recover(phrase: &Phrase, address: &str) -> Result<(Identity, Roster)> {
    let key = SecretKey::from_seed(&rand::random());
    let (links, friend) = call(&key, address).await.map_err(or_wait)?;
    join::recover(&links, (key, friend), phrase, clock::unix()).await
}
