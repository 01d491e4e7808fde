//! A paced stream of bytes to another gateway.

use std::{
    fmt, io,
    pin::Pin,
    sync::{Arc, atomic::Ordering},
    task::{Context, Poll, ready},
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    sync::OwnedSemaphorePermit,
};

use crate::{
    pace::{Allowances, Class, Flow},
    peers::{Link, Route},
    probe,
    shared::Shared,
};

/// What a stream's bytes travel on: one of libp2p's streams, or a connection beside them.
pub(crate) trait Raw: futures::AsyncRead + futures::AsyncWrite + Send + Unpin {}

impl<T: futures::AsyncRead + futures::AsyncWrite + Send + Unpin> Raw for T {}

/// A stream to another gateway. A dropped stream may look finished to the other side.
pub struct Stream {
    raw: Box<dyn Raw>,
    link: Link,
    shared: Arc<Shared>,
    class: Class,
    to_write: Allowances,
    to_read: Allowances,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Stream {
    pub(crate) fn new(
        raw: impl Raw + 'static,
        link: Link,
        shared: Arc<Shared>,
        _permit: Option<OwnedSemaphorePermit>,
    ) -> Self {
        link.usage.lock().streams += 1;
        let (to_write, to_read) = Default::default();
        Self { raw: Box::new(raw), link, shared, class: Class::Control, to_write, to_read, _permit }
    }

    /// Ranks what is read and written from now on. Each side paces its own end.
    pub fn set_class(&mut self, class: Class) {
        self.class = class;
    }

    /// How this stream reaches the peer.
    pub fn route(&self) -> Route {
        self.link.route()
    }

    pub(crate) fn link(&self) -> &Link {
        &self.link
    }

    fn flow(&self) -> Flow {
        Flow { peer: self.link.peer, class: self.class }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let mut usage = self.link.usage.lock();
        (usage.streams, usage.last) = (usage.streams - 1, std::time::Instant::now());
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stream to {}", self.link.peer)
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (flow, this) = (self.flow(), self.get_mut());
        let pacers = [&this.shared.line.pause, &this.shared.line.download];
        let allowed = ready!(this.to_read.poll(cx, pacers, flow, buffer.remaining()));
        let space = buffer.initialize_unfilled_to(allowed);
        let read = ready!(Pin::new(&mut *this.raw).poll_read(cx, space))?;
        buffer.advance(read);
        this.to_read.spend(read);
        this.shared.received.fetch_add(read as u64, Ordering::Relaxed);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let (flow, this) = (self.flow(), self.get_mut());
        let line = &this.shared.line;
        if flow.class != Class::Control && !line.bandwidth().paused {
            probe::on_sending(&this.shared, &this.link);
        }
        let pacers = [&line.pause, &line.upload];
        let allowed = ready!(this.to_write.poll(cx, pacers, flow, bytes.len()));
        let written = ready!(Pin::new(&mut *this.raw).poll_write(cx, &bytes[..allowed]))?;
        this.to_write.spend(written);
        line.on_sent(written);
        this.shared.sent.fetch_add(written as u64, Ordering::Relaxed);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.raw).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.raw).poll_close(cx)
    }
}
