//! How much each friend may store here.

use std::{collections::BTreeMap, time::Duration};

use anyhow::{Result, bail};
use porch_core::{ids::HomeId, manifest::CheckedManifest, regard::Regard};
use porch_host::{claims::Claim, transfer::refuse};
use porch_wire::{circle::NOTES_BLOCK_BYTES, refusal::Reason};
use rusqlite::Connection;

use crate::{held, state::Holder};

/// A deletion is a note, so a holder takes this part of a stripe in notes however far an owner is over its room,
/// and a part of what it holds for that owner besides, since much data takes many notes.
const NOTES_OVERDRAFT_STRIPE_PART: u64 = 8;
const NOTES_OVERDRAFT_PART: u64 = 100;
/// All the homes that this one has not accepted may together take this part of its space.
const NEWCOMERS_PART: u64 = 10;
/// How long a block waits for a connected device to make room, before its sender is told to wait.
const OFFLOAD_PATIENCE: Duration = Duration::from_secs(20);

/// The space for friends' blocks, and its use.
#[derive(Debug, Clone, Default)]
pub struct Space {
    /// On the gateway, as far as its disk has it, and on all lending devices together.
    pub capacity: u64,
    pub free: u64,
    pub free_on_gateway: u64,
    pub used: BTreeMap<HomeId, u64>,
}

/// What one owner may still store.
#[derive(Debug, Clone, Copy)]
pub struct Allowance {
    pub quota: u64,
    /// How much of it the gateway can take before a device comes.
    pub now: u64,
}

impl Space {
    /// The space as it is, with the blocks on their way in counted as used.
    pub fn now(holder: &Holder, db: &Connection) -> Result<Self> {
        let (reserved, mut used) = (&holder.reserved, held::bytes_by_owner(db)?);
        reserved
            .keys()
            .into_iter()
            .for_each(|owner| *used.entry(owner).or_default() += reserved.amount(&owner));
        let kept = held::bytes_kept_by(db, None)?;
        let offered = holder.host.settings().keep.saturating_add(holder.host.shares().friends);
        let mut capacity = offered.min(kept.saturating_add(holder.host.storage().room()?));
        let free_on_gateway = capacity.saturating_sub(kept);
        let mut free = free_on_gateway;
        for (device, offer) in holder.lending.offers(holder.host.devices()) {
            capacity = capacity.saturating_add(offer);
            free = free.saturating_add(offer.saturating_sub(held::folders::bytes_on(db, device)?));
        }
        let less_reserved = |bytes: u64| bytes.saturating_sub(reserved.total());
        Ok(Self {
            capacity,
            free: less_reserved(free),
            free_on_gateway: less_reserved(free_on_gateway),
            used,
        })
    }

    /// Bytes that `owner` may still store. With no quota set, that is all the free space less what
    /// keeps half a fair share open for each other friend.
    pub fn allowance(&self, owner: HomeId, friends: &[HomeId], quota: Option<u64>) -> u64 {
        let used = |home: HomeId| self.used.get(&home).copied().unwrap_or(0);
        if let Some(quota) = quota {
            return quota.saturating_sub(used(owner)).min(self.free);
        }
        let half_share = self.capacity / (2 * friends.len().max(1) as u64);
        let others = friends.iter().filter(|home| **home != owner);
        self.free.saturating_sub(others.map(|home| half_share.saturating_sub(used(*home))).sum())
    }
}

/// The quota set for a friend, if any.
pub fn of(holder: &Holder, owner: HomeId) -> Option<u64> {
    holder.host.devices().quota(owner).or(holder.host.settings().quota)
}

