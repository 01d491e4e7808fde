//! Asking a lending device for things, over the connection that it keeps open.

use std::io::Write;

use anyhow::{Result, anyhow, bail};
use porch_core::{
    ids::{BlockId, PublicKey},
    manifest::CheckedManifest,
};
use porch_host::transfer::{self, STALL, hear, say, within};
use porch_store::blocks::Block;
use porch_wire::{
    lan::{LendReply, LendRequest},
    refusal::Reason,
};
use quinn::{RecvStream, SendStream};

/// A connected device that lends space.
#[derive(Clone)]
pub struct Lender {
    pub device: PublicKey,
    connection: quinn::Connection,
}

impl PartialEq for Lender {
    fn eq(&self, other: &Self) -> bool {
        self.connection.stable_id() == other.connection.stable_id()
    }
}

/// The pages of a device's blocks.
pub struct Listing(RecvStream);

impl Lender {
    /// The device on the other end of `connection`.
    pub fn new(device: PublicKey, connection: quinn::Connection) -> Self {
        Self { device, connection }
    }

    /// Whether the connection is still open.
    pub fn is_connected(&self) -> bool {
        self.connection.close_reason().is_none()
    }

    /// Closes the connection.
    pub fn close(&self) {
        self.connection.close(0u32.into(), b"");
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
        let (mut send, receive) = within(STALL, self.connection.open_bi()).await?;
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
