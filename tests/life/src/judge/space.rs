//! The judge's view of bytes: what was sent, what is stored, and what there is room for.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use porch_control::status::{Presence, Status};
use porch_core::ids::{Kind, ObjectId, ObjectName};
use porch_holder::GRACE_HOURS;
use porch_owner::vault::OWN_VAULT;
use porch_owner::{erase, report};
use porch_wire::lan::Safety;

use super::{
    Judge, Promise,
    disks::{Block, Margins, Stripe, stripe_margins},
};
use crate::{
    home::{AMPLE_BYTES, Gateway, Home, STRIPE_BYTES},
    records::{self, Records, Removal},
    side_vault,
};

const DAY: u64 = 86_400;
/// A friend who is off for less than this is only away for a while.
const WEEKEND: u64 = 3 * DAY;

impl Judge {
    pub(super) fn note_absences(&mut self, homes: &[Home], now: u64) {
        for (at, home) in homes.iter().enumerate() {
            let last_on = self.last_on.entry(at).or_insert(now);
            if now - *last_on > WEEKEND + DAY {
                self.long_absences.insert(at, now);
            }
            *last_on = if home.is_all_there() { now } else { *last_on };
        }
    }

    /// How many stripes of an owner's are at friends' homes and their bytes there: those with objects,
    /// and those with only notes.
    pub fn stored(&self, owner: usize) -> [(usize, u64); 2] {
        [false, true].map(|is_notes| {
            let blocks = self.disks.of(owner).filter(|it| it.stripe.objects.is_empty() == is_notes);
            (stripe_margins(blocks.clone()).len(), blocks.map(|block| block.bytes).sum())
        })
    }

    /// No pack is coded again without a gain, and no block is sent again and again.
    pub(super) fn check_thrift(
        &mut self,
        homes: &[Home],
        new: &[(Block, bool)],
        now: u64,
    ) -> Result<()> {
        for (block, is_first) in new {
            let (owner, stripe) = (block.stripe.owner, &block.stripe);
            self.files.entry(owner).or_default().arrived += stripe.block_len;
            if *is_first
                && self.is_informed(owner)
                && homes[owner].twin.is_none()
                && let Some((old, margin)) = self.as_good_as(stripe, homes, &homes[owner].records(), now)
 // Its last block may have come after the decision.
 && new.iter().all(|(block, _)| block.stripe.manifest != old.manifest)
            {
                let details = format!(
                    "home{owner} made {}-of-{} of the packs of a {}-of-{} that could lose {margin}",
                    stripe.k, stripe.n, old.k, old.n
                );
                bail!(Promise::Thrifty.broken("nothing is re-coded without a gain", details));
            }
        }
        if let Some(home) = homes.iter().find(|home| home.uplink.0.lock().is_in_a_loop) {
            bail!(Promise::Thrifty.broken("nobody asks without end", home.name.clone()));
        }
        for (owner, file) in &self.files {
            let pushed = homes[*owner].uplink.0.lock().pushed;
            if pushed > file.arrived + file.arrived / 4 + 32 * STRIPE_BYTES {
                let details = format!(
                    "home{owner} has sent {pushed} bytes, and {} have arrived",
                    file.arrived
                );
                bail!(Promise::Thrifty.broken("what is sent is stored", details));
            }
        }
        Ok(())
    }

    /// A full older stripe that a new one repeats, although it was as safe and not much larger.
    fn as_good_as(
        &self,
        new: &Stripe,
        homes: &[Home],
        records: &Records,
        now: u64,
    ) -> Option<(&Stripe, i32)> {
        let is_dependable = |block: &&Block| {
            let circle = homes[new.owner].gateway.as_ref().map(|it| &it.circle);
            self.long_absences.get(&block.holder).is_none_or(|at| now > at + 2 * DAY)
                && circle
                    .and_then(|it| it.friend(homes[block.holder].id))
                    .is_some_and(|it| !it.is_closed())
        };
        let older = stripe_margins(self.disks.of(new.owner).filter(is_dependable));
        older.into_iter().find(|&(old, margin)| {
            let is_full = old.objects.iter().map(|(_, len)| len).sum::<u64>() >= STRIPE_BYTES / 16
                && old.objects.iter().all(|(it, _)| {
                    it.kind == Kind::Pack && !records.removed.contains_key(&it.name)
                });
            old.manifest != new.manifest
                && old.objects == new.objects
                && is_full
                && !self.files[&new.owner].excused.contains(&old.manifest)
                && margin >= i32::from(new.n - new.k)
                && 3 * new.n * old.k > 2 * old.n.max(old.k + margin as u16) * new.k
        })
    }

