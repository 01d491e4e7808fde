//! Taking an object from a device and giving it one, on a QUIC stream or a lane.

use anyhow::{Result, bail};
use porch_core::ids::PublicKey;
use porch_host::transfer::{self, STALL, reassuring, refuse, say, within};
use porch_owner::{
    Owner, report,
    vault::{self, read::Reader, room::Reservation, store::Upload},
};
use porch_wire::{
    lan::{Reply, Request},
    refusal::Reason,
};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};

/// One request of a paired device.
pub struct Transfer<'a> {
    pub owner: &'a Owner,
    pub device: PublicKey,
    pub send: &'a mut (dyn AsyncWrite + Send + Unpin),
    pub receive: &'a mut (dyn AsyncRead + Send + Unpin),
}

/// How an answer ended.
#[derive(PartialEq, Eq)]
pub enum End {
    Whole,
    /// Bytes were promised and not all sent, so nothing more may be written.
    CutShort,
}

impl Transfer<'_> {
    /// Answers a `Put` or a `Get`, whose bytes stop with `stopped`. An error is for the caller to send.
    pub async fn answer(self, request: Request, stopped: impl Future) -> Result<End> {
        let Self { owner, device, mut send, mut receive } = self;
        let vault = vault::of(owner, device);
        match request {
            Request::Put { object, len, terms } => {
                opened(owner, &mut send).await?;
                let upload = Upload { vault, object, len, terms, device: Some(device) };
                let stamp = match upload.stored(owner)? {
                    Some(stamp) => stamp,
                    None => {
                        let why = || waiting(&report::why_no_room(owner));
                        let room = reassuring(&mut send, why, room_for(owner, &upload)).await?;
                        say(&mut send, &Reply::Ready).await?;
                        upload.receive(owner, room, &mut receive).await?
                    }
                };
                say(&mut send, &Reply::Stored(stamp)).await.map(|()| End::Whole)
            }
            Request::Get { object, offset, len } => {
                opened(owner, &mut send).await?;
                let mut reader = Reader::open(owner, &vault, object, offset, len)?;
                let why = reader.waiting(owner);
                reassuring(&mut send, || waiting(&why()), reader.ready(owner)).await?;
                say(&mut send, &Reply::Bytes { len: reader.remaining() }).await?;
                let stream = async {
                    while let Some(bytes) = reader.next(owner).await? {
                        transfer::send_bytes(&mut send, &bytes).await?;
                    }
                    within(STALL, send.flush()).await
                };
                let is_whole =
                    tokio::select! { sent = stream => sent.is_ok(), _ = stopped => false };
                Ok(if is_whole { End::Whole } else { End::CutShort })
            }
            _ => bail!(refuse(Reason::Invalid, "a lane carries only objects")),
        }
    }
}

/// Waits for room. A prune gives up once nothing leaves the buffer, and tries again at its next turn.
async fn room_for(owner: &Owner, upload: &Upload) -> Result<Reservation> {
    tokio::select! {
        biased;
        room = upload.room(owner) => room,
        why = report::until_stuck(owner), if upload.is_prunes(owner)? => {
            Err(refuse(Reason::Full, format!("nothing was pruned, since the gateway is full: {}", why?)))
        }
    }
}

/// Waits until the vault can be used, and has the device told why.
pub async fn opened(owner: &Owner, send: &mut (impl AsyncWrite + Unpin)) -> Result<()> {
    reassuring(send, || waiting(&owner.why_recovering()), vault::opened(owner)).await
}

/// The reply that keeps a device waiting.
pub fn waiting(why: &str) -> Reply {
    Reply::Waiting { why: why.into() }
}
