//! Moving friends' blocks to a lent folder while it is connected, and back when they are wanted.

use anyhow::Result;
use porch_core::ids::BlockId;
use porch_host::{disk::blocking, transfer};
use porch_wire::refusal::Reason;

use crate::{
    files,
    held::{self, HeldBlock},
    keep,
    lender::Lender,
    quota::Space,
    state::Holder,
};

/// Runs `work` on a block as it is once claimed, unless it is busy or has changed its keeper.
pub async fn with_claim<F: Future<Output = Result<()>>>(
    holder: &Holder,
    block: HeldBlock,
    work: impl FnOnce(HeldBlock) -> F,
) -> Result<()> {
    let Some(_claim) = holder.blocks.up_to(block.id, 1) else { return Ok(()) };
    match holder.host.read(|db| held::find(db, block.id))? {
        Some(current) if (current.row, current.folder) == (block.row, block.folder) => {
            work(current).await
        }
        _ => Ok(()),
    }
}

/// Fills the folder up to its offer from what the gateway cannot keep, or empties it down to it.
pub async fn rebalance(holder: &Holder, lender: &Lender) -> Result<()> {
    let offer_now =
        || holder.lending.offers(holder.host.devices()).remove(&lender.device).unwrap_or(0);
    let (folder, offer) = (Some(lender.folder), offer_now());
    let kept = |keeper| holder.host.read(|db| held::bytes_kept_by(db, keeper));
    let is_gateway_over = || anyhow::Ok(kept(None)? > holder.host.settings().keep);
    let mut spare: u64 = lender.seen.lock().spares.values().sum();
    // Spares stay until their room is needed.
    let needed = if is_gateway_over()? { holder.host.stripe_bytes() } else { 0 };
    if spare > 0 && kept(folder)? + spare + needed > offer {
        let first = lender.seen.lock().spares.keys().next().copied();
        if let Some(id) = first {
            drop_spare(holder, lender, id).await?;
            lender.seen.lock().spares.remove(&id);
            return Ok(());
        }
    }
    let is_over = kept(folder)? > offer;
    let mut is_cramped = false;
    if is_over || is_gateway_over()? {
        for block in
            holder.host.read(|db| held::checked_by(db, folder.filter(|_| is_over), i64::MAX))?
        {
            if is_over && kept(folder)? > offer {
                is_cramped =
                    holder.host.read(|db| Space::now(holder, db))?.free_on_gateway < block.weight;
                if !is_cramped {
                    with_claim(holder, block, |block| take_back(holder, lender, block)).await?;
                }
            } else if !is_over && is_gateway_over()? {
                let own = lender.seen.lock().spares.get(&block.id).copied().unwrap_or(0).min(spare);
                if kept(folder)? + spare - own + block.weight <= offer_now() {
                    with_claim(holder, block, |block| offload(holder, lender, block)).await?;
                    spare -= own;
                }
            }
        }
    }
    // With no space anywhere in the home, the owners are asked to move the blocks.
    let elsewhere = holder
        .host
        .read(|db| Space::now(holder, db))
        .map(|space| space.free > space.free_on_gateway)?;
    if holder.lending.set_cramped(lender.folder, is_cramped && offer == 0 && !elsewhere) {
        holder
            .circle
            .friends()
            .iter()
            .for_each(|friend| holder.circle.holdings_changed(friend.home));
    }
    Ok(())
}

async fn offload(holder: &Holder, lender: &Lender, block: HeldBlock) -> Result<()> {
    let Some(opened) = files::read_here(holder, &block)? else { return Ok(()) };
    if let Err(error) = lender.keep(opened, block.id.index).await {
        if transfer::reason(&error) == Some(Reason::Full) {
            let kept = holder.host.read(|db| held::bytes_kept_by(db, Some(lender.folder)))?;
            let spare: u64 = lender.seen.lock().spares.values().sum();
            holder.lending.full_at.lock().insert(lender.device, kept + spare);
        }
        return Err(error);
    }
    hand_to(holder, lender, &block)
}

/// Removes the gateway's file of a claimed block, which a folder has just shown to have.
fn hand_to(holder: &Holder, lender: &Lender, block: &HeldBlock) -> Result<()> {
    {
        let mut seen = lender.seen.lock();
        seen.spares.remove(&block.id);
        seen.unsound.remove(&block.id);
    }
    holder.host.write(|db, _| held::set_place(db, block.row, false, Some(lender.folder)))?;
    Ok(blocking(|| holder.files.remove(block.id))?)
}

