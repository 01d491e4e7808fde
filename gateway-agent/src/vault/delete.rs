//! Deleting objects, which only moves them to the trash, and undoing that.

use anyhow::{Result, bail};
use porch_core::{
    ids::{Kind, ObjectId, PublicKey},
    manifest::Fate,
};
use porch_wire::{lan::Basis, refusal::Reason};
use rusqlite::Connection;

use crate::{
    base::transfer::refuse,
    catalogue::{
        objects::{self, Object},
        trash,
    },
    gateway::Gateway,
};

/// Moves objects to the trash, all or none. With a basis, only if no snapshot came since then.
pub fn remove(
    gateway: &Gateway,
    vault: &str,
    ids: &[ObjectId],
    basis: Option<Basis>,
) -> Result<()> {
    gateway.intake.note_change();
    gateway.write(|db, now| {
        if basis.is_some_and(|basis| {
            objects::basis(db, vault).ok().map(|now| now.commits) != Some(basis.commits)
        }) {
            bail!(refuse(Reason::Stale, "a snapshot arrived during this prune; run it again"));
        }
        for id in ids {
            if id.kind == Kind::Config {
                bail!(refuse(Reason::Denied, "a vault's config cannot be deleted"));
            }
            if let Some(object) = objects::find(db, vault, *id)?.filter(|object| !object.trashed) {
                trash::decide(db, &object, Fate::Trashed, now)?;
            }
        }
        Ok(())
    })
}

/// Brings back all that went to the trash at or after `unix`, and tells how many snapshots.
///
/// It is all or nothing for a span of time, because a snapshot is whole only with the packs that
/// were deleted after it.
pub fn undelete(gateway: &Gateway, unix: u64) -> Result<u64> {
    decide_all(gateway, Fate::Live, |db| trash::since(db, unix))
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
        Ok(snapshots)
    })
}
