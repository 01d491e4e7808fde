//! Sharing the TCP port with devices that are away, so that one forwarded port serves both.

use std::io;

use parking_lot::Mutex;
use porch_core::limits;
use tokio::{net::TcpStream, sync::mpsc};

/// The first byte of TLS. A gateway's is 19, the length of multistream-select's greeting.
const TLS_HANDSHAKE: u8 = 22;

/// Where the connections of devices go.
#[derive(Default)]
pub(crate) struct Knocks(Mutex<Option<mpsc::Sender<TcpStream>>>);

impl Knocks {
    pub fn listen(&self) -> mpsc::Receiver<TcpStream> {
        let (sender, receiver) = mpsc::channel(limits::KNOCKS_MAX);
        *self.0.lock() = Some(sender);
        receiver
    }

    /// Gives a gateway's connection back. A device's is handed over, which libp2p hears as an error.
    pub async fn sort(&self, stream: TcpStream) -> io::Result<TcpStream> {
        let mut first = [0];
        stream.peek(&mut first).await?;
        if first != [TLS_HANDSHAKE] {
            return Ok(stream);
        }
        if let Some(listener) = &*self.0.lock() {
            let _ = listener.try_send(stream);
        }
        Err(io::Error::other("a device's connection"))
    }
}
