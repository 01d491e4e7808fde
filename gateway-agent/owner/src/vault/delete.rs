//! Deleting objects, which only moves them to the trash, and undoing that.

use anyhow::{Result, bail};
use porch_core::ids::{Kind, ObjectId, PublicKey};
use porch_host::{clock::Now, transfer::refuse};
use porch_wire::{lan::Replacement, refusal::Reason};
use rusqlite::Connection;

use crate::{
    state::Owner,
    tables::{
        marks::{self, Forgotten},
        needs,
        objects::{self, Kept, Object},
        review,
        standing::Survey,
        trash, upload,
    },
};

/// Who removes objects.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Remover {
    /// A device's own keep rules.
    Rules(PublicKey),
    /// A device, beyond those.
    Device(PublicKey),
    /// A device that has taken its history to another vault.
    Moving(PublicKey),
    /// Its rules are unknown, so only the wiping of a whole vault is news.
    Restic,
    Operator,
}

impl Remover {
    /// A device that a person has told to remove them.
    pub fn by_hand(owner: &Owner, device: PublicKey) -> Self {
        if owner.host.devices().has_heir(device) {
            Self::Moving(device)
        } else {
            Self::Device(device)
        }
    }
}

/// A wipe by restic takes one request for each snapshot, within this time.
const WIPE_SECONDS: u64 = 3600;

/// Moves objects to the trash, all or none. A snapshot that needed one needs all that is live instead.
pub fn remove(owner: &Owner, vault: &str, ids: &[ObjectId], by: Remover) -> Result<()> {
    owner.intake.note_change();
    // The packs that restic has just stored were those of a prune.
    owner.intake.end_handover(&(vault.to_owned(), None));
    let is_news = owner.host.write(|db, now| {
        let mut live = Vec::new();
        for id in ids {
            if id.kind == Kind::Config {
                bail!(refuse(Reason::Denied, "a vault's config cannot be deleted"));
            }
            live.extend(objects::find(db, vault, *id)?.filter(|object| !object.trashed));
        }
        if matches!(by, Remover::Rules(_)) {
            let (held, labels) = (marks::held(db)?, marks::labels(db)?);
            let is_pinned = |name| labels.get(&name).is_some_and(|it| it.is_pinned);
            live.retain(|it| !held.contains_key(&it.id.name) && !is_pinned(it.id.name));
        }
        trash::remove(db, &live, Kept::Unexplained, now)?;
        live.retain(|object| object.id.kind == Kind::Snapshot);
        mark_forgotten(db, vault, live, by, now)
    })?;
    if is_news {
        owner.note_news();
    }
    Ok(())
}

/// Marks those of the snapshots just removed that a person must hear of, and tells if there are any.
fn mark_forgotten(
    db: &Connection,
    vault: &str,
    mut removed: Vec<Object>,
    by: Remover,
    now: Now,
) -> Result<bool> {
    if removed.is_empty() {
        return Ok(false);
    }
    let (partial, mut all) = (upload::partial(db)?, objects::snapshots(db)?);
    let is_backup = |it: &Object| it.vault == vault && !partial.contains(&it.id.name);
    all.retain(|it| is_backup(it) && !it.trashed);
    marks::attribute(db, &mut all)?;
    marks::attribute(db, &mut removed)?;
    let was_last = |it: &Object| all.iter().all(|left| left.device != it.device);
    let device = match by {
        Remover::Operator => return Ok(false),
        Remover::Device(device) => Some(device),
        Remover::Moving(device) => {
            removed.retain(|it| it.device != Some(device));
            Some(device)
        }
        // No rule takes the last, whatever a device says.
        Remover::Rules(device) => {
            removed.retain(was_last);
            Some(device)
        }
        Remover::Restic if all.is_empty() => {
            removed = trash::since(db, now.unix.saturating_sub(WIPE_SECONDS))?;
            None
        }
        Remover::Restic => return Ok(false),
    };
    removed.retain(|it| it.id.kind == Kind::Snapshot && is_backup(it));
    removed.iter().try_for_each(|it| marks::set_forgotten(db, it.id.name, device, now.stamp))?;
    Ok(!removed.is_empty())
}

/// A device, or the restic clients of a vault.
pub type Forgetter<'a> = (&'a str, Option<PublicKey>);

fn forgotten_by(db: &Connection, (vault, device): Forgetter<'_>) -> Result<Vec<Forgotten>> {
    let mut forgotten = marks::forgotten(db)?;
    forgotten.retain(|it| it.by == device && (device.is_some() || it.snapshot.vault == vault));
    Ok(forgotten)
}

/// The Unix time of the first that it forgot beyond its keep rules, of those still in the trash.
pub fn forgetting_began(owner: &Owner, by: Forgetter<'_>) -> Result<Option<u64>> {
    Ok(owner.host.read(|db| forgotten_by(db, by))?.iter().map(|it| it.unix).min())
}

/// Takes a person's word that this was meant, and tells of how many snapshots.
pub fn accept_forgetting(owner: &Owner, by: Forgetter<'_>) -> Result<u64> {
    let accepted = owner.host.write(|db, now| {
        let forgotten = forgotten_by(db, by)?;
        forgotten
            .iter()
            .try_for_each(|it| marks::clear_forgotten(db, it.snapshot.id.name, now.stamp))?;
        Ok(forgotten.len() as u64)
    })?;
    owner.note_news();
    Ok(accepted)
}

/// Ends a device's prune.
pub fn replace(owner: &Owner, vault: &str, step: &Replacement) -> Result<()> {
    owner.intake.note_change();
    owner.host.write(|db, now| needs::replace(db, vault, step, now))
}

/// Brings back all that went to the trash at or after `unix`, and tells how many snapshots. Each
/// brings what it needs. One that a former gateway purged comes only if it is whole, or `with_broken`.
pub fn undelete(owner: &Owner, unix: u64, with_broken: bool) -> Result<u64> {
    owner.note_news();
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
        for snapshot in back.iter().filter(is_snapshot) {
            trash::revive(db, snapshot, now)?;
            marks::clear_forgotten(db, snapshot.id.name, now.stamp)?;
        }
        review::run(db, now).map(|()| back.iter().filter(is_snapshot).count() as u64)
    })
}

/// Moves to the trash the snapshots that `device` stored at or after `unix` by the gateway's clock,
/// whatever dates they claim, and tells how many.
pub fn disown(owner: &Owner, device: PublicKey, unix: u64) -> Result<u64> {
    owner.host.write(|db, now| {
        let snapshots = trash::snapshots_from(db, &super::of(owner, device), device, unix)?;
        trash::remove(db, &snapshots, Kept::No, now).map(|()| snapshots.len() as u64)
    })
}
