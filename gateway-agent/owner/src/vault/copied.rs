//! Reading an object back from a copy. One that does not match its name stops counting there.

use std::{fs::File, io::Write, sync::Arc, time::Duration};

use anyhow::Result;
use futures::TryStreamExt;
use porch_core::ids::Hash;
use porch_host::{disk::blocking, transfer::refuse};
use porch_store::durable::Draft;
use porch_wire::refusal::Reason;
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use crate::{
    state::{Owner, copies::Tended},
    tables::{
        copies::{self, Key},
        objects::{self, OWN_VAULT, Object},
    },
};

/// Where the vaults of restic's clients lie in a copy. The home's own is at its top.
pub const VAULTS: &str = "vaults";
const RECENT_MAX: usize = 8;
const RECENT_FOR: Duration = Duration::from_secs(60);

/// Where an object lies in a copy.
pub fn path((vault, id): &Key) -> String {
    if vault == OWN_VAULT { id.path() } else { format!("{VAULTS}/{vault}/{}", id.path()) }
}

/// Gives an object's bytes to `take`, and tells whether they were sound.
pub async fn read_back(
    owner: &Owner,
    tended: &Tended,
    object: &Object,
    mut take: impl FnMut(&[u8]) -> Result<()>,
) -> Result<bool> {
    let (key, mut hasher, mut len) = (copies::key(object), Sha256::new(), 0);
    let mut chunks = tended.place()?.get(&path(&key), None).await?;
    while let Some(chunks) = chunks.as_mut().filter(|_| len <= object.len)
        && let Some(chunk) = chunks.try_next().await?
    {
        hasher.update(&chunk);
        len += chunk.len() as u64;
        take(&chunk)?;
    }
    let (wanted, found) =
        (owner.host.read(|db| objects::hash(db, object))?, Hash(hasher.finalize().into()));
    if len == object.len && wanted.is_none_or(|it| it == found) {
        owner.host.write_unsynced(|db| {
            copies::set_checked(db, tended.copy.id, object.row, owner.host.hour())
        })?;
        return Ok(true);
    }
    tracing::error!("{} is damaged or missing in the copy {}", object.id, tended.name);
    owner.host.write(|db, _| {
        copies::condemn(db, tended.copy.id, &key)?;
        copies::mark_whole(db, tended.copy.id, &object.vault).map(|_| false)
    })
}

/// A checked file of an object, from the nearest copy that has a sound one. `None` if none has.
pub async fn fetch(owner: &Owner, object: &Object) -> Result<Option<Draft>> {
    let mut failure = None;
    for (id, ..) in
        owner.host.read(|db| copies::holding(db, object.row))?.into_iter().filter(|it| it.1)
    {
        let Some(tended) = owner.copies.all().into_iter().find(|it| it.copy.id == id) else {
            continue;
        };
        let mut draft = blocking(|| owner.host.storage().draft())?;
        match read_back(owner, &tended, object, |bytes| Ok(blocking(|| draft.write_all(bytes))?))
            .await
        {
            Ok(true) => return Ok(Some(draft)),
            Ok(false) => {}
            Err(error) => {
                failure = Some(format!("cannot read the copy {}: {error:#}", tended.name))
            }
        }
    }
    failure.map_or(Ok(None), |why| Err(refuse(Reason::Busy, why)))
}

/// The same for a reader, who may soon be back for more of it.
pub async fn open(owner: &Owner, object: &Object) -> Result<Option<File>> {
    let recent = &owner.copies.recent;
    let known = recent.lock().iter().find(|it| it.0 == object.row).map(|it| it.1.clone());
    let draft = match known {
        Some(draft) => draft,
        None => {
            let Some(draft) = fetch(owner, object).await?.map(Arc::new) else { return Ok(None) };
            let mut recent = recent.lock();
            recent.push_front((object.row, draft.clone(), Instant::now()));
            recent.truncate(RECENT_MAX);
            draft
        }
    };
    Ok(Some(draft.file().try_clone()?))
}

/// Lets go of the files that readers have finished with.
pub fn tidy(owner: &Owner) {
    owner.copies.recent.lock().retain(|(.., at)| at.elapsed() < RECENT_FOR);
}
