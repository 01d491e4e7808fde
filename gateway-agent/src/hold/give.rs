//! Giving an owner what it asks about its blocks: the bytes, a proof, manifests, the inventory.

use anyhow::{Result, bail};
use porch_core::{
    ids::{BlockId, HomeId, StripeId},
    limits,
};
use porch_network::{Class, Stream};
use porch_store::{audit, blocks};
use porch_wire::{
    circle::{Block, Holding, HoldingState, Reply},
    refusal::Reason,
};

use super::offload;
use crate::{
    base::{
        disk::blocking,
        transfer::{self, reassuring, refuse, say},
    },
    catalogue::held::{self, HeldBlock},
    gateway::Gateway,
};

/// The id of one of an owner's blocks.
pub(super) fn id(owner: HomeId, block: Block) -> BlockId {
    BlockId { owner, stripe: block.stripe, index: block.index }
}

/// Sends a block.
pub async fn block(
    gateway: &Gateway,
    owner: HomeId,
    stream: &mut Stream,
    block: Block,
    urgent: bool,
) -> Result<()> {
    let mut block =
        reassuring(stream, || Reply::Waiting, obtain(gateway, id(owner, block))).await?;
    let len = block.manifest.block_len;
    send(stream, &mut block, len, urgent).await
}

/// Sends `Bytes`.
pub(super) async fn send(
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
pub(super) async fn obtain(gateway: &Gateway, id: BlockId) -> Result<blocks::Block> {
    let _claim = gateway.holding.blocks.alone(id).await;
    let mut block = find(gateway, id)?;
    if !block.here {
        let lender = block.device.and_then(|device| gateway.holding.lender(device));
        let recalled = match lender {
            Some(lender) => offload::recall(gateway, &lender, &block).await,
            None => Ok(()),
        };
        block = find(gateway, id)?;
        if !block.here {
            gateway.write(|db, now| held::ask_recall(db, block.row, now.hour))?;
            recalled.unwrap_or_else(|error| tracing::debug!("recalling a block: {error:#}"));
            bail!(asleep());
        }
    }
    let Some(opened) = super::read_here(gateway, &block)? else {
        bail!(if block.device.is_some() { asleep() } else { damaged() });
    };
    // An open file stays readable, so a recalled copy can make room at once.
    offload::drop_recalled(gateway, &block)?;
    Ok(opened)
}

/// Proves a slice of a block. A device proves its own, so that the block need not travel.
pub async fn proof(
    gateway: &Gateway,
    owner: HomeId,
    stream: &mut Stream,
    block: Block,
    offset: u32,
) -> Result<()> {
    let prove = async {
        let _claim = gateway.holding.blocks.alone(id(owner, block)).await;
        let block = find(gateway, id(owner, block))?;
        if let Some(device) = block.device {
            let lender = gateway.holding.lender(device).ok_or_else(asleep)?;
            return offload::prove(gateway, &lender, &block, offset)
                .await
                .map_err(|_| asleep())?
                .ok_or_else(damaged);
        }
        let opened = super::read_here(gateway, &block)?.ok_or_else(damaged)?;
        Ok(blocking(|| audit::prove(opened, offset))?)
    };
    let proof = reassuring(stream, || Reply::Waiting, prove).await?;
    say(stream, &Reply::Proof(proof.into())).await
}

/// Sends the manifests of an owner's stripes.
pub async fn manifests(
    gateway: &Gateway,
    owner: HomeId,
    stream: &mut Stream,
    stripes: &[StripeId],
) -> Result<()> {
    for stripe in stripes.iter().take(limits::PAGE_ENTRIES_MAX) {
        if let Some(manifest) = gateway.read(|db| held::manifest(db, owner, *stripe))? {
            say(stream, &Reply::Manifest(manifest.into())).await?;
        }
    }
    say(stream, &Reply::Done).await
}

/// The next page of what we hold for an owner.
pub fn inventory(gateway: &Gateway, owner: HomeId, after: Option<Block>) -> Result<Reply> {
    if !gateway.holding.is_surveyed() {
        bail!(refuse(Reason::Busy, "that gateway is still starting"));
    }
    let (leaving, cramped) = (gateway.circle.own()?.record.leaving, gateway.devices.cramped());
    let holding = |held: HeldBlock| {
        let state = match () {
            () if held.drop_at.is_some() => HoldingState::Dropping,
            () if leaving || held.device.is_some_and(|device| cramped.contains(&device)) => {
                HoldingState::Evicting
            }
            () => HoldingState::Kept,
        };
        Holding { block: Block { stripe: held.id.stripe, index: held.id.index }, state }
    };
    let page = gateway.read(|db| held::of_owner(db, owner, after.map(|block| id(owner, block))))?;
    Ok(Reply::Holdings(page.into_iter().map(holding).collect()))
}

fn find(gateway: &Gateway, id: BlockId) -> Result<HeldBlock> {
    gateway.read(|db| held::find(db, id))?.ok_or_else(|| match gateway.holding.is_surveyed() {
        true => refuse(Reason::NotFound, "that home does not have the block"),
        false => refuse(Reason::Busy, "that gateway is still starting"),
    })
}

fn asleep() -> anyhow::Error {
    refuse(Reason::Asleep, "the block is on a device that is offline")
}

fn damaged() -> anyhow::Error {
    refuse(Reason::Damaged, "the block was found damaged")
}
