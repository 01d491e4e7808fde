//! A tiny protocol that shows whether a connection lives, how long packets take, and at
//! which address the peer sees us.
//!
//! The answering side sends that address after a length byte, then answers each byte it gets with
//! its clock: microseconds since the connection began, in eight bytes.

use std::{io, time::Duration};

use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::{Multiaddr, StreamProtocol};
use tokio::{sync::OwnedSemaphorePermit, time::timeout};

use crate::{address::Carrier, error::OpenError, peers::Link, shared::Shared};

pub(crate) const PROTOCOL: StreamProtocol = StreamProtocol::new("/porch/echo/1");

/// Under the half minute after which some routers forget a quiet connection.
const KEEP_ALIVE: Duration = Duration::from_secs(20);
/// Longer than the queue of a badly bloated line.
pub(crate) const SILENCE_MAX: Duration = Duration::from_secs(20);

pub(crate) async fn serve(
    mut stream: libp2p::Stream,
    link: Link,
    _permit: Option<OwnedSemaphorePermit>,
) -> io::Result<()> {
    stream.ignore_for_keep_alive();
    let (observed, began) = (link.remote, link.since);
    let len = u8::try_from(observed.len()).map_err(io::Error::other)?;
    let mut answer = [&[len], observed.as_ref()].concat();
    loop {
        stream.write_all(&answer).await?;
        stream.flush().await?;
        stream.read_exact(&mut [0]).await?;
        answer = (began.elapsed().as_micros() as u64).to_be_bytes().to_vec();
    }
}

/// The asking side. It does not keep its connection open.
pub(crate) struct Echo {
    stream: libp2p::Stream,
    /// Our address, as the peer sees it.
    pub observed: Option<Multiaddr>,
}

impl Echo {
    pub async fn open(link: &Link) -> Result<Self, OpenError> {
        Self::start(link.open(PROTOCOL).await?).await.or(Err(OpenError::NoAnswer))
    }

    async fn start(mut stream: libp2p::Stream) -> io::Result<Self> {
        stream.ignore_for_keep_alive();
        let mut len = [0];
        timeout(SILENCE_MAX, stream.read_exact(&mut len)).await??;
        let mut observed = vec![0; len[0].into()];
        timeout(SILENCE_MAX, stream.read_exact(&mut observed)).await??;
        Ok(Self { stream, observed: observed.try_into().ok() })
    }

    /// What the peer's clock showed when our probe arrived.
    pub async fn peer_clock(&mut self) -> io::Result<Duration> {
        let mut micros = [0; 8];
        let exchange = async {
            self.stream.write_all(&[0]).await?;
            self.stream.flush().await?;
            self.stream.read_exact(&mut micros).await
        };
        timeout(SILENCE_MAX, exchange).await??;
        Ok(Duration::from_micros(u64::from_be_bytes(micros)))
    }
}

/// Closes a TCP or relayed connection once it falls silent. QUIC does that by itself.
pub(crate) async fn watch(shared: &Shared, link: &Link) {
    if link.carrier == Carrier::Quic {
        return;
    }
    let until_silent = async {
        let mut echo = loop {
            tokio::time::sleep(KEEP_ALIVE).await;
            match Echo::open(link).await {
                Ok(echo) => break echo,
                // A relay that is no gateway shows by its refusal that it is there.
                Err(OpenError::OtherProtocol) => {}
                Err(_) => return,
            }
        };
        while echo.peer_clock().await.is_ok() {
            tokio::time::sleep(KEEP_ALIVE).await;
        }
    };
    tokio::select! {
        () = until_silent => shared.close(link),
        () = link.requests.closed() => {}
    }
}
