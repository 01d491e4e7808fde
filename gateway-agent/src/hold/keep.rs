//! Taking a friend's block, and taking the order to drop one.

use std::io::Write;

use anyhow::{Result, bail};
use porch_core::{
    ids::{BlockId, HomeId},
    limits,
    manifest::CheckedManifest,
    signed::{Attested, Document},
};
use porch_network::{Class, Stream};
use porch_store::blocks::{BlockError, BlockWriter};
use porch_wire::{
    circle::{DropOrder, Reply},
    refusal::Reason,
};

use crate::{
    base::{
        disk::blocking,
        transfer::{self, STALL, block_deadline, reassuring, refuse, say, within},
    },
    catalogue::held,
    circle::quota,
    gateway::Gateway,
};

/// Policy hours between an owner's order and the drop: time to notice that a gateway was stolen.
pub const GRACE_HOURS: u64 = 7 * 24;

/// Stores a block that its owner sends.
pub async fn put(
    gateway: &Gateway,
    owner: HomeId,
    stream: &mut Stream,
    manifest: Vec<u8>,
    index: u16,
) -> Result<()> {
    let manifest = checked(gateway, owner, manifest, index)?;
    let id = manifest.block(index);
    let claim = async { Ok::<_, anyhow::Error>(gateway.holding.blocks.alone(id).await) };
    let _claim = reassuring(stream, || Reply::Waiting, within(STALL * 2, claim)).await?;
    if let Some(known) = gateway.read(|db| held::find(db, id))?.filter(|known| known.here)
        && super::read_here(gateway, &known)?.is_some()
    {
        gateway.write(|db, _| held::set_drop(db, id, None))?;
        return say(stream, &Reply::Done).await;
    }
    let _room = reassuring(
        stream,
        || Reply::Waiting,
        quota::reserve(gateway, owner, std::slice::from_ref(&manifest)),
    )
    .await?;
    let mut writer = begin(gateway, &manifest, index)?;
    say(stream, &Reply::Ready).await?;
    stream.set_class(Class::Bulk);
    let len = manifest.block_len.into();
    let received = within(
        block_deadline(len),
        transfer::receive(stream, len, |bytes| writer.write_all(bytes)),
    )
    .await;
    stream.set_class(Class::Control);
    received?;
    commit(gateway, writer, &manifest, index)?;
    say(stream, &Reply::Done).await
}

/// Checks a manifest that `owner` sent for the block at `index`.
pub(super) fn checked(
    gateway: &Gateway,
    owner: HomeId,
    manifest: Vec<u8>,
    index: u16,
) -> Result<CheckedManifest> {
    let manifest = CheckedManifest::open(manifest)
        .map_err(|error| refuse(Reason::Invalid, error.to_string()))?;
    if manifest.owner() != owner || manifest.hash(index).is_none() {
        bail!(refuse(Reason::Denied, "a home may store only its own blocks"));
    }
    // Overwriting a block would delete it with no grace period.
    let known = gateway.read(|db| held::manifest(db, owner, manifest.stripe))?;
    if known.is_some_and(|known| known != manifest.as_bytes()) {
        bail!(refuse(Reason::Denied, "another stripe is held under that id"));
    }
    if !gateway.holding.is_surveyed() {
        bail!(refuse(Reason::Busy, "that gateway is still starting"));
    }
    Ok(manifest)
}

/// Starts the file of a block.
pub(super) fn begin(
    gateway: &Gateway,
    manifest: &CheckedManifest,
    index: u16,
) -> Result<BlockWriter> {
    blocking(|| gateway.storage.prepare())?;
    Ok(blocking(|| gateway.storage.blocks.begin(manifest, index))?)
}

/// Checks and syncs the file of a block.
pub(super) fn seal(writer: BlockWriter) -> Result<()> {
    blocking(|| writer.commit()).map_err(|error| match error {
        BlockError::Damaged => refuse(Reason::Damaged, error.to_string()),
        BlockError::Io(error) => error.into(),
        error => error.into(),
    })
}

/// Checks, syncs and records a claimed block. Only then may it be acknowledged.
pub(super) fn commit(
    gateway: &Gateway,
    writer: BlockWriter,
    manifest: &CheckedManifest,
    index: u16,
) -> Result<()> {
    seal(writer)?;
    gateway.write(|db, now| held::add(db, manifest, index, None, now.hour))
}

/// Starts the grace period of the blocks that an owner's order names.
pub fn obey_drop(gateway: &Gateway, asker: HomeId, order: &Attested<DropOrder>) -> Result<()> {
    let (owner, epoch, order) = open_order(gateway, order)?;
    if owner != asker
        || order.holder != gateway.identity.home()
        || order.blocks.len() > limits::PAGE_ENTRIES_MAX
    {
        bail!(refuse(Reason::Denied, "a home may drop only its own blocks"));
    }
    gateway.write(|db, now| {
        if !held::serve_once(db, owner, order.stamp)? {
            bail!(replayed());
        }
        // The current hour has partly passed, so it does not count.
        let grace = Some((now.hour + 1 + GRACE_HOURS, epoch));
        let id = |block: &porch_wire::circle::Block| BlockId {
            owner,
            stripe: block.stripe,
            index: block.index,
        };
        order.blocks.iter().try_for_each(|block| held::set_drop(db, id(block), grace))
    })?;
    gateway.circle.holdings_changed(owner);
    Ok(())
}

/// An order with its owner and epoch, if a member's current gateway signed it.
pub(super) fn open_order<T: Document>(
    gateway: &Gateway,
    order: &Attested<T>,
) -> Result<(HomeId, u16, T)> {
    let (signer, order) =
        order.open().map_err(|error| refuse(Reason::Denied, error.to_string()))?;
    match gateway.circle.friend(signer.home) {
        Some(owner) if owner.key == signer.gateway => Ok((owner.home, owner.epoch, order)),
        _ => Err(refuse(Reason::Denied, "the order is not from a member's current gateway")),
    }
}

/// The refusal of an order that was served before.
pub(super) fn replayed() -> anyhow::Error {
    refuse(Reason::Stale, "that order was served before")
}
