//! Deleting objects, which only moves them to the trash, and undoing that.

use anyhow::{Result, bail};
use porch_core::ids::{Kind, ObjectId, PublicKey};
use porch_host::transfer::refuse;
use porch_wire::{lan::Replacement, refusal::Reason};

use crate::{
    state::Owner,
    tables::{
        needs,
        objects::{self, Kept, Object},
        review,
        standing::Survey,
        trash,
    },
};

/// Moves objects to the trash, all or none. A snapshot that needed one needs all that is live instead.
pub fn remove(owner: &Owner, vault: &str, ids: &[ObjectId]) -> Result<()> {
    owner.intake.note_change();
    // The packs that restic has just stored were those of a prune.
    owner.intake.end_handover(&(vault.to_owned(), None));
    owner.host.write(|db, now| {
        let mut live = Vec::new();
        for id in ids {
            if id.kind == Kind::Config {
                bail!(refuse(Reason::Denied, "a vault's config cannot be deleted"));
            }
            live.extend(objects::find(db, vault, *id)?.filter(|object| !object.trashed));
        }
        trash::remove(db, &live, Kept::Unexplained, now)
    })
}

/// Ends a device's prune.
pub fn replace(owner: &Owner, step: &Replacement) -> Result<()> {
    owner.intake.note_change();
    owner.host.write(|db, now| needs::replace(db, step, now))
}

/// Brings back all that went to the trash at or after `unix`, and tells how many snapshots. Each
/// brings what it needs. One that a former gateway purged comes only if it is whole, or `with_broken`.
pub fn undelete(owner: &Owner, unix: u64, with_broken: bool) -> Result<u64> {
    owner.host.write(|db, now| {
        let (mut survey, mut back) = (Survey::of(db)?, Vec::new());
        for object in trash::since(db, unix)? {
            if object.id.kind == Kind::Snapshot && object.is_purged && !with_broken {
                let record = survey.sets.read(db, object.stamp)?;
                if record.is_none_or(|record| survey.better(&record).1.is_none()) {
                    continue;
                }
            }
            back.push(object);
        }
        let is_snapshot = |object: &&Object| object.id.kind == Kind::Snapshot;
        back.iter().filter(|it| !is_snapshot(it)).try_for_each(|it| trash::revive(db, it, now))?;
        needs::distrust_removal(db, &back, now)?;
        back.iter().filter(is_snapshot).try_for_each(|it| trash::revive(db, it, now))?;
        review::run(db, now).map(|()| back.iter().filter(is_snapshot).count() as u64)
    })
}

/// Moves to the trash the snapshots that `device` stored at or after `unix` by the gateway's clock,
/// whatever dates they claim, and tells how many.
pub fn disown(owner: &Owner, device: PublicKey, unix: u64) -> Result<u64> {
    owner.host.write(|db, now| {
        let snapshots = trash::snapshots_from(db, device, unix)?;
        trash::remove(db, &snapshots, Kept::No, now).map(|()| snapshots.len() as u64)
    })
}
