//! What a device asks about its restores.

use std::time::Duration;

use anyhow::Result;
use porch_core::ids::{ObjectName, PublicKey, RestoreId};
use porch_host::{Host, transfer::refuse};
use porch_wire::{lan::Progress, refusal::Reason};
use rusqlite::Connection;

use super::progress;
use crate::{state::Owner, tables::restores};

/// How long a question about a restore is held back in the hope that a pack becomes ready.
const PROGRESS_PATIENCE: Duration = Duration::from_secs(2);

/// Adds packs to a restore, starting it if need be.
pub fn want(
    owner: &Owner,
    device: PublicKey,
    restore: RestoreId,
    packs: &[ObjectName],
) -> Result<()> {
    let vault = owner.host.devices().vault(device);
    let row = owner
        .host
        .write(|db, now| restores::want(db, (device, vault.as_str()), restore, packs, now))?;
    owner.demand.note_asked(row);
    Ok(())
}

/// How far a restore has come: at once if a pack is ready, otherwise within a few seconds.
pub async fn progress_of(owner: &Owner, device: PublicKey, restore: RestoreId) -> Result<Progress> {
    let row =
        owner.host.write_unsynced(|db| restores::touch(db, device, restore, owner.host.hour()))?;
    let row =
        row.ok_or_else(|| refuse(Reason::NotFound, "the gateway does not know this restore"))?;
    owner.demand.note_asked(row);
    let has_news = |progress: &Progress| {
        progress.remaining == 0 || progress.ready.len() + progress.lost.len() > 0
    };
    let news = owner.host.until(|| Ok(Some(progress::of(owner, row)?).filter(has_news)));
    tokio::time::timeout(PROGRESS_PATIENCE, news).await.unwrap_or_else(|_| progress::of(owner, row))
}

/// Takes packs out of a restore.
pub fn release(
    owner: &Owner,
    device: PublicKey,
    restore: RestoreId,
    packs: &[ObjectName],
) -> Result<()> {
    edit(&owner.host, device, restore, |db, row| restores::release(db, row, packs))
}

/// Forgets a restore.
pub fn end(owner: &Owner, device: PublicKey, restore: RestoreId) -> Result<()> {
    edit(&owner.host, device, restore, restores::end)
}

/// Forgets every restore, and tells how many.
pub fn cancel_all(owner: &Owner) -> Result<u64> {
    Ok(owner.host.write(|db, now| restores::end_older_than(db, now.hour + 1))? as u64)
}

fn edit(
    host: &Host,
    device: PublicKey,
    restore: RestoreId,
    edit: impl FnOnce(&Connection, i64) -> Result<()>,
) -> Result<()> {
    let hour = host.hour();
    host.write_unsynced(|db| {
        restores::touch(db, device, restore, hour)?.map(|row| edit(db, row)).transpose()
    })?;
    host.wake();
    Ok(())
}
