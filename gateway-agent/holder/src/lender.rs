//! Asking a lending device for things, over the connection that it keeps open.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
    sync::Arc,
};

use anyhow::{Result, anyhow, bail};
use futures::future::BoxFuture;
use parking_lot::Mutex;
use porch_core::{
    ids::{BlockId, PublicKey},
    manifest::CheckedManifest,
};
use porch_host::transfer::{self, STALL, hear, say, within};
use porch_store::blocks::Block;
use porch_wire::{
    lan::{LendReply, LendRequest, LentFolder},
    refusal::Reason,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    time::Instant,
};

use crate::held::FolderId;

/// The half of a stream that goes to a device.
pub type SendStream = Box<dyn AsyncWrite + Send + Unpin>;
/// The half that comes from it.
pub type RecvStream = Box<dyn AsyncRead + Send + Unpin>;

/// A lending device's connection: QUIC in the daemon, memory in a simulation.
pub trait Channel: Send + Sync {
    /// Opens a stream for one request.
    fn open(&self) -> BoxFuture<'_, Result<(SendStream, RecvStream)>>;

    /// Whether it has not ended.
    fn is_open(&self) -> bool;

    /// Ends it.
    fn end(&self);

    /// Tells it from the others that are open.
    fn number(&self) -> usize;
}

impl Channel for quinn::Connection {
    fn open(&self) -> BoxFuture<'_, Result<(SendStream, RecvStream)>> {
        Box::pin(async {
            let (send, receive) = self.open_bi().await?;
            Ok((Box::new(send) as _, Box::new(receive) as _))
        })
    }

    fn is_open(&self) -> bool {
        self.close_reason().is_none()
    }

    fn end(&self) {
        self.close(0u32.into(), b"");
    }

    fn number(&self) -> usize {
        self.stable_id()
    }
}

/// A connected device, with the folder that it lends.
pub struct Lender {
    pub device: PublicKey,
    pub folder: FolderId,
    pub arrived: Instant,
    pub channel: Arc<dyn Channel>,
    pub seen: Mutex<Seen>,
}

/// What this connection has shown of a folder.
#[derive(Default)]
pub struct Seen {
    /// The records have been made to agree with its listing.
    pub is_listed: bool,
    /// The hour from which it is to be listed again.
    pub list_at: u64,
    /// Its copies of blocks that are kept elsewhere, with their weights.
    pub spares: BTreeMap<BlockId, u64>,
    /// Blocks that it may list, and cannot give.
    pub unsound: BTreeSet<BlockId>,
}

/// The pages of a device's blocks.
pub struct Listing(RecvStream);

impl Lender {
    /// The device on the other end of `channel`. Its folder is known by its key, until it says more.
    pub fn new(device: PublicKey, channel: Arc<dyn Channel>) -> Self {
        let (folder, arrived) = (FolderId(device.0), Instant::now());
        Self { device, folder, arrived, channel, seen: Mutex::default() }
    }

    /// Whether the connection is still open.
    pub fn is_connected(&self) -> bool {
        self.channel.is_open()
    }

    /// Asks which folder it lends. `None` if it cannot say.
    pub async fn identify(&self) -> Result<Option<LentFolder>> {
        match reply(&mut self.ask(&LendRequest::Folder).await?.1).await {
            Ok(Some(LendReply::Folder(folder))) => Ok(Some(folder)),
            Err(error) if transfer::reason(&error) == Some(Reason::Invalid) => Ok(None),
            other => other.and(Err(unexpected())),
        }
    }

    /// Asks what it has.
    pub async fn list(&self) -> Result<Listing> {
        Ok(Listing(self.ask(&LendRequest::List).await?.1))
    }

    /// Hands it a block. When this returns, the device has checked and synced it.
    pub async fn keep(&self, mut block: Block, index: u16) -> Result<()> {
        let (manifest, len) = (block.manifest.as_bytes().to_vec(), block.manifest.block_len);
        let (mut send, mut receive) = self.ask(&LendRequest::Keep { manifest, index }).await?;
        // A device that refuses stops reading, and its reason says more than the broken stream.
        let sent = transfer::send(&mut block, &mut send, len.into()).await;
        drop(send);
        match reply(&mut receive).await? {
            Some(LendReply::Done) => sent,
            _ => Err(unexpected()),
        }
    }

    /// Has it send a block into the writer that `begin` makes. `None` if it lost the block.
    pub async fn give<W: Write>(
        &self,
        block: BlockId,
        begin: impl FnOnce(&CheckedManifest) -> Result<W>,
    ) -> Result<Option<W>> {
        let mut receive = self.ask(&LendRequest::Give { block }).await?.1;
        let manifest = match reply(&mut receive).await? {
            Some(LendReply::Block { manifest }) => manifest_of(block, manifest)?,
            None => return Ok(None),
            Some(_) => bail!(unexpected()),
        };
        let mut writer = begin(&manifest)?;
        transfer::receive(&mut receive, manifest.block_len.into(), |bytes| writer.write_all(bytes))
            .await?;
        Ok(Some(writer))
    }

    /// The manifest of a block. `None` if it lost the block.
    pub async fn describe(&self, block: BlockId) -> Result<Option<CheckedManifest>> {
        match reply(&mut self.ask(&LendRequest::Describe { block }).await?.1).await? {
            Some(LendReply::Manifest(manifest)) => manifest_of(block, manifest).map(Some),
            other => other.map_or(Ok(None), |_| Err(unexpected())),
        }
    }

    /// The proof of a slice of a block. `None` if it lost the block.
    pub async fn prove(&self, block: BlockId, offset: u32) -> Result<Option<Vec<u8>>> {
        match reply(&mut self.ask(&LendRequest::Prove { block, offset }).await?.1).await? {
            Some(LendReply::Proof(proof)) => Ok(Some(proof)),
            other => other.map_or(Ok(None), |_| Err(unexpected())),
        }
    }

    /// Has it remove a block.
    pub async fn drop_block(&self, block: BlockId) -> Result<()> {
        match reply(&mut self.ask(&LendRequest::Drop { blocks: vec![block] }).await?.1).await? {
            Some(LendReply::Done) => Ok(()),
            _ => Err(unexpected()),
        }
    }

    async fn ask(&self, request: &LendRequest) -> Result<(SendStream, RecvStream)> {
        let (mut send, receive) = within(STALL, self.channel.open()).await?;
        say(&mut send, request).await?;
        Ok((send, receive))
    }
}

impl Listing {
    /// The next page; `None` only once the listing is complete.
    pub async fn next(&mut self) -> Result<Option<Vec<BlockId>>> {
        match reply(&mut self.0).await? {
            Some(LendReply::Blocks(page)) => Ok(Some(page)),
            Some(LendReply::Done) => Ok(None),
            _ => Err(unexpected()),
        }
    }
}

/// A device's reply; `None` if it says that the block is missing or damaged.
async fn reply(receive: &mut RecvStream) -> Result<Option<LendReply>> {
    match hear(receive).await? {
        LendReply::Refused(refusal)
            if matches!(refusal.reason, Reason::NotFound | Reason::Damaged) =>
        {
            Ok(None)
        }
        LendReply::Refused(refusal) => Err(refusal.into()),
        reply => Ok(Some(reply)),
    }
}

fn manifest_of(block: BlockId, bytes: Vec<u8>) -> Result<CheckedManifest> {
    let manifest = CheckedManifest::open(bytes)?;
    if manifest.block(block.index) == block { Ok(manifest) } else { Err(unexpected()) }
}

fn unexpected() -> anyhow::Error {
    anyhow!("the device gave an answer that does not fit")
}
