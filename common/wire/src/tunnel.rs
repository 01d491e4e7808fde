//! The devices' QUIC inside a stream of bytes: each packet after its length (2 bytes, big-endian).
//!
//! Whoever passes the stream on sees no more than a router on the LAN would.

mod socket;
mod window;

use std::{io, sync::Arc, time::Duration};

use porch_core::{
    ids::PublicKey,
    keys::SecretKey,
    limits::{self, PACKET_BYTES_MAX},
};
use quinn::{Connection, Endpoint};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader},
    sync::mpsc,
};

use self::{socket::Socket, window::Window};
use crate::tls;

/// Outlasts TCP's own retries on a bad Wi-Fi. A change of network shows no sooner than this.
const IDLE_TIMEOUT: Duration = Duration::from_secs(20);
/// More than a full window of packets, so that only a flood loses any.
const OUTGOING_PACKETS: usize =
    2 * limits::TUNNEL_WINDOW_BYTES as usize / PACKET_BYTES_MAX as usize;
const INCOMING_PACKETS: usize = 32;

/// One end of a tunnel, for one connection, which ends when this is dropped.
pub struct Tunnel {
    endpoint: Endpoint,
    incoming: mpsc::Sender<Vec<u8>>,
    outgoing: mpsc::Receiver<Vec<u8>>,
}

impl Tunnel {
    /// The device's end. The connection is made while [`Self::carry`] runs.
    pub fn to_gateway(
        key: &SecretKey,
        gateway: PublicKey,
    ) -> io::Result<(Self, impl Future<Output = io::Result<Connection>> + use<>)> {
        let mut config = tls::client(key, gateway).map_err(io::Error::other)?;
        config.transport_config(transport());
        let tunnel = Self::new(None)?;
        let connecting = tunnel.endpoint.connect_with(config, socket::FAR_END, tls::SERVER_NAME);
        let connecting = connecting.map_err(io::Error::other)?;
        Ok((tunnel, async { Ok(connecting.await?) }))
    }

    /// The gateway's end, likewise. Any key can finish the handshake.
    pub fn from_device(
        key: &SecretKey,
    ) -> io::Result<(Self, impl Future<Output = io::Result<Connection>> + use<>)> {
        let mut config = tls::server(key).map_err(io::Error::other)?;
        config.transport_config(transport()).max_incoming(1);
        let tunnel = Self::new(Some(config))?;
        let endpoint = tunnel.endpoint.clone();
        let accepting =
            async move { Ok(endpoint.accept().await.ok_or(io::ErrorKind::NotConnected)?.await?) };
        Ok((tunnel, accepting))
    }

    fn new(server: Option<quinn::ServerConfig>) -> io::Result<Self> {
        let (incoming, arrived) = mpsc::channel(INCOMING_PACKETS);
        let (leaving, outgoing) = mpsc::channel(OUTGOING_PACKETS);
        let (socket, runtime) = (Socket::new(arrived, leaving), Arc::new(quinn::TokioRuntime));
        let endpoint =
            Endpoint::new_with_abstract_socket(tls::any_endpoint(), server, socket, runtime)?;
        Ok(Self { endpoint, incoming, outgoing })
    }

    /// Moves packets both ways until `stream` ends or breaks, and says why it did.
    pub async fn carry(mut self, stream: impl AsyncRead + AsyncWrite) -> io::Error {
        let (from, mut to) = tokio::io::split(stream);
        let receive = async {
            let mut from = BufReader::with_capacity(limits::SLICE_BYTES, from);
            while self.incoming.send(read_packet(&mut from).await?).await.is_ok() {}
            io::Result::Ok(())
        };
        let send = async {
            let mut batch = Vec::new();
            while let Some(packet) = self.outgoing.recv().await {
                batch.extend((packet.len() as u16).to_be_bytes());
                batch.extend_from_slice(&packet);
                if self.outgoing.is_empty() || batch.len() >= limits::SLICE_BYTES {
                    to.write_all(&batch).await?;
                    to.flush().await?;
                    batch.clear();
                }
            }
            io::Result::Ok(())
        };
        let end = tokio::select! { end = receive => end, end = send => end };
        end.err().unwrap_or(io::ErrorKind::NotConnected.into())
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.endpoint.close(0u32.into(), b"");
    }
}

/// Reads the next packet of a tunnel.
pub async fn read_packet(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let len = from.read_u16().await?;
    if !(1..=PACKET_BYTES_MAX).contains(&len) {
        let problem = format!("a tunnel cannot have a packet of {len} bytes");
        return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
    }
    let mut packet = vec![0; len.into()];
    from.read_exact(&mut packet).await?;
    Ok(packet)
}

/// A stream loses nothing, and carries packets of any size.
fn transport() -> Arc<quinn::TransportConfig> {
    let mut transport = tls::transport();
    transport
        .mtu_discovery_config(None)
        .initial_mtu(PACKET_BYTES_MAX)
        .max_idle_timeout(IDLE_TIMEOUT.try_into().ok())
        .congestion_controller_factory(Arc::new(Window::default()));
    Arc::new(transport)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the device and the gateway each make of a tunnel, if the device expects `pinned`.
    async fn meet(pinned: u8) -> io::Result<(Connection, Connection)> {
        let [device, gateway, pinned] = [1, 2, pinned].map(|it| SecretKey::from_seed(&[it; 32]));
        let (near, far) = tokio::io::duplex(1000);
        let (ours, connecting) = Tunnel::to_gateway(&device, pinned.public())?;
        let (theirs, accepting) = Tunnel::from_device(&gateway)?;
        tokio::spawn(ours.carry(near));
        tokio::spawn(theirs.carry(far));
        tokio::try_join!(connecting, accepting)
    }

    #[tokio::test]
    async fn carries_streams_between_the_pinned_keys_only() {
        let (device, gateway) = meet(2).await.unwrap();
        assert_eq!(tls::peer_key(&gateway), Some(SecretKey::from_seed(&[1; 32]).public()));
        let bytes: Vec<u8> = (0..5_000_000u32).map(|it| (it % 251) as u8).collect();
        let send = async { device.open_bi().await.unwrap().0.write_all(&bytes).await.unwrap() };
        let receive = async { gateway.accept_bi().await.unwrap().1.read_to_end(1 << 23).await };
        assert!(tokio::join!(send, receive).1.unwrap() == bytes);
        assert!(meet(3).await.is_err());
    }

    #[tokio::test]
    async fn a_length_that_no_packet_has_ends_the_tunnel() {
        for len in [0, PACKET_BYTES_MAX + 1] {
            let error = read_packet(&mut &len.to_be_bytes()[..]).await.unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::InvalidData);
        }
    }
}