async fn take_back(holder: &Holder, lender: &Lender, block: HeldBlock) -> Result<()> {
    if keep_here(holder, lender, &block).await? {
        lender.drop_block(block.id).await
    } else {
        Ok(())
    }
}

/// Makes the gateway the keeper of a claimed block of a folder. `false` if that has lost it.
async fn keep_here(holder: &Holder, lender: &Lender, block: &HeldBlock) -> Result<bool> {
    if !block.here || files::read_here(holder, block)?.is_none() {
        recall(holder, lender, &HeldBlock { here: false, ..*block }).await?;
    }
    holder.host.write(|db, _| match held::find(db, block.id)? {
        Some(current) if current.here => held::set_place(db, current.row, true, None),
        _ => Ok(false),
    })
}

/// Removes a spare. Two devices may be lending the very same folder, so the gateway keeps the block
/// until its keeper has shown that it still has it.
async fn drop_spare(holder: &Holder, lender: &Lender, id: BlockId) -> Result<()> {
    let _claim = holder.blocks.alone(id).await;
    let Some(block) = holder.host.read(|db| held::find(db, id))? else { return Ok(()) };
    let Some(folder) = block.folder else {
        let is_sound = files::read_here(holder, &block)?.is_some();
        return if is_sound { lender.drop_block(id).await } else { Ok(()) };
    };
    let Some(keeper) = holder.lender(folder).filter(|_| folder != lender.folder) else {
        return holder.host.write(|db, _| held::set_folder(db, block.row, lender.folder));
    };
    if keep_here(holder, &keeper, &block).await? {
        lender.drop_block(id).await?;
        if keeper.prove(id, 0).await?.is_some() {
            hand_to(holder, &keeper, &block)?;
        }
    }
    Ok(())
}

/// Removes a claimed block whose grace has ended.
pub async fn expire(holder: &Holder, lender: &Lender, block: HeldBlock) -> Result<()> {
    if block.drop_at.is_some_and(|hour| hour <= holder.host.hour()) {
        lender.drop_block(block.id).await?;
        files::drop_for_good(holder, &block)?;
    }
    Ok(())
}

/// Copies a claimed block from its folder to the gateway. One that the folder lost is written off.
pub async fn recall(holder: &Holder, lender: &Lender, block: &HeldBlock) -> Result<()> {
    let Some(writer) =
        lender.give(block.id, |manifest| keep::begin(holder, manifest, block.id.index)).await?
    else {
        return lose(holder, lender, block);
    };
    keep::seal(writer)?;
    holder.host.write(|db, now| {
        held::set_place(db, block.row, true, block.folder)?;
        held::ask_recall(db, block.row, now.hour)
    })
}

/// Ends the recall of a claimed block. While its folder is away, the gateway's copy is the only one
/// that is known, so the gateway keeps it if it has room, and else waits for the folder.
pub fn end_recall(holder: &Holder, block: &HeldBlock) -> Result<()> {
    let Some(folder) = block.folder else { return Ok(()) };
    if !block.here || holder.lender(folder).is_some_and(|lender| lender.seen.lock().is_listed) {
        holder.host.write(|db, _| held::set_place(db, block.row, false, block.folder))?;
        return Ok(blocking(|| holder.files.remove(block.id))?);
    }
    holder.host.write(|db, _| match Space::now(holder, db)?.free_on_gateway >= block.weight {
        true => held::set_place(db, block.row, true, None).map(drop),
        false => held::end_recall(db, block.row),
    })
}

/// Has a device check a claimed block and prove a slice. One that it lost is written off.
pub async fn prove(
    holder: &Holder,
    lender: &Lender,
    block: &HeldBlock,
    offset: u32,
) -> Result<Option<Vec<u8>>> {
    let proof = lender.prove(block.id, offset).await?;
    match proof {
        Some(_) => {
            holder.host.write_unsynced(|db| held::set_checked(db, block.row, holder.host.hour()))?
        }
        None => lose(holder, lender, block)?,
    }
    Ok(proof)
}

/// Losses come in runs, so the folder is listed again.
fn lose(holder: &Holder, lender: &Lender, block: &HeldBlock) -> Result<()> {
    tracing::error!("a device lost a block of {}", holder.circle.name(block.id.owner));
    {
        let mut seen = lender.seen.lock();
        seen.unsound.insert(block.id);
        seen.list_at = seen.list_at.min(holder.host.hour() + u64::from(seen.unsound.len() > 1));
    }
    files::lose_on_device(holder, block)
}
