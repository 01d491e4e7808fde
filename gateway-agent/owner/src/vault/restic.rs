//! What the operator and restic can do to a restic vault as a whole.

use anyhow::{Result, ensure};
use porch_core::{
    ids::{Kind, ObjectId},
    manifest::Fate,
    vaults::is_restics,
};
use rusqlite::Connection;

use super::{Object, delete, list};
use crate::{
    state::Owner,
    tables::{
        gaps, locks, losses, needs, notes,
        objects::{self, Kept},
        restic, review, trash,
    },
};

/// What a vault holds, the trash aside.
#[derive(Debug, Clone, Copy)]
pub struct Contents {
    pub objects: u64,
    pub snapshots: u64,
    pub bytes: u64,
}

/// The names of restic's vaults, but for those that were deleted.
pub fn vaults(owner: &Owner) -> Result<Vec<String>> {
    owner.host.read(|db| {
        let mut names = Vec::new();
        for vault in objects::vaults(db)?.into_iter().filter(|vault| is_restics(vault)) {
            if !restic::is_deleted(db, &vault)? || restic::sum_up(db, &vault)?.0 > 0 {
                names.push(vault);
            }
        }
        Ok(names)
    })
}

/// Sums a vault up.
pub fn contents(owner: &Owner, vault: &str) -> Result<Contents> {
    let (objects, snapshots, bytes) = owner.host.read(|db| restic::sum_up(db, vault))?;
    Ok(Contents { objects, snapshots, bytes })
}

/// Whether a vault of this name was deleted. The name is then never used again, since a recovery
/// could find parts of the old repository at friends' homes and mix them with the new one.
pub fn is_deleted(owner: &Owner, vault: &str) -> Result<bool> {
    owner.host.read(|db| restic::is_deleted(db, vault))
}

/// Moves all of a vault to the trash.
pub fn delete(owner: &Owner, vault: &str) -> Result<()> {
    ensure!(is_restics(vault), "a vault of this home's devices cannot be deleted");
    super::check_informed(owner, "a vault cannot be deleted")?;
    owner.intake.note_change();
    owner.host.write(|db, now| {
        for kind in Kind::ALL {
            while let page @ [_, ..] = &restic::live(db, vault, kind)?[..] {
                trash::remove(db, page, Kept::ByLive, now)?;
            }
        }
        // Notes leave in the order of their stamps, so no recovery finds a snapshot without its packs.
        review::run(db, owner.host.now())?;
        locks::list(db, vault)?.iter().try_for_each(|(name, _)| locks::remove(db, vault, *name))
    })
}

/// Gives up what is lost of a vault: trashes its lost objects, and tells how many they were.
pub fn drop_lost(owner: &Owner, vault: &str) -> Result<u64> {
    let mut dropped = 0;
    for kind in [Kind::Pack, Kind::Index, Kind::Snapshot] {
        let mut after = None;
        while let page @ [.., last] = &list::page(owner, vault, kind, after)?[..] {
            after = Some(last.name);
            let lost = page.iter().filter(|object| object.lost);
            let lost: Vec<_> = lost.map(|object| ObjectId { kind, name: object.name }).collect();
            delete::remove(owner, vault, &lost, delete::Remover::Operator)?;
            dropped += lost.len() as u64;
        }
    }
    owner.host.write(|db, now| {
        losses::note(db, now)?;
        needs::replace_unexplained(db, now)?;
        gaps::give_up(db, vault, now.stamp)
    })?;
    Ok(dropped)
}

/// The config that a vault's clients get.
pub fn config(owner: &Owner, vault: &str) -> Result<Option<Object>> {
    owner.host.read(|db| restic::config(db, vault))
}

/// Makes `chosen` the vault's config, by trashing every other that was stored in place of the first.
/// Tells whether there was one.
pub fn choose_config(owner: &Owner, vault: &str, chosen: ObjectId) -> Result<bool> {
    owner.host.write(|db, now| {
        let mut others = restic::later_configs(db, vault)?;
        others.retain(|other| other.id != chosen);
        trash::remove(db, &others, Kept::No, now).map(|()| !others.is_empty())
    })
}

/// Brings back the keys and later configs that went to the trash at or after `unix`: all of them, or
/// only those without which their vault does not open. Gives the vault of each that stays.
pub fn undelete_keys(owner: &Owner, unix: u64, all: bool) -> Result<Vec<String>> {
    owner.host.write(|db, now| {
        let mut retired = restic::retired(db, unix)?;
        retired.sort_by(|a, b| a.vault.cmp(&b.vault));
        let mut staying = Vec::new();
        for of_vault in retired.chunk_by(|a, b| a.vault == b.vault) {
            let needed = if all { Vec::new() } else { last_to_go(db, of_vault)? };
            for object in of_vault {
                match all || needed.contains(&object.row) {
                    true => trash::decide(db, object, Fate::Live, now)?,
                    false => staying.push(object.vault.clone()),
                }
            }
        }
        Ok(staying)
    })
}

/// If a vault has no key left, the rows of those of its `retired` that went last.
fn last_to_go(db: &Connection, retired: &[Object]) -> Result<Vec<i64>> {
    let Some(Object { vault, .. }) = retired.first() else { return Ok(Vec::new()) };
    if restic::is_deleted(db, vault)? || !restic::live(db, vault, Kind::Key)?.is_empty() {
        return Ok(Vec::new());
    }
    let when = |object: &Object| Ok((notes::fate(db, vault, object.id)?.1, object.row));
    let mut gone = retired.iter().map(when).collect::<Result<Vec<_>>>()?;
    let last = gone.iter().map(|(stamp, _)| *stamp).max();
    gone.retain(|(stamp, _)| Some(*stamp) == last);
    Ok(gone.into_iter().map(|(_, row)| row).collect())
}
