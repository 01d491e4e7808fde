//! Moving messages and bytes over streams of either protocol, with deadlines.

use std::{
    io::{self, Read},
    pin::pin,
    time::Duration,
};

use anyhow::{Context, Result};
use porch_core::limits;
use porch_wire::{
    frame::{self, FrameError},
    refusal::{Reason, Refusal},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::disk::{self, blocking};

/// A stream that moves nothing for this long is given up. Slow links still move something.
pub const STALL: Duration = Duration::from_secs(60);
/// Keeps a failing `accept`, as when files run out, from spinning.
pub const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// How often a waiting asker hears that the answer is still coming.
const REASSURE: Duration = Duration::from_secs(2);
/// Bytes that go to or from the disk at a time; fewer would cost a thread hand-over too often.
pub const CHUNK_BYTES: u64 = 4 * limits::SLICE_BYTES as u64;

/// Fails if `work` takes longer than `deadline`.
pub async fn within<T, E: Into<anyhow::Error>>(
    deadline: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T> {
    tokio::time::timeout(deadline, work).await.context("no answer in time")?.map_err(E::into)
}

/// The time that one block may take in all, so that a trickle cannot hold a stripe for ever.
pub fn block_deadline(len: u64) -> Duration {
    const SLOWEST_BYTES_A_SECOND: u64 = 2000;
    STALL * 5 + Duration::from_secs(len / SLOWEST_BYTES_A_SECOND)
}

/// Sends a message.
pub async fn say<T: Serialize>(stream: &mut (impl AsyncWrite + Unpin), message: &T) -> Result<()> {
    within(STALL, frame::write(stream, message)).await
}

/// Receives a message.
pub async fn hear<T: DeserializeOwned>(stream: &mut (impl AsyncRead + Unpin)) -> Result<T> {
    within(STALL, frame::read(stream)).await
}

/// Runs `work`, and sends what `waiting` gives every few seconds until it ends.
pub async fn reassuring<T, M: Serialize>(
    stream: &mut (impl AsyncWrite + Unpin),
    waiting: impl Fn() -> M,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let mut work = pin!(work);
    loop {
        match tokio::time::timeout(REASSURE, &mut work).await {
            Ok(outcome) => return outcome,
            Err(_) => say(stream, &waiting()).await?,
        }
    }
}

/// Sends exactly `len` bytes from the disk.
pub async fn send(
    from: &mut impl Read,
    to: &mut (impl AsyncWrite + Unpin),
    len: u64,
) -> Result<()> {
    let mut chunk = vec![0; len.min(CHUNK_BYTES) as usize];
    for start in (0..len).step_by(CHUNK_BYTES as usize) {
        chunk.truncate((len - start).min(CHUNK_BYTES) as usize);
        blocking(|| from.read_exact(&mut chunk))?;
        send_bytes(to, &chunk).await?;
    }
    within(STALL, to.flush()).await
}

/// Sends bytes from memory.
pub async fn send_bytes(to: &mut (impl AsyncWrite + Unpin), mut bytes: &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        let sent = within(STALL, to.write(bytes)).await?;
        bytes = bytes.get(sent..).filter(|_| sent > 0).context("the stream was closed")?;
    }
    Ok(())
}

/// Receives exactly `len` bytes, and hands them to `keep`, which may block.
pub async fn receive(
    from: &mut (impl AsyncRead + Unpin),
    len: u64,
    mut keep: impl FnMut(&[u8]) -> io::Result<()>,
) -> Result<()> {
    let mut chunk = vec![0; len.min(CHUNK_BYTES) as usize];
    for start in (0..len).step_by(CHUNK_BYTES as usize) {
        chunk.truncate((len - start).min(CHUNK_BYTES) as usize);
        let mut filled = 0;
        while filled < chunk.len() {
            match within(STALL, from.read(&mut chunk[filled..])).await? {
                0 => anyhow::bail!("the stream ended early"),
                read => filled += read,
            }
        }
        blocking(|| keep(&chunk))?;
    }
    Ok(())
}

/// An error that tells the asker why not.
pub fn refuse(reason: Reason, message: impl Into<String>) -> anyhow::Error {
    Refusal::new(reason, message).into()
}

/// The reason of an error that is a refusal.
pub fn reason(error: &anyhow::Error) -> Option<Reason> {
    error.downcast_ref::<Refusal>().map(|refusal| refusal.reason)
}

/// How any error is told to the asker.
pub fn refusal(error: &anyhow::Error) -> Refusal {
    match (error.downcast_ref::<Refusal>(), error.downcast_ref::<FrameError>()) {
        (Some(refusal), _) => refusal.clone(),
        (_, Some(FrameError::Newer(version))) => Refusal::new(
            Reason::Invalid,
            format!("that gateway is too old for protocol version {version}; upgrade Porch there"),
        ),
        (_, Some(error)) => {
            Refusal::new(Reason::Invalid, format!("the gateway cannot read the request: {error}"))
        }
        _ if disk::is_full(error) => {
            Refusal::new(Reason::Full, "the gateway's disk is full; free some space there")
        }
        _ => Refusal::new(Reason::Failed, format!("the gateway failed: {error:#}")),
    }
}
