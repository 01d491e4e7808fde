//! The worker that looks after the blocks on the gateway: it surveys them at the start, scrubs
//! them, drops those whose grace has ended, and completes a departure.

use std::{
    collections::BTreeSet,
    io,
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use anyhow::Result;
use porch_circle::join;
use porch_core::ids::BlockId;
use porch_host::{disk::blocking, worker::Worker};
use porch_store::{
    blocks::BlockError,
    durable::{self, is_unreadable},
};

use crate::{
    files::{self, drop_for_good},
    held::{self, FolderId, HeldBlock},
    keep, offload, reconcile,
    silence::{self, Places},
    state::Holder,
};

/// A recalled block waits this many policy hours for its owner, who may be offline.
const RECALL_HOURS: u64 = 72;

/// Tends friends' blocks.
#[derive(Default)]
pub struct Upkeep {
    /// The silent places that owners have been told of.
    told: BTreeSet<(Option<FolderId>, bool)>,
}

impl Worker for Upkeep {
    type Role = Holder;
    const NAME: &'static str = "tending friends' blocks";
    /// Also paces the scrub to a few blocks a second.
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, holder: &Arc<Holder>) -> Result<()> {
        silence::watch_storage(holder);
        if !holder.is_surveyed() {
            blocking(|| survey(holder))?;
            holder.set_surveyed(true);
            holder.host.wake();
        }
        let news = Places::now(holder)?.news();
        if news != self.told {
            for owner in holder.host.read(held::bytes_by_owner)?.into_keys() {
                holder.circle.holdings_changed(owner);
            }
            self.told = news;
        }
        for folder in silence::given_up(holder)? {
            tracing::warn!(
                "a lent folder is no longer waited for; the owners of its blocks are told"
            );
            reconcile::write_off(holder, folder, None).await?;
        }
        if holder.are_orders_stale.load(SeqCst) {
            keep::void_former_orders(holder)?;
        }
        // The status tells of a missing disk, and all that follows needs it.
        if holder.lacks_storage() {
            return depart_if_relieved(holder).await;
        }
        let hour = holder.host.hour();
        each(holder, holder.host.read(|db| held::expired(db, None, hour))?, |block| {
            match block.drop_at {
                Some(ends) if ends <= hour && block.folder.is_none() => {
                    drop_for_good(holder, block)
                }
                _ => Ok(()),
            }
        })?;
        let stale =
            holder.host.read(|db| held::stale_recalls(db, hour.saturating_sub(RECALL_HOURS)))?;
        each(holder, stale, |block| offload::end_recall(holder, block))?;
        let due = holder.host.read(|db| held::checked_by(db, None, files::scrub_due(holder)))?;
        each(holder, due.into_iter().take(2), |block| scrub(holder, block, hour))?;
        depart_if_relieved(holder).await
    }
}

/// Runs `work` on each block that is not busy, as it is once claimed.
fn each(
    holder: &Holder,
    blocks: impl IntoIterator<Item = HeldBlock>,
    work: impl Fn(&HeldBlock) -> Result<()>,
) -> Result<()> {
    for block in blocks {
        if let Some(_claim) = holder.blocks.up_to(block.id, 1)
            && let Some(current) = holder.host.read(|db| held::find(db, block.id))?
        {
            work(&current)?;
        }
    }
    Ok(())
}

fn scrub(holder: &Holder, block: &HeldBlock, hour: u64) -> Result<()> {
    // Noted first, so that a block which cannot be read does not keep the others waiting.
    holder.host.write_unsynced(|db| held::set_checked(db, block.row, hour))?;
    if block.here { files::read_here(holder, block).map(drop) } else { Ok(()) }
}

/// Takes in the block files that the catalogue lacks, and writes off those that it lists in vain.
fn survey(holder: &Holder) -> Result<()> {
    holder.host.storage().check_mounted()?;
    durable::create_folder(holder.files.root())?;
    files::claim_lent_folder(holder)?;
    silence::name_old_folders(holder)?;
    holder.files.for_each(|id, len| survey_file(holder, id, len).map_err(io::Error::other))?;
    let mut after = 0;
    while let page @ [.., last] = &holder.host.read(|db| held::kept_by(db, None, after))?[..] {
        after = last.row;
        for block in page {
            if !holder.files.contains(block.id)? {
                each(holder, [*block], |block| files::read_here(holder, block).map(drop))?;
            }
        }
    }
    Ok(())
}

fn survey_file(holder: &Holder, id: BlockId, len: u64) -> Result<()> {
    let Some(_claim) = holder.blocks.up_to(id, 1) else { return Ok(()) };
    match holder.host.read(|db| held::find(db, id))? {
        Some(known) if known.here && len < known.weight => {
            files::read_here(holder, &known).map(drop)
        }
        Some(known) if known.here => Ok(()),
        // A crash came before its removal, or the lent folder itself was brought here.
        Some(known) => match holder.files.read(id) {
            Ok(_) => holder
                .host
                .write_unsynced(|db| held::set_place(db, known.row, true, None).map(drop)),
            Err(BlockError::Damaged) => Ok(holder.files.remove(id)?),
            Err(_) => Ok(()),
        },
        None => match holder.files.manifest(id) {
            Ok(manifest) => {
                holder.host.write_unsynced(|db| held::add(db, &manifest, id.index, None, 0))
            }
            Err(BlockError::Damaged) => Ok(holder.files.remove(id)?),
            Err(BlockError::Missing | BlockError::Newer(_)) => Ok(()),
            Err(BlockError::Io(error)) if is_unreadable(&error) => Ok(()),
            Err(BlockError::Io(error)) => Err(error.into()),
        },
    }
}

/// A home that is leaving goes once no member needs its blocks.
async fn depart_if_relieved(holder: &Holder) -> Result<()> {
    if !holder.circle.own()?.record.leaving || holder.circle.shut_out().is_some() {
        return Ok(());
    }
    for friend in holder.circle.friends() {
        if holder.host.read(|db| held::any_wanted(db, friend.home))? {
            return Ok(());
        }
    }
    join::depart(&holder.circle).await
}
