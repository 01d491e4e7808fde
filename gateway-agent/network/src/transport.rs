//! QUIC, TCP and relayed connections, as one libp2p transport.

use std::{sync::Arc, time::Duration};

use libp2p::{
    PeerId, Transport,
    core::{
        muxing::StreamMuxerBox,
        transport::{Boxed, timeout::TransportTimeout},
        upgrade::Version,
    },
    identity::Keypair,
    noise, quic, relay, tcp, yamux,
};
use porch_core::limits;

use crate::{error::StartError, gate::Gate, shared::Shared};

/// For a whole handshake, on a slow processor behind a full queue.
const HANDSHAKE: Duration = Duration::from_secs(10);
/// Keeps a router's mapping open, at about a megabyte a day for a connection that stays.
const QUIC_KEEP_ALIVE: Duration = Duration::from_secs(10);
/// Outlasts one lost keep-alive.
const QUIC_SILENCE_MILLIS: u32 = 22_000;

pub(crate) fn build(
    key: &Keypair,
    relayed: relay::client::Transport,
    shared: Arc<Shared>,
) -> Result<Boxed<(PeerId, StreamMuxerBox)>, StartError> {
    // Probing for larger packets would double the cost of the hourly check on each friend.
    let mut quic = quic::Config::new(key).disable_path_mtu_discovery();
    quic.handshake_timeout = HANDSHAKE;
    quic.keep_alive_interval = QUIC_KEEP_ALIVE;
    quic.max_idle_timeout = QUIC_SILENCE_MILLIS;
    quic.max_concurrent_stream_limit = limits::STREAMS_PER_CONNECTION_MAX;
    quic.max_stream_data = limits::STREAM_WINDOW_BYTES;
    quic.max_connection_data = limits::CONNECTION_WINDOW_BYTES;
    let quic = quic::tokio::Transport::new(quic)
        .map(|(peer, connection), _| (peer, StreamMuxerBox::new(connection)));

    let mut yamux = yamux::Config::default();
    // yamux counts both directions together, and ends a connection that exceeds the count.
    yamux.set_max_num_streams(4 * limits::STREAMS_PER_CONNECTION_MAX as usize);
    let noise = noise::Config::new(key).map_err(|cause| StartError::Other(cause.to_string()))?;
    let sorter = shared.clone();
    let tcp = tcp::tokio::Transport::new(tcp::Config::new()).and_then(|stream, end| async move {
        match end.is_listener() {
            true => sorter.knocks.sort(stream.0).await.map(tcp::tokio::TcpStream),
            false => Ok(stream),
        }
    });
    let plain = relayed
        .or_transport(tcp)
        .upgrade(Version::V1)
        .authenticate(noise)
        .multiplex(yamux)
        .map(|(peer, connection), _| (peer, StreamMuxerBox::new(connection)));

    let plain = TransportTimeout::new(plain, HANDSHAKE);
    let gated = plain.or_transport(quic).map(move |either, _| {
        let (peer, inner) = either.into_inner();
        (peer, StreamMuxerBox::new(Gate { inner, peer, shared }))
    });
    Ok(gated.boxed())
}
