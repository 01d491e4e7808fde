//! Giving back the space of data that no snapshot needs.
//!
//! New packs and the new index are stored first, and then take the place of the old ones. A prune that
//! stops anywhere leaves every snapshot whole, and the next one finishes its work. It rewrites no more
//! than friends have room for, since the old packs stay there until the new arrive.

mod step;
pub mod worth;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::{Context, Result, bail};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, RestoreId},
    text,
};
use porch_wire::lan::{ObjectInfo, Replacement, STAMPS_MAX, Task};
use serde::Serialize;

use crate::{
    report::Progress,
    store::Tracker,
    vault::{
        Vault,
        index::Index,
        lease::Lease,
        narrowing,
        pack::{Blob, Opener, PackContents},
        reader::TreeReader,
        short, snapshot,
        writer::{self, PackWriter},
    },
};

/// Rewriting a pack sends what is left of it to the friends again, so a little waste is cheaper.
pub const UNUSED_PERCENT_DEFAULT: u8 = 20;

/// A prune or a rewrite did nothing, because of these snapshots.
#[derive(Debug, thiserror::Error)]
#[error(
    "nothing was {}, because there is no telling what an incomplete snapshot needs; \
     restore what you want of {}, then run `porch forget {}`",
    .undone,
    text::list(.snapshots),
    .snapshots.join(" ")
)]
pub struct Incomplete {
    pub(crate) undone: &'static str,
    pub(crate) snapshots: Vec<String>,
}

/// One prune.
pub struct Prune<'a> {
    /// A pack is rewritten if more than this much of it is unused.
    pub unused_percent: u8,
    pub dry_run: bool,
    /// Snapshots that a dry run should take as forgotten.
    pub ignoring: &'a [ObjectName],
    /// Do nothing unless the space is worth the traffic.
    pub only_if_worth_it: bool,
}

/// What a prune did, or would do.
#[derive(Debug, Default, Serialize)]
pub struct Outcome {
    pub packs_removed: u64,
    pub packs_rewritten: u64,
    pub freed_bytes: u64,
    /// Unused bytes left in packs that are not worth rewriting.
    pub unused_bytes: u64,
    /// Unused bytes in packs that a later prune rewrites, when friends have room for that.
    pub deferred_bytes: u64,
    /// Unused bytes in packs that could not be fetched now.
    pub out_of_reach_bytes: u64,
    /// What friends lack of room for the next of those steps.
    pub room_lacking_bytes: u64,
    /// Partial snapshots that still take space, which no rule will forget.
    pub kept_partial: Vec<ObjectName>,
}

/// What becomes of each pack.
#[derive(Default)]
struct Sorting {
    /// Positions in the index of all entries of each pack that stays.
    kept: Vec<(ObjectName, Vec<usize>)>,
    /// The blobs to save from each pack that is rewritten.
    rewritten: BTreeMap<ObjectName, Vec<Blob>>,
    /// Packs whose needed blobs are, or will be, in others.
    replaced: Vec<ObjectInfo>,
    /// Packs that stay, and have the copy that counts of a blob in one of those.
    heirs: Vec<ObjectInfo>,
    /// Packs with no needed blob.
    dead: Vec<ObjectInfo>,
    /// Packs that go, although there is no telling what they held.
    unread: Vec<ObjectInfo>,
    outcome: Outcome,
}

impl Sorting {
    fn gain(&self, index: &Index, room: Option<u64>) -> worth::Gain {
        worth::Gain {
            vault_bytes: index.packs.iter().map(|pack| pack.len).sum(),
            freed_bytes: self.outcome.freed_bytes,
            rewritten_bytes: self.rewritten.values().flatten().map(|it| u64::from(it.length)).sum(),
            blobs: index.entries.len() as u64,
            indexes: index.objects.len() as u64,
            has_dead_entries: index.has_dead_entries,
            room,
        }
    }
}

