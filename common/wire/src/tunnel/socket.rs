//! Two queues of packets, which quinn takes for a UDP socket.

use std::{
    io::{self, IoSliceMut},
    net::{IpAddr, Ipv4Addr, SocketAddr},
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll, ready},
};

use quinn::{
    AsyncUdpSocket, UdpPoller,
    udp::{RecvMeta, Transmit},
};
use tokio::sync::mpsc;

/// quinn wants an address for each end. Nothing is ever sent to it.
pub const FAR_END: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 1);

#[derive(Debug)]
pub struct Socket {
    arrived: Mutex<mpsc::Receiver<Vec<u8>>>,
    leaving: mpsc::Sender<Vec<u8>>,
}

impl Socket {
    pub fn new(arrived: mpsc::Receiver<Vec<u8>>, leaving: mpsc::Sender<Vec<u8>>) -> Arc<Self> {
        Arc::new(Self { arrived: Mutex::new(arrived), leaving })
    }
}

impl AsyncUdpSocket for Socket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        // A full queue drops the packet as a router would, and QUIC sends its contents again.
        let _ = self.leaving.try_send(transmit.contents.to_vec());
        Ok(())
    }

    fn poll_recv(
        &self,
        cx: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        metas: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let mut arrived = self.arrived.lock().unwrap_or_else(PoisonError::into_inner);
        // A tunnel that ends closes its endpoint. An error here would only be logged on top.
        let Some(packet) = ready!(arrived.poll_recv(cx)) else { return Poll::Pending };
        let len = packet.len();
        let space = buffers.first_mut().and_then(|buffer| buffer.get_mut(..len));
        let (Some(space), Some(meta)) = (space, metas.first_mut()) else {
            return Poll::Ready(Ok(0));
        };
        space.copy_from_slice(&packet);
        *meta = RecvMeta { addr: FAR_END, len, stride: len, ..RecvMeta::default() };
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(FAR_END)
    }
}

#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
