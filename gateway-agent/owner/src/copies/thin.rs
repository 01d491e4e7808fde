//! Deleting from a copy what the vaults have purged: snapshots, then indexes, then packs.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::ids::Kind;
use rusqlite::Connection;

use crate::{
    state::{Owner, copies::Tended},
    tables::{copies, restic},
    vault::{self, copied},
};

/// Deletes all that can go. It stops at the first that cannot be deleted.
pub async fn run(owner: &Owner, tended: &Tended) -> Result<()> {
    if vault::unknown_to(owner).is_some() {
        return Ok(());
    }
    for kind in Kind::ALL.into_iter().rev() {
        let mut may_go = BTreeMap::new();
        for key in owner.host.read(|db| copies::purged(db, tended.copy.id, kind))? {
            if !may_go.contains_key(&key.0) {
                may_go.insert(
                    key.0.clone(),
                    owner.host.read(|db| can_spare(db, tended, &key.0, kind))?,
                );
            }
            if may_go[&key.0] {
                tended.news.lock().state = porch_control::status::CopyState::Copying;
                tended.place()?.remove(&copied::path(&key)).await?;
                owner.host.write_unsynced(|db| copies::forget(db, tended.copy.id, &key))?;
            }
        }
    }
    Ok(())
}

/// Whether a copy can do without the purged objects of one kind in a vault.
fn can_spare(db: &Connection, tended: &Tended, vault: &str, kind: Kind) -> Result<bool> {
    let (has_data, has_key) = copies::has_data_and_key(db, tended.copy.id, vault)?;
    let is_ended = !has_data && restic::config(db, vault)?.is_none();
    Ok(match kind {
        Kind::Snapshot => true,
        // The replacements come before the removal.
        Kind::Index | Kind::Pack => copies::behind(db, tended.copy.id, vault, false)?.is_empty(),
        Kind::Key => has_key || is_ended,
        Kind::Config => is_ended,
    })
}
