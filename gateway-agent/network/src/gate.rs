//! Looks at which protocol each inbound stream settles on, to keep strangers to the few that
//! they need and to pace what is relayed. libp2p's own behaviours offer neither.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures::{AsyncRead, AsyncWrite};
use libp2p::{
    PeerId,
    core::muxing::{StreamMuxer, StreamMuxerBox, StreamMuxerEvent, StreamMuxerExt, SubstreamBox},
    dcutr, relay,
};

use crate::{
    echo, links,
    pace::{Allowances, Class, Flow},
    shared::Shared,
};

/// A connection whose inbound streams are watched.
pub(crate) struct Gate {
    pub inner: StreamMuxerBox,
    pub peer: PeerId,
    pub shared: Arc<Shared>,
}

impl StreamMuxer for Gate {
    type Substream = Gated;
    type Error = io::Error;

    fn poll_inbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Gated>> {
        let inner = ready!(self.inner.poll_inbound_unpin(cx))?;
        Poll::Ready(Ok(self.gated(inner, Use::Negotiating(Answers::default()))))
    }

    fn poll_outbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Gated>> {
        let inner = ready!(self.inner.poll_outbound_unpin(cx))?;
        Poll::Ready(Ok(self.gated(inner, Use::Free)))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner.poll_close_unpin(cx)
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<StreamMuxerEvent>> {
        self.inner.poll_unpin(cx)
    }
}

impl Gate {
    fn gated(&self, inner: SubstreamBox, used: Use) -> Gated {
        let (to_read, to_write) = Default::default();
        Gated { inner, peer: self.peer, shared: self.shared.clone(), used, to_read, to_write }
    }
}

enum Use {
    Negotiating(Answers),
    Free,
    /// The caller's half of a circuit, through which all its bytes pass, either way.
    Relayed,
}

/// Reads our own side of multistream-select: short messages, each after a length byte. The
/// peer's side would not do, since it may propose one protocol and go on to another.
#[derive(Default, Clone)]
struct Answers(Vec<u8>);

impl Answers {
    /// The first message that is neither the greeting nor a refusal: the protocol agreed on.
    fn feed(&mut self, written: &[u8]) -> Option<Vec<u8>> {
        for &byte in written {
            self.0.push(byte);
            if let [len, message @ ..] = &self.0[..]
                && message.len() == usize::from(*len)
            {
                match message.trim_ascii_end() {
                    b"/multistream/1.0.0" | b"na" => self.0.clear(),
                    protocol => return Some(protocol.to_vec()),
                }
            }
        }
        None
    }
}

pub(crate) struct Gated {
    inner: SubstreamBox,
    peer: PeerId,
    shared: Arc<Shared>,
    used: Use,
    to_read: Allowances,
    to_write: Allowances,
}

impl Gated {
    fn poll_allowed(&mut self, cx: &mut Context<'_>, writing: bool, wanted: usize) -> Poll<usize> {
        if !matches!(self.used, Use::Relayed) {
            return Poll::Ready(wanted);
        }
        let line = &self.shared.line;
        let member = self.shared.peers.lock().is_member(self.peer);
        let pacers = [if member { &line.relay } else { &line.strangers }, &line.upload];
        let allowances = if writing { &mut self.to_write } else { &mut self.to_read };
        allowances.poll(cx, pacers, Flow { peer: self.peer, class: Class::Bulk }, wanted)
    }

    fn may_use(&self, protocol: &[u8]) -> bool {
        let open = [links::STREAM, echo::PROTOCOL, relay::HOP_PROTOCOL_NAME, dcutr::PROTOCOL_NAME];
        open.iter().any(|open| open.as_ref().as_bytes() == protocol)
            || self.shared.peers.lock().is_member(self.peer)
            || relay::STOP_PROTOCOL_NAME.as_ref().as_bytes() == protocol
                && self.shared.facts.borrow().is_named_relay(self.peer)
    }
}

impl AsyncRead for Gated {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        space: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let allowed = ready!(self.poll_allowed(cx, false, space.len()));
        let read = ready!(Pin::new(&mut self.inner).poll_read(cx, &mut space[..allowed]))?;
        self.to_read.spend(read);
        Poll::Ready(Ok(read))
    }
}

impl AsyncWrite for Gated {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if let Use::Negotiating(answers) = &self.used
            && answers.clone().feed(bytes).is_some_and(|protocol| !self.may_use(&protocol))
        {
            return Poll::Ready(Err(io::ErrorKind::PermissionDenied.into()));
        }
        let allowed = ready!(self.poll_allowed(cx, true, bytes.len()));
        let written = ready!(Pin::new(&mut self.inner).poll_write(cx, &bytes[..allowed]))?;
        self.to_write.spend(written);
        if let Use::Negotiating(answers) = &mut self.used
            && let Some(protocol) = answers.feed(&bytes[..written])
        {
            let relayed = protocol == relay::HOP_PROTOCOL_NAME.as_ref().as_bytes();
            self.used = if relayed { Use::Relayed } else { Use::Free };
        }
        Poll::Ready(Ok(written))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_agreed_protocol_after_refusals_however_it_is_cut() {
        let written = b"\x13/multistream/1.0.0\n\x03na\n\x03na\n\x0d/porch/kad/1\n";
        for cut in 0..written.len() {
            let mut answers = Answers::default();
            assert_eq!(answers.feed(&written[..cut]), None);
            assert_eq!(answers.feed(&written[cut..]).unwrap(), b"/porch/kad/1");
        }
    }
}