impl Prune<'_> {
    /// The one that a person gets by default.
    pub const USUAL: Self = Self { unused_percent: UNUSED_PERCENT_DEFAULT, ..Self::THOROUGH };
    /// It leaves no unused byte.
    pub const THOROUGH: Self =
        Self { unused_percent: 0, dry_run: false, ignoring: &[], only_if_worth_it: false };

    /// Prunes, beside whatever else is running. The store knows its reading as `restore`, which the
    /// caller ends.
    pub fn run(
        &self,
        vault: &Vault,
        restore: RestoreId,
        progress: &dyn Progress,
    ) -> Result<Outcome> {
        let lease = match self.dry_run {
            true => None,
            false => {
                narrowing::run(vault).and_then(|()| Lease::take(vault, Task::Prune)).map(Some)?
            }
        };
        // Snapshots come before the index, which then covers all of them.
        let snapshots = snapshot::list(vault)?;
        let index = Index::load(vault)?;
        let used = self.used(vault, &index, &snapshots)?;
        let tracker = vault.store.tracker();
        let mut sorting = self.sort(&index, &used, &HashSet::new());
        let room = tracker.map(Tracker::room).transpose()?.flatten();
        if let Some((tracker, room)) = tracker.zip(room) {
            sorting = self.fit(tracker, &index, &used, sorting, room)?;
        }
        if self.only_if_worth_it && !sorting.gain(&index, room).is_worth_it() {
            return Ok(Outcome::default());
        }
        let has_work =
            !(sorting.replaced.is_empty() && sorting.dead.is_empty() && sorting.unread.is_empty())
                || index.has_dead_entries
                || !index.unreadable.is_empty();
        if let Some(lease) = lease.filter(|_| has_work) {
            writer::write_packs(vault, (&lease, &Index::default()), &|_| {}, |packs| {
                let unfetched = rewrite(vault, restore, &sorting.rewritten, packs, progress)?;
                if !unfetched.is_empty() {
                    sorting = self.leave(&index, &used, &sorting, &unfetched);
                }
                for (id, entries) in &sorting.kept {
                    let blobs = entries.iter().map(|&at| index.entries[at].blob).collect();
                    packs.keep(PackContents { id: *id, blobs })?;
                }
                Ok(())
            })?;
            remove(vault, &lease, &snapshots, &index, &sorting)?;
        }
        let partial = snapshots.iter().filter(|it| it.is_partial()).map(snapshot::Listed::id);
        sorting.outcome.kept_partial = partial.filter(|id| !self.ignoring.contains(id)).collect();
        Ok(sorting.outcome)
    }

    /// What it would free and send, if only the `used` entries of the index were needed.
    pub fn foresee(&self, index: &Index, used: &[bool]) -> worth::Gain {
        self.sort(index, used, &HashSet::new()).gain(index, None)
    }

    /// Sorts again, with the packs that could not be fetched left as they are.
    fn leave(
        &self,
        index: &Index,
        used: &[bool],
        before: &Sorting,
        unfetched: &[ObjectName],
    ) -> Sorting {
        let staying = before.kept.iter().map(|(name, _)| name).chain(unfetched);
        let mut sorting = self.sort(index, used, &staying.copied().collect());
        let (outcome, Outcome { deferred_bytes, room_lacking_bytes, .. }) =
            (&mut sorting.outcome, &before.outcome);
        outcome.out_of_reach_bytes = outcome.deferred_bytes - deferred_bytes;
        (outcome.deferred_bytes, outcome.room_lacking_bytes) =
            (*deferred_bytes, *room_lacking_bytes);
        sorting
    }

    /// Defers the rewriting that friends have no room for.
    fn fit(
        &self,
        tracker: &dyn Tracker,
        index: &Index,
        used: &[bool],
        all: Sorting,
        room: u64,
    ) -> Result<Sorting> {
        let needed =
            |blobs: &Vec<Blob>| blobs.iter().map(|blob| u64::from(blob.length)).sum::<u64>();
        if all.rewritten.values().map(needed).sum::<u64>() <= room {
            return Ok(all);
        }
        let dead: HashSet<_> = all.dead.iter().map(|pack| pack.name).collect();
        let packs: Vec<_> = index.packs.iter().filter(|pack| !dead.contains(&pack.name)).collect();
        let stripes = tracker.stripes(&packs.iter().map(|pack| pack.name).collect::<Vec<_>>())?;
        let candidates = packs.iter().zip(stripes).map(|(pack, stripe)| step::Pack {
            name: pack.name,
            stripe,
            len: pack.len,
            rewritten_len: all.rewritten.get(&pack.name).map(needed),
        });
        let step = step::within(room, candidates.collect());
        let mut sorting = self.sort(index, used, &step.deferred);
        sorting.outcome.room_lacking_bytes = step.room_lacking;
        Ok(sorting)
    }

    /// Which entries of the index some snapshot needs. It fails unless that is known for certain.
    fn used(
        &self,
        vault: &Vault,
        index: &Index,
        snapshots: &[snapshot::Listed],
    ) -> Result<Vec<bool>> {
        let mut used = vec![false; index.entries.len()];
        let mut trees = TreeReader::new(vault, index);
        let mut incomplete = Vec::new();
        for listed in snapshots.iter().filter(|listed| !self.ignoring.contains(&listed.id())) {
            let root = listed.snapshot.as_ref().map(|snapshot| snapshot.tree);
            if !root.map_or(Ok(false), |root| trees.is_whole(root, &mut |at| used[at] = true))? {
                incomplete.push(short(listed.id()));
            }
        }
        if !incomplete.is_empty() {
            bail!(Incomplete { undone: "pruned", snapshots: incomplete });
        }
        Ok(used)
    }

    fn sort(&self, index: &Index, used: &[bool], deferred: &HashSet<ObjectName>) -> Sorting {
        let mut sorting = Sorting::default();
        let Sorting { kept, rewritten, replaced, heirs, dead, unread, outcome } = &mut sorting;
        let mut homes = BTreeSet::new();
        for (pack, entries) in index.packs.iter().zip(index.by_pack()) {
            let blobs = |wanted: bool| {
                entries
                    .iter()
                    .filter(move |&&at| used[at] == wanted)
                    .map(|&at| index.entries[at].blob)
            };
            let unused: u64 = blobs(false).map(|blob| u64::from(blob.length)).sum();
            let is_wasteful = unused * 100 > pack.len.saturating_mul(self.unused_percent.into());
            let elsewhere = || {
                let copies = blobs(false).filter_map(|blob| index.position(blob.kind, blob.id));
                copies.filter(|&at| used[at]).map(|at| index.entries[at].pack as usize)
            };
            if pack.leased {
                kept.push((pack.name, entries));
            } else if blobs(true).next().is_none() {
                homes.extend(elsewhere());
                if elsewhere().next().is_some() {
                    replaced.push(*pack)
                } else {
                    dead.push(*pack)
                }
                outcome.packs_removed += 1;
                outcome.freed_bytes += pack.len;
            } else if is_wasteful && !deferred.contains(&pack.name) {
                homes.extend(elsewhere());
                rewritten.insert(pack.name, blobs(true).collect());
                replaced.push(*pack);
                outcome.packs_rewritten += 1;
                outcome.freed_bytes += unused;
            } else {
                if is_wasteful {
                    outcome.deferred_bytes += unused
                } else {
                    outcome.unused_bytes += unused
                }
                kept.push((pack.name, entries));
            }
        }
        heirs.extend(
            homes
                .into_iter()
                .map(|at| index.packs[at])
                .filter(|it| !rewritten.contains_key(&it.name)),
        );
        for pack in index.other_packs.values().filter(|pack| !pack.leased) {
            if pack.lost || !index.unreadable.is_empty() {
                unread.push(*pack)
            } else {
                dead.push(*pack)
            }
            outcome.packs_removed += 1;
            outcome.freed_bytes += pack.len;
        }
        sorting
    }
}