    /// After a long rest, no holder has a stripe all of whose packs were pruned. Those that a prune
    /// may have replaced stay while the owner says that they wait for that.
    pub fn check_freed(&self, homes: &[Home]) -> Result<()> {
        for (at, home) in homes.iter().enumerate() {
            let records = home.records();
            let Some(Gateway { circle, owner, .. }) =
                home.gateway.as_ref().filter(|it| it.host.is_recovered())
            else {
                continue;
            };
            let listed: BTreeSet<_> =
                records::all(owner, Kind::Pack)?.iter().map(|pack| pack.name).collect();
            let is_any_awaiting = owner.trash()?.awaiting_bytes > 0;
            let is_gone = |(object, _): &(ObjectId, u64)| {
                let removal =
                    records.removed.get(&object.name).filter(|_| !listed.contains(&object.name));
                removal.is_some_and(|removal| *removal == Removal::Dead || !is_any_awaiting)
            };
            let is_member = |block: &&Block| circle.friend(homes[block.holder].id).is_some();
            let mut blocks = self.disks.of(at).filter(is_member);
            if !side_vault::is_listed(owner)? && blocks.clone().any(|it| it.stripe.is_of_side_vault)
            {
                bail!(Promise::Moving.broken("a deleted vault is freed", home.name.clone()));
            }
            let is_erased = |(object, _): &(ObjectId, u64)| records.erased.contains(&object.name);
            // An undeletion or a fire brings packs back, to be removed again later.
            if self.files.get(&at).is_some_and(|file| !file.has_had_losses)
                && erase::time_left(owner, OWN_VAULT, GRACE_HOURS)?.is_none()
                && blocks
                    .clone()
                    .flat_map(|it| &it.stripe.objects)
                    .any(|it| is_erased(it) && is_gone(it))
            {
                bail!(
                    Promise::True
                        .broken("what is said to be erased is at no friend's", home.name.clone())
                );
            }
            if let Some(block) = blocks
                .find(|it| !it.stripe.objects.is_empty() && it.stripe.objects.iter().all(is_gone))
            {
                let details = format!(
                    "home{} still has {} bytes of {}",
                    block.holder, block.bytes, home.name
                );
                bail!(Promise::Moving.broken("what was pruned is freed", details));
            }
        }
        Ok(())
    }

    /// Whether enough of an owner's friends have room for all that is not out yet. Space that only
    /// pruned mistakes take counts as free. With a `snapshot`, it is about that one's packs, and backups that
    /// do not fit must have left it a sixteenth of the room.
    pub fn has_room(
        &self,
        at: usize,
        homes: &[Home],
        status: &Status,
        snapshot: Option<ObjectName>,
    ) -> Result<bool> {
        let records = homes[at].records();
        let Gateway { circle, owner, .. } = homes[at].gateway.as_ref().unwrap();
        let is_counted = |block: &&Block| {
            status.homes.iter().any(|it| {
                it.id == homes[block.holder].id
                    && it.state == Presence::Online
                    && !it.leaving
                    && !it.avoided
            })
        };
        let (margins, by_hand) =
            (Margins::of(self.disks.of(at).filter(is_counted), &records), homes[at].settings.n);
        let others =
            snapshot.map(|it| packs_of_unsafe_others(it, &records, &margins)).unwrap_or_default();
        let mut needed = STRIPE_BYTES / 32;
        for kind in Kind::ALL {
            let waiting = records::all(owner, kind)?
                .into_iter()
                .filter(|it| !others.contains(&it.name))
                .filter(|it| by_hand.is_some() || margins.object(kind, it.name) < 0);
            // Each may travel alone, with a manifest of its own.
            needed += waiting.map(|object| object.len + 4096).sum::<u64>();
        }
        let is_mistake = |(object, _): &(ObjectId, u64)| {
            records.mistakes.contains(&object.name) && records.removed.contains_key(&object.name)
        };
        let has_room = |(holder, home): &(usize, &Home)| {
            let Some(host) = home.gateway.as_ref().map(|it| &it.host) else { return false };
            let quota = host.devices().quota(homes[at].id).unwrap_or(AMPLE_BYTES);
            let is_in_the_way = |block: &Block| {
                block.stripe.objects.iter().any(|(it, _)| others.contains(&it.name))
            };
            let (in_the_way, its): (Vec<_>, Vec<_>) = self
                .disks
                .of(at)
                .filter(|block| block.holder == *holder)
                .partition(|it| is_in_the_way(it));
            let is_undisturbed =
                |block: &Block| !self.files[&at].excused.contains(&block.stripe.manifest);
            let (mistaken, used): (Vec<_>, Vec<_>) = its.into_iter().partition(|block| {
                !block.stripe.objects.is_empty()
                    && block.stripe.objects.iter().all(is_mistake)
                    && is_undisturbed(block)
            });
            let bytes = |blocks: Vec<&Block>| blocks.iter().map(|block| block.bytes).sum::<u64>();
            bytes(used)
                + bytes(in_the_way).min(quota - quota / 16)
                + bytes(mistaken).saturating_sub(quota)
                + needed
                <= quota
                && circle.friend(home.id).is_some_and(|friend| !friend.is_closed())
        };
        Ok(homes.iter().enumerate().filter(has_room).count() >= by_hand.unwrap_or(1).into())
    }

    /// At a home that is short of room, a snapshot that fits is not held up by one that does not.
    pub fn check_what_fits(&self, at: usize, homes: &[Home], status: &Status) -> Result<()> {
        let states = report::snapshots(&homes[at].gateway.as_ref().unwrap().owner, OWN_VAULT)?;
        let waiting =
            states.iter().filter(|it| it.safety == Safety::OnGateway && !it.may_be_incomplete);
        let newest = waiting.max_by_key(|it| homes[at].records().snapshots[&it.name].number);
        if let Some(name) = newest.map(|it| it.name)
            && self.has_room(at, homes, status, Some(name))?
        {
            let details = format!("{name:.8} of {}", homes[at].name);
            bail!(Promise::Moving.broken("a backup that fits becomes safe", details));
        }
        Ok(())
    }
}

/// The packs that only such snapshots need as would not survive a fire, `snapshot` aside.
fn packs_of_unsafe_others(
    snapshot: ObjectName,
    records: &Records,
    margins: &Margins,
) -> BTreeSet<ObjectName> {
    let counted = records
        .snapshots
        .iter()
        .filter(|(name, _)| **name == snapshot || margins.snapshot(**name, records) >= 0);
    let needed: BTreeSet<_> = counted.flat_map(|(_, saved)| saved.needs()).collect();
    let is_spare = |pack: &&ObjectName| {
        !records.removed.contains_key(pack)
            && records.packs[pack].iter().all(|blob| !needed.contains(blob))
    };
    records.packs.keys().filter(is_spare).copied().collect()
}
