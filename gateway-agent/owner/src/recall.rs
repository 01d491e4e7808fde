//! Checking objects against what friends hold.
//!
//! A device that reads an object gets the gateway's own copy if there is one. So those stripes are
//! first rebuilt from friends' blocks, and held to the same names. The others come from friends anyway.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::Result;
use porch_circle::uplink;
use porch_control::status::Outcome;
use porch_core::{
    ids::{Kind, ObjectId},
    manifest,
};
use porch_host::disk::blocking;
use porch_wire::lan::Recalled;
use tokio::time::timeout;

use crate::{
    drill,
    holders::reach,
    state::{Owner, copies::Tended},
    tables::{
        copies,
        objects::{self, Object},
        stripes::{self, StripeRow},
    },
    vault::{copied, list},
};

/// Enough for a friend's connection to be dialled again.
const REACH_PATIENCE: Duration = Duration::from_secs(10);

/// Checks these objects of a vault, or all. `left` counts down their bytes.
pub async fn run(
    owner: &Arc<Owner>,
    vault: &str,
    objects: Option<Vec<ObjectId>>,
    left: &AtomicU64,
) -> Result<Recalled> {
    let (mut recalled, mut in_buckets) = (Recalled::default(), Vec::new());
    let at_hand = blocking(|| {
        let objects = objects.map_or_else(|| every_object(owner, vault), Ok)?;
        stripes_at_hand(owner, vault, &objects, &mut recalled, &mut in_buckets)
    })?;
    left.store(at_hand.values().chain(in_buckets.iter().map(|it| &it.1.len)).sum(), Relaxed);
    for (bucket, object) in in_buckets {
        match copied::read_back(owner, &bucket, &object, |_| Ok(())).await {
            Ok(true) => {}
            Ok(false) => recalled.failed_bytes += object.len,
            Err(_) => recalled.out_of_reach_bytes += object.len,
        }
        left.fetch_sub(object.len, Relaxed);
    }
    let before = bad_blocks(owner);
    for (row, bytes) in at_hand {
        // Friends that were waited for once are not waited for again.
        let patience =
            if recalled.out_of_reach_bytes == 0 { REACH_PATIENCE } else { Duration::ZERO };
        match check(owner, row, patience).await? {
            Some(Outcome::Postponed) => recalled.out_of_reach_bytes += bytes,
            Some(Outcome::Failed) => recalled.failed_bytes += bytes,
            Some(Outcome::Passed) | None => {}
        }
        left.fetch_sub(bytes, Relaxed);
    }
    let worse = bad_blocks(owner)
        .into_iter()
        .filter(|(name, bad)| before.get(name) < Some(bad) && *bad > 0);
    recalled.damaged_at = worse.map(|(name, _)| name).collect();
    Ok(recalled)
}

/// `None` if the stripe was retired meanwhile.
async fn check(owner: &Arc<Owner>, row: StripeRow, patience: Duration) -> Result<Option<Outcome>> {
    let _turn = owner.drills.acquire().await?;
    let Some(stripe) = owner.host.read(|db| stripes::get(db, row))? else { return Ok(None) };
    let in_reach = owner.host.until(|| {
        let is_in_reach = owner.host.read(|db| reach::is_in_reach(owner, db, &stripe))?;
        Ok((is_in_reach && !uplink::is_paused(&owner.circle)).then_some(()))
    });
    if stripe.placed >= stripe.code.k && timeout(patience, in_reach).await.is_err() {
        return Ok(Some(Outcome::Postponed));
    }
    let manifest = owner.host.read(|db| stripes::manifest(db, row))?;
    Ok(drill::rebuild(owner, &stripe, manifest).await?.map(|(outcome, _)| outcome))
}

/// The stripes that a read of `objects` would not fetch, each with the bytes that it has of them.
/// What friends do not have, and a bucket does, goes to `in_buckets`.
fn stripes_at_hand(
    owner: &Owner,
    vault: &str,
    objects: &[ObjectId],
    recalled: &mut Recalled,
    in_buckets: &mut Vec<(Arc<Tended>, Object)>,
) -> Result<BTreeMap<StripeRow, u64>> {
    let mut at_hand = BTreeMap::new();
    for id in objects {
        owner.host.read(|db| {
            let Some(object) = objects::find(db, vault, *id)? else { return Ok(()) };
            let parts = manifest::parts(object.len);
            let is_out =
                objects::locate(db, object.row, 0)?.is_some_and(|(it, _)| it.placed >= it.code.k);
            let bucket =
                copies::holding(db, object.row)?.into_iter().find(|it| it.1 && it.2 && !is_out);
            if let Some(bucket) = bucket
                .and_then(|(id, ..)| owner.copies.all().into_iter().find(|it| it.copy.id == id))
            {
                in_buckets.push((bucket, object));
                return Ok(());
            }
            for part in 0..parts {
                let bytes = object.len.div_ceil(parts.into());
                match objects::locate(db, object.row, part)?.map(|(stripe, _)| stripe) {
                    Some(stripe) if !stripe.is_local() && !object.loose => {}
                    Some(stripe) if stripe.placed >= stripe.code.k => {
                        *at_hand.entry(stripe.row).or_default() += bytes;
                    }
                    None if !object.loose => {}
                    _ => recalled.unsent_bytes += bytes,
                }
            }
            Ok(())
        })?;
    }
    Ok(at_hand)
}

fn every_object(owner: &Owner, vault: &str) -> Result<Vec<ObjectId>> {
    let mut all = Vec::new();
    for kind in Kind::ALL {
        let mut after = None;
        while let page @ [.., last] = &list::page(owner, vault, kind, after)?[..] {
            after = Some(last.name);
            all.extend(page.iter().map(|it| ObjectId { kind, name: it.name }));
        }
    }
    Ok(all)
}

/// By friend's name.
fn bad_blocks(owner: &Owner) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for friend in owner.circle.friends() {
        let bad = owner.circle.peer(friend.home, |peer| peer.watch.bad_blocks);
        *counts.entry(friend.name).or_default() += bad.unwrap_or(0);
    }
    counts
}
