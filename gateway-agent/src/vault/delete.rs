//! Deleting objects, which only moves them to the trash, and undoing that.

use anyhow::{Result, bail};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey, Stamp},
    manifest::Fate,
};
use porch_wire::{lan::Basis, refusal::Reason};
use rusqlite::Connection;

use crate::{
    base::transfer::refuse,
    catalogue::{
        objects::{self, OWN_VAULT, Object},
        parking, stripes,
        trash::{self, Removal},
    },
    gateway::Gateway,
};

/// Moves objects to the trash, all or none. With a basis, only if no snapshot came since then.
pub fn remove(
    gateway: &Gateway,
    vault: &str,
    ids: &[ObjectId],
    basis: Option<Basis>,
    removal: Removal,
) -> Result<()> {
    gateway.intake.note_change();
    gateway.write(|db, now| {
        if basis.is_some_and(|basis| {
            objects::basis(db, vault).ok().map(|now| now.commits) != Some(basis.commits)
        }) {
            bail!(refuse(Reason::Stale, "a snapshot arrived during this prune; run it again"));
        }
        let mut live = Vec::new();
        for id in ids {
            if id.kind == Kind::Config {
                bail!(refuse(Reason::Denied, "a vault's config cannot be deleted"));
            }
            live.extend(objects::find(db, vault, *id)?.filter(|object| !object.trashed));
        }
        trash::remove(db, &live, removal, now)
    })
}

/// Takes a device's word that snapshots are whole, unless packs went away since its basis.
pub fn vouch(gateway: &Gateway, snapshots: &[ObjectName], basis: Basis) -> Result<()> {
    gateway.write(|db, now| {
        stripes::note_losses(db, now)?;
        if objects::basis(db, OWN_VAULT)?.removals != basis.removals {
            bail!(refuse(Reason::Stale, "packs went away while the snapshots were checked"));
        }
        snapshots.iter().try_for_each(|snapshot| objects::vouch(db, *snapshot, now.stamp))
    })
}

/// Brings back all that went to the trash at or after `unix`, and tells how many snapshots.
///
/// It is all or nothing for a span of time, because a snapshot is whole only with the packs that
/// were deleted after it. What a former gateway purged comes too if it is certain to be whole, or
/// `with_doubtful`.
pub fn undelete(gateway: &Gateway, unix: u64, with_doubtful: bool) -> Result<u64> {
    let mut purged_after = gateway.read(trash::gone_until)?;
    if with_doubtful {
        gateway.write(|db, _| {
            trash::purged_snapshots(db, purged_after)?
                .into_iter()
                .try_for_each(|row| objects::doubt(db, row))
        })?;
        purged_after = Stamp::default();
    }
    decide_all(gateway, Fate::Live, |db| trash::since(db, unix, purged_after))
}

/// Moves to the trash the snapshots that `device` stored at or after `unix` by the gateway's clock,
/// whatever dates they claim, and tells how many.
pub fn disown(gateway: &Gateway, device: PublicKey, unix: u64) -> Result<u64> {
    decide_all(gateway, Fate::Trashed, |db| trash::snapshots_from(db, device, unix))
}

fn decide_all(
    gateway: &Gateway,
    fate: Fate,
    page: impl Fn(&Connection) -> Result<Vec<Object>>,
) -> Result<u64> {
    gateway.write(|db, now| {
        let mut snapshots = 0;
        while let objects @ [_, ..] = &page(db)?[..] {
            for object in objects {
                trash::decide(db, object, fate, now)?;
                snapshots += u64::from(object.id.kind == Kind::Snapshot);
            }
        }
        parking::review(db, now).map(|()| snapshots)
    })
}
