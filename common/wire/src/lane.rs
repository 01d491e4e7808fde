//! Lanes: TLS over TCP beside a device's QUIC connection, with the same keys and port number.
//!
//! QUIC costs by the packet, while the system and the network card do most of TCP's work. A lane
//! carries `Put` and `Get`, one after another and framed as on a QUIC stream. It only adds speed:
//! whatever goes wrong on it, the device asks again over QUIC.

use std::{io, sync::Arc};

use porch_core::{ids::PublicKey, keys::SecretKey, limits};
use rustls::pki_types::ServerName;
use tokio::{
    io::{BufReader, ReadHalf, WriteHalf},
    net::TcpStream,
};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::tls::{self, TlsError};

const ALPN: &[u8] = b"porch-lane";

/// rustls reads a few kilobytes at a time, which would each be a call to the system.
pub type Secured = TlsStream<BufReader<TcpStream>>;

/// One end of a lane. What is written must be flushed.
pub struct Lane {
    pub send: WriteHalf<Secured>,
    pub receive: ReadHalf<Secured>,
}

impl Lane {
    /// The device's end, if `gateway` is at the other.
    pub async fn open(socket: TcpStream, key: &SecretKey, gateway: PublicKey) -> io::Result<Self> {
        Self::new(dial(socket, key, gateway, ALPN).await?)
    }

    fn new(stream: Secured) -> io::Result<Self> {
        if stream.get_ref().1.alpn_protocol() != Some(ALPN) {
            return Err(io::Error::other("the other side has no lanes"));
        }
        let (receive, send) = tokio::io::split(stream);
        Ok(Self { send, receive })
    }
}

/// Makes the gateway's ends of lanes.
#[derive(Clone)]
pub struct Acceptor(TlsAcceptor);

impl Acceptor {
    /// For the gateway with this key.
    pub fn new(key: &SecretKey) -> Result<Self, TlsError> {
        let mut config = tls::accepting(key, ALPN)?;
        config.send_tls13_tickets = 0;
        Ok(Self(Arc::new(config).into()))
    }

    /// The lane, and the key that its other end proved. Any key can get this far.
    pub async fn accept(&self, socket: TcpStream) -> io::Result<(Lane, PublicKey)> {
        let stream = self.0.accept(buffered(socket)?).await?;
        let device = tls::knock_key(stream.get_ref().1).ok_or(io::ErrorKind::PermissionDenied)?;
        Ok((Lane::new(stream.into())?, device))
    }
}

/// Speaks `protocol` on `socket`, if `gateway` is at the other end.
pub async fn dial(
    socket: TcpStream,
    key: &SecretKey,
    gateway: PublicKey,
    protocol: &[u8],
) -> io::Result<Secured> {
    let mut config = tls::dialling(key, Some(gateway), protocol).map_err(io::Error::other)?;
    config.enable_sni = false;
    let name = ServerName::try_from(tls::SERVER_NAME).map_err(io::Error::other)?;
    Ok(TlsConnector::from(Arc::new(config)).connect(name, buffered(socket)?).await?.into())
}

/// Readies a socket for TLS.
pub fn buffered(socket: TcpStream) -> io::Result<BufReader<TcpStream>> {
    socket.set_nodelay(true)?;
    Ok(BufReader::with_capacity(2 * limits::SLICE_BYTES, socket))
}
