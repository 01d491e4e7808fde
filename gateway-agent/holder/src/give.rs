//! Giving an owner what it asks about its blocks: the bytes, a proof, manifests, the inventory.

use anyhow::{Result, bail};
use porch_circle::links::{Class, Stream};
use porch_core::{
    ids::{BlockId, HomeId, StripeId},
    limits,
};
use porch_host::{
    disk::blocking,
    transfer::{self, reassuring, refuse, say},
};
use porch_store::{audit, blocks};
use porch_wire::{
    circle::{Block, Holding, HoldingState, Reply},
    refusal::Reason,
};

use crate::{
    files,
    held::{self, FolderId, HeldBlock, challenges},
    offload,
    silence::Places,
    state::Holder,
};

/// The id of one of an owner's blocks.
pub fn id(owner: HomeId, block: Block) -> BlockId {
    BlockId { owner, stripe: block.stripe, index: block.index }
}

/// Sends a block.
pub async fn block(
    holder: &Holder,
    owner: HomeId,
    stream: &mut Stream,
    block: Block,
    urgent: bool,
) -> Result<()> {
    let mut block = reassuring(stream, || Reply::Waiting, obtain(holder, id(owner, block))).await?;
    let len = block.manifest.block_len;
    send(stream, &mut block, len, urgent).await
}

/// Sends `Bytes`.
pub async fn send(
    stream: &mut Stream,
    bytes: &mut impl std::io::Read,
    len: u32,
    urgent: bool,
) -> Result<()> {
    say(stream, &Reply::Bytes { len }).await?;
    stream.set_class(if urgent { Class::Urgent } else { Class::Bulk });
    if transfer::send(bytes, stream, len.into()).await.is_err() {
        // A refusal now would be read as more bytes. The short stream says enough.
        tracing::debug!("a block was not sent whole");
    }
    Ok(())
}

/// Opens a checked block, bringing it back from its device if that is online. Otherwise the block is
/// queued to be brought back when the device returns.
pub async fn obtain(holder: &Holder, id: BlockId) -> Result<blocks::Block> {
    let _claim = holder.blocks.alone(id).await;
    let mut block = find(holder, id)?;
    if !block.here {
        let lender = block.folder.and_then(|folder| holder.lender(folder));
        let recalled = match lender {
            Some(lender) => offload::recall(holder, &lender, &block).await,
            None => Ok(()),
        };
        block = find(holder, id)?;
        if !block.here {
            holder.host.write(|db, now| held::ask_recall(db, block.row, now.hour))?;
            recalled.unwrap_or_else(|error| tracing::debug!("recalling a block: {error:#}"));
            bail!(asleep());
        }
    }
    let Some(opened) = files::read_here(holder, &block)? else {
        bail!(after_a_loss(holder, id));
    };
    // An open file stays readable, so a recalled copy can make room at once.
    offload::end_recall(holder, &block)?;
    Ok(opened)
}

/// Proves a slice of a block. A device proves its own, so that the block need not travel.
pub async fn proof(
    holder: &Holder,
    owner: HomeId,
    stream: &mut Stream,
    block: Block,
    offset: u32,
) -> Result<()> {
    let prove = async {
        let _claim = holder.blocks.alone(id(owner, block)).await;
        let block = find(holder, id(owner, block))?;
        if let Some(folder) = block.folder {
            return prove_in(holder, folder, &block, offset).await;
        }
        let opened =
            files::read_here(holder, &block)?.ok_or_else(|| after_a_loss(holder, block.id))?;
        Ok(blocking(|| audit::prove(opened, offset))?)
    };
    let proof = reassuring(stream, || Reply::Waiting, prove).await?;
    say(stream, &Reply::Proof(proof.into())).await
}

/// The proof that a folder gives now, or gave on its last visit. Failing both, it is asked on its next.
async fn prove_in(
    holder: &Holder,
    folder: FolderId,
    block: &HeldBlock,
    offset: u32,
) -> Result<Vec<u8>> {
    if let Some(proof) =
        holder.host.write_unsynced(|db| challenges::take_proof(db, block.row, offset))?
    {
        return Ok(proof);
    }
    if let Some(lender) = holder.lender(folder)
        && let Ok(proof) = offload::prove(holder, &lender, block, offset).await
    {
        return proof.ok_or_else(|| after_a_loss(holder, block.id));
    }
    holder.host.write_unsynced(|db| challenges::add(db, block, offset))?;
    Err(asleep())
}

/// The refusal for a block of which one copy was found bad. A lent folder may have another.
fn after_a_loss(holder: &Holder, id: BlockId) -> anyhow::Error {
    match holder.host.read(|db| held::find(db, id)) {
        Ok(None) => refuse(Reason::Damaged, "the block was found damaged"),
        _ => asleep(),
    }
}

/// Sends the manifests of an owner's stripes.
pub async fn manifests(
    holder: &Holder,
    owner: HomeId,
    stream: &mut Stream,
    stripes: &[StripeId],
) -> Result<()> {
    for stripe in stripes.iter().take(limits::PAGE_ENTRIES_MAX) {
        if let Some(manifest) = holder.host.read(|db| held::manifest(db, owner, *stripe))? {
            say(stream, &Reply::Manifest(manifest.into())).await?;
        }
    }
    say(stream, &Reply::Done).await
}

/// The next page of what we hold for an owner. One that does not heed silence would go on counting
/// the blocks that are overdue, so it is not told of them.
pub fn inventory(
    holder: &Holder,
    owner: HomeId,
    after: Option<Block>,
    heeds_silence: bool,
) -> Result<Reply> {
    if !holder.is_surveyed() {
        bail!(refuse(Reason::Busy, "that gateway is still starting"));
    }
    let leaving = holder.circle.own()?.record.leaving;
    let cramped = holder.lending.cramped.lock().clone();
    let silent = Places::now(holder)?;
    let holding = |held: &HeldBlock| {
        let state = if held.drop_at.is_some() {
            HoldingState::Dropping
        } else if leaving || held.folder.is_some_and(|folder| cramped.contains(&folder)) {
            HoldingState::Evicting
        } else {
            HoldingState::Kept
        };
        let block = Block { stripe: held.id.stripe, index: held.id.index };
        Holding { block, state, silence: silent.of(held).map(|it| it.silence) }
    };
    let is_told =
        |held: &&HeldBlock| heeds_silence || silent.of(held).is_none_or(|it| !it.is_overdue);
    let mut after = after.map(|block| id(owner, block));
    loop {
        let page = holder.host.read(|db| held::of_owner(db, owner, after))?;
        let told: Vec<Holding> = page.iter().filter(is_told).map(holding).collect();
        if page.is_empty() || !told.is_empty() {
            return Ok(Reply::Holdings(told));
        }
        after = page.last().map(|held| held.id);
    }
}

fn find(holder: &Holder, id: BlockId) -> Result<HeldBlock> {
    holder.host.read(|db| held::find(db, id))?.ok_or_else(|| match holder.is_surveyed() {
        true => refuse(Reason::NotFound, "that home does not have the block"),
        false => refuse(Reason::Busy, "that gateway is still starting"),
    })
}

fn asleep() -> anyhow::Error {
    refuse(Reason::Asleep, "the block is on a device that is offline")
}
