//! The worker that challenges holders to prove random slices of their blocks.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use futures::{StreamExt, stream};
use porch_core::{ids::HomeId, manifest::CheckedManifest};
use porch_wire::{
    circle::{Block, Reply, Request},
    refusal::Reason,
};

use crate::{
    catalogue::{
        blocks, facts,
        stripes::{self, StripeRow},
    },
    circle::{Friend, ask::Exchange, peer::Audit},
    clock,
    gateway::Gateway,
    transfer::{self, STALL, refuse, within},
    worker::{Hourly, Worker},
};

/// Policy hours for which a bad block makes its holder a last resort.
const SUSPECT_HOURS: u64 = 14 * 24;
/// After a failure, the audit goes on until this many blocks in a row are sound.
const PASSES_AFTER_FAILURE: u32 = 8;
/// Bounds one audit of a holder that has lost everything. The next comes within hours.
const CHALLENGES_MAX: u32 = 4096;
/// A holder that is online but dodges this many hourly audits has failed. An honest one times its
/// sleeping device out long before.
const UNANSWERED_MAX: u32 = 14 * 24;
const HOLDERS_AT_ONCE: usize = 4;

/// Audits holders.
#[derive(Default)]
pub struct Auditor(Hourly);

impl Worker for Auditor {
    const NAME: &'static str = "auditing";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        if !gateway.is_recovered() || !self.0.is_due(gateway) {
            return Ok(());
        }
        let hour = gateway.hour();
        let mut due = gateway.circle.friends();
        due.retain(|friend| {
            let last = gateway
                .circle
                .peer(friend.home, |peer| peer.watch.last_audit.map(|_| peer.watch.audited_hour))
                .flatten();
            let since = last
                .map_or(u32::MAX, |last| hour.saturating_sub(last).try_into().unwrap_or(u32::MAX));
            friend.online && porch_policy::audit::is_due(since, friend.suspect_until > hour)
        });
        let audits = stream::iter(due)
            .map(|friend| audit(gateway, friend))
            .buffer_unordered(HOLDERS_AT_ONCE);
        audits.collect::<Vec<_>>().await.into_iter().collect()
    }
}

async fn audit(gateway: &Gateway, Friend { home, .. }: Friend) -> Result<()> {
    let (mut passes_due, mut any_failed) = (1, false);
    for _ in 0..CHALLENGES_MAX {
        let picked = gateway.read(|db| {
            let Some((row, index)) = blocks::pick(db, home, rand::random())? else {
                return Ok(None);
            };
            Ok(Some((row, index, stripes::manifest(db, row)?)))
        })?;
        let Some((row, index, manifest)) = picked else { break };
        let verdict = challenge(gateway, home, &manifest, index).await;
        let unanswered = gateway.circle.peer(home, |peer| {
            let unanswered = &mut peer.watch.audits_unanswered;
            *unanswered = if verdict.is_ok() { 0 } else { unanswered.saturating_add(1) };
            *unanswered
        });
        match verdict {
            Ok(true) => passes_due -= 1,
            Err(_) if unanswered < Some(UNANSWERED_MAX) => break,
            _ => {
                blame(gateway, home, row)?;
                (passes_due, any_failed) = (PASSES_AFTER_FAILURE, true);
            }
        }
        if passes_due == 0 {
            gateway.circle.peer(home, |peer| {
                peer.watch.last_audit = Some(Audit { time: clock::unix(), passed: !any_failed });
                peer.watch.audited_hour = gateway.hour();
            });
            break;
        }
    }
    Ok(())
}

/// Whether a holder proves a random slice of a block. An error means that it gave no answer.
async fn challenge(
    gateway: &Gateway,
    home: HomeId,
    manifest: &CheckedManifest,
    index: u16,
) -> Result<bool> {
    let offset = rand::random_range(0..manifest.block_len);
    let request = Request::Prove { block: Block { stripe: manifest.stripe, index }, offset };
    match within(STALL * 2, Exchange::with(gateway, home, &request).await?.reply()).await {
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
    gateway: &Gateway,
    home: HomeId,
    manifest: &CheckedManifest,
    index: u16,
) -> Result<()> {
    let is_suspect =
        gateway.circle.friend(home).is_some_and(|friend| friend.suspect_until > gateway.hour());
    if is_suspect && !challenge(gateway, home, manifest, index).await? {
        gateway.circle.peer(home, |peer| peer.watch.suspect_until = gateway.hour() + SUSPECT_HOURS);
        bail!(refuse(Reason::Failed, "it acknowledged a block that it cannot prove"));
    }
    Ok(())
}

/// Counts a holder's block of a stripe as missing, and names the holder. Nobody is banned for it.
pub fn blame(gateway: &Gateway, home: HomeId, stripe: StripeRow) -> Result<()> {
    let name = gateway.circle.name(home);
    gateway.write(|db, now| {
        if !blocks::condemn(db, stripe, home, &format!("{name} had a bad block"))? {
            return Ok(());
        }
        tracing::warn!("{name} has lost or damaged one of our blocks");
        let saved = gateway.circle.peer(home, |peer| {
            peer.watch.bad_blocks += 1;
            peer.watch.suspect_until = now.hour + SUSPECT_HOURS;
            peer.watch.last_audit = Some(Audit { time: now.unix, passed: false });
            facts::set_watch(db, &home.0, &peer.watch)
        });
        saved.unwrap_or(Ok(()))
    })
}
