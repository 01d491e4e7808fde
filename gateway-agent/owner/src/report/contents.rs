//! Every snapshot, and those in the trash.

use anyhow::Result;
use porch_control::contents::{Contents, Snapshot};
use porch_core::vaults::is_restics;

use super::{claims::best_claim, lists};
use crate::{
    state::Owner,
    tables::{objects::Object, standing::Standings, trash, upload},
};

/// The snapshots of all vaults.
pub fn of(owner: &Owner) -> Result<Contents> {
    let (devices, partial) = (owner.host.devices().all(), owner.host.read(upload::partial)?);
    let describe = |object: &Object| {
        let source = match object.device.and_then(|key| devices.get(&key)) {
            Some(device) => device.name.clone(),
            None if !is_restics(&object.vault) => "a former device".to_owned(),
            None => format!("{} (restic)", object.vault),
        };
        Snapshot {
            id: object.id.name,
            source,
            stored: object.stored,
            is_partial: partial.contains(&object.id.name),
        }
    };
    owner.host.read(|db| {
        let (best, kept) = (best_claim(owner, db)?, Standings::of_all(db)?.all.into_iter().rev());
        let trashed = trash::snapshots(db)?.into_iter();
        Ok(Contents {
            kept: kept
                .map(|it| (describe(&it.snapshot), lists::verdict(&it.state, best)))
                .collect(),
            trashed: trashed.map(|(object, deleted)| (describe(&object), deleted)).collect(),
        })
    })
}
