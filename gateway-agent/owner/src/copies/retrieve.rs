//! The worker that takes from the copies what friends have lost, so that it is sealed and sent again.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_circle::uplink;
use porch_host::{disk::blocking, worker::Worker};

use crate::{
    state::Owner,
    tables::objects::{self, Object},
    vault::{self, copied},
};

/// Takes objects back.
pub struct Retriever;

impl Worker for Retriever {
    type Role = Owner;
    const NAME: &'static str = "taking lost data from a copy";
    const PAUSE: Duration = Duration::from_millis(500);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        // Friends that a recovery has not heard may have it all.
        if owner.copies.all().is_empty()
            || !owner.host.is_recovered()
            || !owner.circle.unheard().is_empty()
        {
            return Ok(());
        }
        for object in owner.host.read(objects::only_in_copies)? {
            if owner.host.read(|db| objects::is_in_stripes(db, object.row, object.len, None))? {
                continue;
            }
            if !object.loose && (uplink::is_paused(&owner.circle) || !has_room(owner, &object)?) {
                break;
            }
            take_back(owner, &object).await?;
        }
        Ok(())
    }
}

/// Half of the buffer is left for new backups. What does not fit is read from its copy when it is needed.
fn has_room(owner: &Owner, object: &Object) -> Result<bool> {
    let (buffered, share) = (vault::buffered_bytes(owner)?, vault::backups_share(owner)?);
    let fits = buffered == 0 || buffered + object.len <= share / 2;
    Ok(fits && 2 * object.len <= blocking(|| owner.host.storage().room())?)
}

async fn take_back(owner: &Owner, object: &Object) -> Result<()> {
    let mut draft = None;
    if !object.loose {
        let Some(fetched) = copied::fetch(owner, object).await? else { return Ok(()) };
        blocking(|| fetched.sync())?;
        draft = Some(fetched);
    }
    owner.intake.note_change();
    owner.host.write_with_file(|db, _| {
        let Some(current) =
            objects::get(db, object.row)?.filter(|it| it.sealed && (it.loose || draft.is_some()))
        else {
            return Ok(());
        };
        let path = owner.files.object_path(&object.vault, object.id);
        draft
            .map(|draft| draft.commit(&path).and_then(|()| owner.files.trust(&path)))
            .transpose()?;
        objects::unseal(db, &current)
    })
}
