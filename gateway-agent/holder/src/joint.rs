//! A holder's two parts in a joint repair: the newcomer pulls mixes, and helpers make them.

use std::{io, sync::Arc};

use anyhow::{Result, bail};
use futures::future::join_all;
use porch_circle::ask::Exchange;
use porch_circle::links::{Class, Stream};
use porch_coding::Combination;
use porch_core::{
    ids::{BlockId, HomeId},
    limits,
    manifest::CheckedManifest,
    signed::Attested,
};
use porch_host::{
    disk::{self, Columns, Combined, blocking},
    transfer::{self, reassuring, refuse, say},
};
use porch_wire::{
    circle::{Outcome, Rebuilt, RepairOrder, Reply, Request},
    refusal::Reason,
};
use serde_bytes::ByteBuf;

use crate::{give, held, keep, quota, state::Holder};

/// As the newcomer: makes the blocks that the owner's order names.
pub async fn rebuild(
    holder: &Holder,
    asker: HomeId,
    stream: &mut Stream,
    signed: Attested<RepairOrder>,
    manifests: Vec<ByteBuf>,
) -> Result<()> {
    let (owner, order) = open(holder, &signed)?;
    if owner != asker
        || order.newcomer != holder.host.identity().home()
        || manifests.len() != order.targets.len()
    {
        bail!(refuse(Reason::Denied, "the order is not the asker's own, or not for this home"));
    }
    let check = |(manifest, target): (ByteBuf, &porch_wire::circle::Block)| {
        let manifest = keep::checked(holder, owner, manifest.into_vec(), target.index)?;
        if manifest.stripe == target.stripe { Ok(manifest) } else { Err(invalid()) }
    };
    let manifests =
        manifests.into_iter().zip(&order.targets).map(check).collect::<Result<Vec<_>>>()?;
    let rebuilt =
        reassuring(stream, || Reply::Waiting, pull(holder, owner, &signed, &order, &manifests))
            .await?;
    say(stream, &Reply::Rebuilt(rebuilt)).await
}

async fn pull(
    holder: &Holder,
    owner: HomeId,
    signed: &Attested<RepairOrder>,
    order: &RepairOrder,
    manifests: &[CheckedManifest],
) -> Result<Rebuilt> {
    let _room = quota::reserve(holder, owner, manifests).await?;
    let len = manifests.iter().map(|manifest| manifest.block_len).max().unwrap_or(0);
    let request = Request::Mix { order: signed.clone() };
    let class = if order.urgent { Class::Urgent } else { Class::Bulk };
    let download = async |helper: HomeId| {
        Exchange::with(&holder.circle, helper, &request)
            .await?
            .download(holder.host.storage(), len, class, drop)
            .await
    };
    let downloads = join_all(order.helpers.iter().map(|(helper, _)| download(*helper))).await;
    let (mut mixes, mut hashes, mut unanswered) = (Vec::new(), Vec::new(), Vec::new());
    for ((helper, _), download) in order.helpers.iter().zip(downloads) {
        match download {
            Ok((file, hash)) => {
                mixes.push(Arc::new(file));
                hashes.push(hash);
            }
            Err(error) if disk::is_full(&error) => return Err(error),
            Err(_) => unanswered.push(*helper),
        }
    }
    let bytes = mixes.len() as u64 * u64::from(len);
    if !unanswered.is_empty() {
        return Ok(Rebuilt { bytes, outcome: Outcome::Unanswered(unanswered) });
    }
    let helpers: Vec<u16> = order.helpers.iter().map(|(_, index)| *index).collect();
    let targets: Vec<u16> = order.targets.iter().map(|target| target.index).collect();
    for (which, (manifest, index)) in manifests.iter().zip(&targets).enumerate() {
        let _claim = holder.blocks.alone(manifest.block(*index)).await;
        let columns = Columns::new(
            mixes.iter().map(|mix| (mix.clone(), 0, manifest.block_len.into())).collect(),
        );
        let combination = match order.copy {
            true => Combination::unchanged()?,
            false => Combination::unmix(manifest.k, &helpers, &targets, which)?,
        };
        let mut writer = keep::begin(holder, manifest, *index)?;
        blocking(|| {
            io::copy(
                &mut io::BufReader::with_capacity(
                    limits::SLICE_BYTES,
                    Combined::new(columns, combination),
                ),
                &mut writer,
            )
        })?;
        match keep::commit(holder, writer, manifest, *index) {
            Err(error) if transfer::reason(&error) == Some(Reason::Damaged) => {
                // Any target before this one is stored, which the owner must hear of.
                holder.circle.holdings_changed(owner);
                return Ok(Rebuilt { bytes, outcome: Outcome::Wrong(hashes) });
            }
            stored => stored?,
        }
    }
    Ok(Rebuilt { bytes, outcome: Outcome::Stored })
}

/// As a helper: sends the newcomer the mix of the blocks that the owner's order names.
pub async fn mix(
    holder: &Holder,
    asker: HomeId,
    stream: &mut Stream,
    signed: &Attested<RepairOrder>,
) -> Result<()> {
    let (owner, order) = open(holder, signed)?;
    let ours = order.helpers.iter().find(|(helper, _)| *helper == holder.host.identity().home());
    let Some(&(_, index)) = ours.filter(|_| order.newcomer == asker) else {
        bail!(refuse(Reason::Denied, "the order does not name the asker and this home"));
    };
    if !holder.host.write_unsynced(|db| held::serve_once(db, owner, order.stamp))? {
        bail!(keep::replayed());
    }
    let obtain_all = async {
        let ids =
            order.targets.iter().map(|target| BlockId { owner, stripe: target.stripe, index });
        // Every block is asked for, so that a device which returns hands back all of them.
        join_all(ids.map(|id| give::obtain(holder, id)))
            .await
            .into_iter()
            .collect::<Result<Vec<_>>>()
    };
    let blocks = reassuring(stream, || Reply::Waiting, obtain_all).await?;
    let len = blocks.iter().map(|block| block.manifest.block_len).max().unwrap_or(0);
    let k = blocks.first().ok_or_else(invalid)?.manifest.k;
    let targets: Vec<u16> = order.targets.iter().map(|target| target.index).collect();
    let combination = Combination::of_helper(order.copy, k, index, &targets)?;
    let stretch = |block: porch_store::blocks::Block| {
        let (len, (file, start)) = (block.manifest.block_len, block.into_file());
        (Arc::new(file), start, len.into())
    };
    let mut mix =
        Combined::new(Columns::new(blocks.into_iter().map(stretch).collect()), combination);
    give::send(stream, &mut mix, len, order.urgent).await
}

fn open(holder: &Holder, signed: &Attested<RepairOrder>) -> Result<(HomeId, RepairOrder)> {
    let (owner, _, order) = keep::open_order(holder, signed)?;
    let (targets, helpers) = (order.targets.len(), order.helpers.len());
    let is_sound = match order.copy {
        true => (targets, helpers) == (1, 1),
        false => {
            (1..=limits::INDICES_PER_SEAT.into()).contains(&targets)
                && (1..=usize::from(limits::BLOCKS_MAX) + targets).contains(&helpers)
        }
    };
    if is_sound { Ok((owner, order)) } else { Err(invalid()) }
}

fn invalid() -> anyhow::Error {
    refuse(Reason::Invalid, "the repair order does not make sense")
}
