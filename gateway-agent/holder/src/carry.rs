//! Friends' blocks on a disk: taking them in as if they had come over the line, and giving them back.

use std::io::Write;

use anyhow::{Result, bail};
use porch_core::{
    ids::{BlockId, HomeId},
    manifest::CheckedManifest,
};
use porch_host::{
    claims::Claim,
    transfer::{self, refuse},
};
use porch_store::blocks::{Block, BlockWriter};
use porch_wire::refusal::Reason;
use tokio::io::AsyncRead;

use crate::{files, give, held, keep, quota, state::Holder};

/// A block that has passed every check but that of its bytes.
pub struct Delivery<'a> {
    holder: &'a Holder,
    manifest: CheckedManifest,
    index: u16,
    writer: BlockWriter,
    _claims: (Claim<BlockId>, Claim<HomeId>),
}

/// Makes room for a member's block; `None` if this home has it. A disk may be old, so unlike the
/// owner's own request it takes back no order to drop.
pub async fn admit<'a>(
    holder: &'a Holder,
    manifest: &CheckedManifest,
    index: u16,
) -> Result<Option<Delivery<'a>>> {
    let owner = manifest.owner();
    if holder.circle.friend(owner).is_none() {
        bail!(refuse(Reason::Denied, "its owner is not in this circle"));
    }
    holder.host.until(|| Ok(holder.is_surveyed().then_some(()))).await?;
    let manifest = keep::checked(holder, owner, manifest.as_bytes().to_vec(), index)?;
    let claim = holder.blocks.alone(manifest.block(index)).await;
    if let Some(known) = holder.host.read(|db| held::find(db, manifest.block(index)))?
        && match known.folder {
            // The disk may be that very folder.
            Some(folder) => holder.lender(folder).is_some() || known.drop_at.is_some(),
            None => files::read_here(holder, &known)?.is_some(),
        }
    {
        return Ok(None);
    }
    let room = quota::reserve(holder, owner, std::slice::from_ref(&manifest)).await?;
    let writer = keep::begin(holder, &manifest, index)?;
    Ok(Some(Delivery { holder, manifest, index, writer, _claims: (claim, room) }))
}

impl Delivery<'_> {
    /// Checks, syncs and records the block. Its owner counts it after [`announce`].
    pub async fn receive(mut self, from: &mut (impl AsyncRead + Unpin)) -> Result<()> {
        let len = self.manifest.block_len.into();
        transfer::receive(from, len, |bytes| self.writer.write_all(bytes)).await?;
        keep::commit(self.holder, self.writer, &self.manifest, self.index)
    }
}

/// Has an owner read what this home now holds for it.
pub fn announce(holder: &Holder, owner: HomeId) {
    holder.circle.holdings_changed(owner);
}

/// A page of the blocks held for an owner.
pub fn held_for(holder: &Holder, owner: HomeId, after: Option<BlockId>) -> Result<Vec<BlockId>> {
    let page = holder.host.read(|db| held::of_owner(db, owner, after))?;
    Ok(page.into_iter().map(|block| block.id).collect())
}

/// Opens one of them, checked. One on a lending device comes from there if that is online.
pub async fn open(holder: &Holder, id: BlockId) -> Result<Block> {
    give::obtain(holder, id).await
}
