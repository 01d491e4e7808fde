//! Having a holder prove a block, and what follows when one is found bad.

use anyhow::{Result, bail};
use porch_circle::ask::Exchange;
use porch_control::status::Audit;
use porch_core::{ids::HomeId, manifest::CheckedManifest};
use porch_host::{
    catalogue::facts,
    transfer::{self, STALL, refuse, within},
};
use porch_wire::{
    circle::{Block, Reply, Request},
    refusal::Reason,
};

use crate::{
    state::{Owner, unrecorded::Loss},
    tables::{blocks, silent, stripes::StripeRow},
};

/// Policy hours for which a bad block makes its holder a last resort.
const SUSPECT_HOURS: u64 = 14 * 24;

/// Where a random slice of a block starts.
pub fn random_offset(owner: &Owner, manifest: &CheckedManifest) -> u32 {
    owner.host.dice().roll::<u32>() % manifest.block_len
}

/// Whether a holder proves a slice of a block. An error means that it gave no answer.
pub async fn challenge(
    owner: &Owner,
    home: HomeId,
    manifest: &CheckedManifest,
    index: u16,
    offset: u32,
) -> Result<bool> {
    let request = Request::Prove { block: Block { stripe: manifest.stripe, index }, offset };
    match within(STALL * 2, Exchange::with(&owner.circle, home, &request).await?.reply()).await {
        Ok(Reply::Proof(proof)) => Ok(manifest
            .hash(index)
            .is_some_and(|hash| porch_store::audit::verify(&proof, hash, offset))),
        Ok(_) => Ok(false),
        Err(error)
            if matches!(transfer::reason(&error), Some(Reason::NotFound | Reason::Damaged)) =>
        {
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

/// The word of a holder that failed lately is not enough: it must prove a block before that counts.
pub async fn check_if_suspect(
    owner: &Owner,
    home: HomeId,
    manifest: &CheckedManifest,
    index: u16,
) -> Result<()> {
    let is_suspect =
        owner.circle.friend(home).is_some_and(|friend| friend.suspect_until > owner.host.hour());
    if is_suspect
        && !challenge(owner, home, manifest, index, random_offset(owner, manifest)).await?
    {
        owner
            .circle
            .peer(home, |peer| peer.watch.suspect_until = owner.host.hour() + SUSPECT_HOURS);
        bail!(refuse(Reason::Failed, "it acknowledged a block that it cannot prove"));
    }
    Ok(())
}

/// Counts a holder's block of a stripe as missing, and names the holder. Nobody is banned for it.
pub fn blame(owner: &Owner, home: HomeId, stripe: StripeRow) -> Result<()> {
    let name = owner.circle.name(home);
    let condemned = owner.host.write(|db, now| {
        // Its holder has stopped waiting for it, which is nobody's fault. It may yet come back.
        if silent::forget(db, home, stripe, &format!("{name} gave up a silent block"))?
            || !blocks::condemn(db, stripe, home, &format!("{name} had a bad block"))?
        {
            return Ok(());
        }
        tracing::warn!("{name} has lost or damaged one of our blocks");
        let saved = owner.circle.peer(home, |peer| {
            peer.watch.bad_blocks += 1;
            peer.watch.suspect_until = now.hour + SUSPECT_HOURS;
            peer.watch.last_audit = Some(Audit { time: now.unix, passed: false });
            facts::set_watch(db, &home.0, &peer.watch)
        });
        saved.unwrap_or(Ok(()))
    });
    owner.unrecorded.note(Loss::Block(home, stripe), condemned)
}
