//! The judge's view of copies: restic would accept each after every single change, and each gets in step.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use porch_core::ids::{Kind, ObjectId};
use porch_owner::vault::OWN_VAULT;
use porch_owner::{report, vault::list};

use super::{Judge, Promise};
use crate::{
    home::Home,
    records::{self, Records},
    shelf::{DISK, LOCKED},
};

/// The objects in a home's buckets, once for each.
pub fn outside(home: &Home) -> Vec<ObjectId> {
    home.shelves.all().iter().filter(|it| it.number != DISK).flat_map(|it| it.objects()).collect()
}

impl Judge {
    pub(super) fn check_copies(&mut self, at: usize, home: &Home) -> Result<()> {
        let (records, file) = (&*home.records(), self.files.entry(at).or_default());
        for shelf in home.shelves.all() {
            let mut state = shelf.state.lock();
            if state.is_away {
                // It stops counting after a while.
                file.undisturbed.clear();
            }
            let (has, changes) = (
                self.copies.entry((at, shelf.number)).or_default(),
                std::mem::take(&mut state.changes),
            );
            for (number, &(object, is_added)) in changes.iter().enumerate() {
                if is_added {
                    has.insert(object)
                } else {
                    has.remove(&object)
                };
                // Deletions only make it worse, so the last of a run speaks for all.
                let is_last =
                    changes.get(number + 1).is_none_or(|next| next.1 || next.0.kind != object.kind);
                let suspects = if is_added {
                    vec![object]
                } else {
                    has.iter().copied().filter(|_| is_last).collect()
                };
                if let Some(details) = flaw(records, has, &suspects, file.has_lost_blocks) {
                    bail!(Promise::Kept.broken(
                        "restic accepts a copy at every moment",
                        format!("{details}, at {object} of {}", home.name)
                    ));
                }
            }
        }
        Ok(())
    }
}

/// What restic would find wrong with some indexes or snapshots. After a loss, the vault's own indexes
/// list packs that are nowhere.
fn flaw(
    records: &Records,
    has: &BTreeSet<ObjectId>,
    suspects: &[ObjectId],
    has_lost: bool,
) -> Option<String> {
    let has_pack = |name: &&_| has.contains(&ObjectId { kind: Kind::Pack, name: **name });
    let of_kind = |kind| suspects.iter().filter(move |it| it.kind == kind);
    for index in of_kind(Kind::Index).filter(|_| !has_lost) {
        if let Some(pack) = records.indexes[&index.name].iter().find(|it| !has_pack(it)) {
            return Some(format!("{index} lists the pack {pack:.8}, which is not there"));
        }
    }
    of_kind(Kind::Snapshot).next()?;
    let listed =
        has.iter().filter(|it| it.kind == Kind::Index).flat_map(|it| &records.indexes[&it.name]);
    let blobs: BTreeSet<_> =
        listed.filter(has_pack).flat_map(|pack| &records.packs[pack]).collect();
    let mut snapshots = of_kind(Kind::Snapshot);
    snapshots
        .find(|it| records.snapshots[&it.name].needs().any(|blob| !blobs.contains(&blob)))
        .map(|it| format!("{it} lacks a blob"))
}

/// After a calm every copy has each whole snapshot, and after a rest nothing that was purged.
pub fn check_in_step(home: &Home, is_rested: bool) -> Result<()> {
    let Some(gateway) =
        home.gateway.as_ref().filter(|it| it.host.is_recovered() && it.circle.shut_out().is_none())
    else {
        return Ok(());
    };
    for shelf in home.shelves.all() {
        let (has, owner) = (BTreeSet::from_iter(shelf.objects()), &gateway.owner);
        let statuses = porch_owner::copies::statuses(owner)?;
        let says = |what: String| {
            format!("{what} in copy {} of {}, which says: {statuses:?}", shelf.number, home.name)
        };
        let mut whole =
            report::snapshots(owner, OWN_VAULT)?.into_iter().filter(|it| !it.may_be_incomplete);
        if let Some(lacking) =
            whole.find(|it| !has.contains(&ObjectId { kind: Kind::Snapshot, name: it.name }))
            && statuses.iter().all(|it| it.why.is_none())
        {
            bail!(
                Promise::Moving
                    .broken("a copy gets in step", says(format!("{:.8} is not", lacking.name)))
            );
        }
        let known =
            [records::all(owner, Kind::Pack)?, list::trashed(owner, OWN_VAULT, Kind::Pack, None)?]
                .concat();
        let is_purged = |it: &&ObjectId| {
            it.kind == Kind::Pack && known.iter().all(|known| known.name != it.name)
        };
        // An index that the trash keeps until its replacement is safe may list it.
        let may_go = list::trashed(owner, OWN_VAULT, Kind::Index, None)?.is_empty();
        if let Some(pack) =
            has.iter().find(is_purged).filter(|_| is_rested && may_go && shelf.number != LOCKED)
        {
            bail!(
                Promise::Thrifty
                    .broken("what is purged leaves a copy", says(format!("{pack} is still")))
            );
        }
    }
    Ok(())
}
