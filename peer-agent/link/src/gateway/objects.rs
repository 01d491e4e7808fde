//! Storing and reading objects: long ones on a lane if there is one, the rest over QUIC.

use std::{io, time::Duration};

use anyhow::{Result, bail};
use porch_core::{
    ids::{ObjectId, Stamp},
    limits,
};
use porch_repo::store::reason;
use porch_wire::{
    frame,
    lan::{Reply, Request, Terms},
    refusal::Reason,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::{Exchange, Gateway, SILENCE_MAX, is_broken, unexpected, within};

/// Less is not worth a handshake.
const LANE_BYTES_MIN: u64 = 1 << 20;
/// A lane is given up sooner than a stream, since QUIC may have found another way meanwhile.
const LANE_SILENCE_MAX: Duration = Duration::from_secs(20);

/// A stream or a lane on which a request was sent.
struct Channel<'a> {
    send: &'a mut (dyn AsyncWrite + Unpin),
    receive: &'a mut (dyn AsyncRead + Unpin),
    patience: Duration,
}

impl Gateway {
    /// Stores an object, and gives its stamp once it is on the gateway's disk.
    pub(super) fn send_object(
        &self,
        object: ObjectId,
        bytes: &[u8],
        terms: Terms,
    ) -> Result<Stamp> {
        let (len, mut stored) = (bytes.len() as u64, Stamp::default());
        self.transfer(&Request::Put { object, len, terms }, len, async |mut channel| {
            let mut reply = self.reply_on(&mut channel.receive, channel.patience).await?;
            if reply == Reply::Ready {
                // A gateway that stops reading says why in its reply.
                let sent = channel.send_all(bytes).await;
                if sent.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::TimedOut) {
                    sent?;
                }
                reply = self.reply_on(&mut channel.receive, channel.patience).await?;
            }
            let Reply::Stored(stamp) = reply else { return Err(unexpected()) };
            stored = stamp;
            Ok(())
        })?;
        Ok(stored)
    }

    /// Reads `len` bytes of an object, or all the rest of it, into `into`.
    pub(super) fn receive_object(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        self.transfer(
            &Request::Get { object, offset, len },
            len.unwrap_or(0),
            async |mut channel| {
                let reply = self.reply_on(&mut channel.receive, channel.patience).await?;
                let Reply::Bytes { len: coming } = reply else { return Err(unexpected()) };
                if coming > len.unwrap_or(limits::BLOB_BYTES_MAX) {
                    bail!("{object} is larger than Porch reads at once");
                }
                into.clear();
                into.reserve_exact(coming.min(limits::PACK_BYTES_MAX) as usize);
                let mut rest = channel.receive.take(coming);
                while rest.limit() > 0 {
                    if within(channel.patience, rest.read_buf(into)).await?? == 0 {
                        bail!(io::Error::from(io::ErrorKind::UnexpectedEof));
                    }
                }
                Ok(())
            },
        )
    }

    /// Sends a `request` that moves `len` bytes, and lets `handle` do the rest.
    fn transfer(
        &self,
        request: &Request,
        len: u64,
        mut handle: impl AsyncFnMut(Channel<'_>) -> Result<()>,
    ) -> Result<()> {
        if len >= LANE_BYTES_MIN && self.block_on(self.try_lane(request, &mut handle))? {
            return Ok(());
        }
        self.call(request, async |Exchange { mut send, mut receive }| {
            handle(Channel { send: &mut send, receive: &mut receive, patience: SILENCE_MAX }).await
        })
    }

    /// Tells whether a lane did it. If not, asking again is safe, as after any lost connection.
    async fn try_lane(
        &self,
        request: &Request,
        handle: &mut impl AsyncFnMut(Channel<'_>) -> Result<()>,
    ) -> Result<bool> {
        let Some((connection, pairing)) = self.link.at_home().await else { return Ok(false) };
        let Some(mut lane) = self.lanes.take(connection.remote_address(), &pairing).await else {
            return Ok(false);
        };
        let patience = LANE_SILENCE_MAX;
        let exchange = async {
            within(patience, frame::write(&mut lane.send, request)).await??;
            handle(Channel { send: &mut lane.send, receive: &mut lane.receive, patience }).await
        };
        let outcome = tokio::select! {
            outcome = exchange => outcome,
            closed = connection.closed() => Err(io::Error::from(closed).into()),
        };
        match outcome {
            Ok(()) => {
                self.lanes.give_back(lane);
                Ok(true)
            }
            Err(error) if is_broken(&error) || reason(&error) == Some(Reason::Busy) => {
                self.lanes.note_failure();
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }
}

impl Channel<'_> {
    async fn send_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        for slice in bytes.chunks(limits::SLICE_BYTES) {
            within(self.patience, self.send.write_all(slice)).await??;
        }
        within(self.patience, self.send.flush()).await?
    }
}