/// What `owner` may still store here.
pub fn room(holder: &Holder, db: &Connection, owner: HomeId) -> Result<Allowance> {
    if holder.circle.own()?.record.leaving || holder.host.settings().relay_only {
        return Ok(Allowance { quota: 0, now: 0 });
    }
    let friends = holder.circle.friends().into_iter().filter(|it| it.is_accepted);
    let friends: Vec<HomeId> = friends.map(|friend| friend.home).collect();
    let space = Space::now(holder, db)?;
    // The grace period is this home's rule, so its blocks do not keep the owner from its quota.
    let dropping = held::dropping_bytes(db, owner)?;
    let quota = of(holder, owner).map(|quota| quota.saturating_add(dropping.min(quota)));
    let mut quota = space.allowance(owner, &friends, quota);
    if is_limited(holder, owner) {
        // Those that have left count too, or each could make room for the next.
        let is_waiting = |home: &HomeId| {
            holder.circle.regards(|it, _| it.by_home.get(home) == Some(&Regard::Waiting))
        };
        let theirs = space.used.iter().filter(|it| is_waiting(it.0) && is_limited(holder, *it.0));
        quota = quota
            .min((space.capacity / NEWCOMERS_PART).saturating_sub(theirs.map(|it| it.1).sum()));
    }
    Ok(Allowance { quota, now: space.free_on_gateway })
}

/// Whether the operator has neither accepted a home nor set its quota.
fn is_limited(holder: &Holder, owner: HomeId) -> bool {
    holder.host.devices().quota(owner).is_none()
        && !holder.circle.regards(|regards, _| regards.is_accepted(owner))
}

/// Sets aside room for one block of each of an owner's stripes.
pub async fn reserve(
    holder: &Holder,
    owner: HomeId,
    stripes: &[CheckedManifest],
) -> Result<Claim<HomeId>> {
    let weight: u64 = stripes.iter().map(CheckedManifest::weight).sum();
    let is_notes =
        stripes.iter().all(|manifest| u64::from(manifest.block_len) <= NOTES_BLOCK_BYTES);
    let look = |db: &Connection| {
        let room = room(holder, db, owner)?;
        let fits = weight <= room.quota.min(room.now);
        if fits || (is_notes && overdraw(holder, db, owner, weight)?) {
            if fits && !is_notes {
                holder.overdrawn.lock().remove(&owner);
            }
            return Ok(Some(holder.reserved.add(owner, weight)));
        }
        if weight > room.quota {
            bail!(refuse(Reason::Full, "that home has no room left for this one"));
        }
        if holder.lenders.lock().is_empty() {
            bail!(busy());
        }
        Ok(None)
    };
    tokio::time::timeout(OFFLOAD_PATIENCE, holder.host.until(|| holder.host.read(look)))
        .await
        .unwrap_or_else(|_| Err(busy()))
}

/// Takes `weight` from the owner's overdraft, if that has as much left.
fn overdraw(holder: &Holder, db: &Connection, owner: HomeId, weight: u64) -> Result<bool> {
    if holder.circle.own()?.record.leaving || holder.host.settings().relay_only {
        return Ok(false);
    }
    let used = held::bytes_by_owner(db)?.get(&owner).copied().unwrap_or(0);
    let least = match is_limited(holder, owner) {
        true => 0,
        false => holder.host.stripe_bytes() / NOTES_OVERDRAFT_STRIPE_PART,
    };
    let mut overdrawn = holder.overdrawn.lock();
    let overdrawn = overdrawn.entry(owner).or_default();
    let fits = *overdrawn + weight <= least + used / NOTES_OVERDRAFT_PART;
    *overdrawn += if fits { weight } else { 0 };
    Ok(fits)
}

fn busy() -> anyhow::Error {
    refuse(Reason::Busy, "that gateway's buffer is full until one of its devices comes online")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_friend_cannot_take_everything() {
        let [oak, elm, ash] = [1, 2, 3].map(|id| HomeId([id; 32]));
        let mut space = Space { capacity: 600, free: 600, ..Space::default() };
        assert_eq!(space.allowance(oak, &[oak], None), 600);
        assert_eq!(space.allowance(oak, &[oak, elm, ash], None), 400);
        (space.free, space.used) = (200, [(oak, 400)].into());
        assert_eq!(space.allowance(oak, &[oak, elm, ash], None), 0);
        assert_eq!(space.allowance(elm, &[oak, elm, ash], None), 100);
        assert_eq!(space.allowance(oak, &[oak, elm, ash], Some(450)), 50);
    }
}