/// Removes the old indexes, and the packs that go.
fn remove(
    vault: &Vault,
    lease: &Lease,
    seen: &[snapshot::Listed],
    index: &Index,
    sorting: &Sorting,
) -> Result<()> {
    let Sorting { replaced, heirs, dead, unread, .. } = sorting;
    let Some(tracker) = vault.store.tracker() else {
        let ids = |kind| move |it: &ObjectInfo| ObjectId { kind, name: it.name };
        let packs = [replaced, unread, dead].into_iter().flatten().map(ids(Kind::Pack));
        return vault
            .store
            .remove(&index.objects.iter().map(ids(Kind::Index)).chain(packs).collect::<Vec<_>>());
    };
    let stamp = |it: &ObjectInfo| it.stamp;
    tracker.replace(Replacement {
        lease: lease.stamp(),
        seen: seen.iter().map(snapshot::Listed::id).collect(),
        // No index lists the rest, so the next prune finds them.
        dead: dead.iter().take(STAMPS_MAX / 2).map(stamp).collect(),
        replaced: [replaced, unread, &index.objects].into_iter().flatten().map(stamp).collect(),
        by: lease.stored().with(&heirs.iter().map(stamp).collect::<Vec<_>>()),
        unread: unread.iter().map(stamp).collect(),
    })
}

/// Copies the given blobs of each pack into new packs, checking each on the way. Gives the packs that
/// could not be had.
fn rewrite(
    vault: &Vault,
    restore: RestoreId,
    blobs: &BTreeMap<ObjectName, Vec<Blob>>,
    packs: &PackWriter<'_>,
    progress: &dyn Progress,
) -> Result<Vec<ObjectName>> {
    if blobs.is_empty() {
        return Ok(Vec::new());
    }
    progress.set_total(blobs.values().flatten().map(|blob| u64::from(blob.length)).sum());

    let names: Vec<_> = blobs.keys().copied().collect();
    let read = |name| {
        let (mut bytes, mut opener) = (Vec::new(), Opener::new(&vault.cipher));
        vault.store.get(ObjectId { kind: Kind::Pack, name }, 0, None, &mut bytes)?;
        for blob in &blobs[&name] {
            let sealed = bytes.get(blob.offset as usize..blob.end() as usize).unwrap_or_default();
            let checked = opener.open(blob, &mut sealed.to_vec(), blob.offset.into()).map(drop);
            checked.context("nothing was pruned; run `porch check --read-data`")?;
            packs.add(*blob, sealed)?;
            progress.add(blob.length.into());
        }
        Ok(())
    };
    match vault.store.tracker() {
        Some(tracker) => tracker.read_in_reach(restore, &names, &read),
        None => vault.store.read_packs(restore, &names, 1, &read),
    }
}
