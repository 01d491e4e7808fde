//! What the tunnels of devices need of the network: addresses to knock at, and a share of the line.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use libp2p::multiaddr::Protocol;
use porch_core::ids::PublicKey;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::{
    address::{self, Carrier},
    pace::{Allowances, Class, Flow, Pacer},
    shared::Shared,
};

/// A gateway's TCP port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entrance {
    /// As `HOST:PORT`.
    pub address: String,
    /// It means something only on one LAN or overlay network.
    pub is_private: bool,
}

/// The ports behind a gateway's published addresses, in their order and without the relayed ones.
pub fn entrances(published: &[String]) -> Vec<Entrance> {
    let entrance = |text: &String| {
        let direct = address::parse(text).filter(|(it, _)| Carrier::of(it) != Carrier::Relay)?.0;
        let mut parts = direct.iter();
        let (host, Protocol::Udp(port) | Protocol::Tcp(port)) = (parts.next()?, parts.next()?)
        else {
            return None;
        };
        let address = match host {
            Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) => {
                format!("{name}:{port}")
            }
            _ => SocketAddr::new(address::ip(&direct)?, port).to_string(),
        };
        Some(Entrance {
            address,
            is_private: address::ip(&direct).is_some_and(address::is_private),
        })
    };
    published.iter().filter_map(entrance).collect()
}

/// A tunnel, or a connection to a bucket, that waits for its turns on the line. A pause stops none.
pub struct Paced<S> {
    inner: S,
    shared: Arc<Shared>,
    flow: Flow,
    /// Stands in for the relay limit, in what is this home's own.
    unlimited: Option<Pacer>,
    to_read: Allowances,
    to_write: Allowances,
}

impl<S> Paced<S> {
    /// What a home sends to its own device is a restore, or the answers that a backup waits for.
    pub(crate) fn own(shared: Arc<Shared>, device: PublicKey, inner: S) -> Self {
        Self { unlimited: Some(Pacer::new()), ..Self::new(shared, device, Class::Urgent, inner) }
    }

    pub(crate) fn for_copy(shared: Arc<Shared>, inner: S) -> Self {
        // Copies share one place in the queue, beside each friend's.
        let flow = Flow { peer: shared.own_id, class: Class::Bulk };
        let (to_read, to_write) = Default::default();
        Self { inner, shared, flow, unlimited: Some(Pacer::new()), to_read, to_write }
    }

    pub(crate) fn relayed(shared: Arc<Shared>, gateway: PublicKey, inner: S) -> Self {
        Self::new(shared, gateway, Class::Bulk, inner)
    }

    fn new(shared: Arc<Shared>, key: PublicKey, class: Class, inner: S) -> Self {
        let flow = Flow { peer: address::peer_id(key).unwrap_or(shared.own_id), class };
        let (to_read, to_write) = Default::default();
        Self { inner, shared, flow, unlimited: None, to_read, to_write }
    }

    fn poll_allowed(&mut self, cx: &mut Context<'_>, writing: bool, wanted: usize) -> Poll<usize> {
        let line = &self.shared.line;
        let pacers = match &self.unlimited {
            Some(unlimited) => [unlimited, if writing { &line.upload } else { &line.download }],
            // Whichever way a relayed byte goes, it leaves by the uplink.
            None => [&line.relay, &line.upload],
        };
        let allowances = if writing { &mut self.to_write } else { &mut self.to_read };
        allowances.poll(cx, pacers, self.flow, wanted)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Paced<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let allowed = ready!(self.poll_allowed(cx, false, buffer.remaining()));
        let mut space = ReadBuf::new(buffer.initialize_unfilled_to(allowed));
        ready!(Pin::new(&mut self.inner).poll_read(cx, &mut space))?;
        let read = space.filled().len();
        buffer.advance(read);
        self.to_read.spend(read);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Paced<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let allowed = ready!(self.poll_allowed(cx, true, bytes.len()));
        let written = ready!(Pin::new(&mut self.inner).poll_write(cx, &bytes[..allowed]))?;
        self.to_write.spend(written);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_the_port_of_each_direct_address() {
        let relay = libp2p::PeerId::random();
        let published = [
            format!("/ip4/192.0.2.9/udp/7/quic-v1/p2p/{relay}/p2p-circuit"),
            "/dns/oak.example/udp/443/quic-v1".into(),
            "/ip6/2001:db8::1/udp/7/quic-v1".into(),
            "rubbish".into(),
            "/ip4/100.64.0.2/tcp/7".into(),
        ];
        let found: Vec<_> =
            entrances(&published).into_iter().map(|it| (it.address, it.is_private)).collect();
        let wanted =
            [("oak.example:443", false), ("[2001:db8::1]:7", false), ("100.64.0.2:7", true)];
        assert_eq!(found, wanted.map(|(address, is_private)| (address.to_owned(), is_private)));
    }
}
