//! Brings the catalogue into line with this home's own files, after a crash or a loss.

use std::fs::File;

use anyhow::Result;
use porch_core::{
    ids::Kind,
    manifest::{Fate, Piece},
};
use porch_store::{blocks, durable};

use super::read::write_off;
use crate::{
    state::Owner,
    tables::{
        import, notes, objects,
        stripes::{self, Local},
    },
};

/// Before a start with a whole catalogue: removes the files that were never acknowledged or no
/// longer needed, and writes off those that are missing.
pub fn tidy(owner: &Owner) -> Result<()> {
    for (path, vault, id) in owner.files.loose_files()? {
        if !owner.host.read(|db| objects::find(db, &vault, id))?.is_some_and(|object| object.loose)
        {
            durable::remove(&path)?;
        }
    }
    for (path, id) in owner.files.stripe_files()? {
        if !owner.host.read(|db| stripes::find(db, id))?.is_some_and(|stripe| stripe.is_local()) {
            durable::remove(&path)?;
        }
    }
    let mut after = 0;
    while let page @ [.., last] = &owner.host.read(|db| objects::loose(db, after))?[..] {
        after = last.row;
        for object in page {
            if !owner.files.object_path(&object.vault, object.id).try_exists()? {
                write_off(owner, object)?;
            }
        }
    }
    for local in [Local::Outgoing, Local::Fetched, Local::Kept] {
        let mut after = 0;
        while let page @ [.., last] = &owner.host.read(|db| stripes::local(db, local, after))?[..] {
            after = last.row;
            for stripe in page {
                if !owner.files.stripe_path(stripe.key).try_exists()? {
                    tracing::error!("the gateway's copy of stripe {} is missing", stripe.id);
                    owner.host.write(|db, _| stripes::set_local(db, stripe.row, Local::Absent))?;
                }
            }
        }
    }
    Ok(())
}

/// For an empty catalogue: takes in every stripe file, as outgoing until its holders are known.
pub fn adopt_stripes(owner: &Owner) -> Result<()> {
    for (path, id) in owner.files.stripe_files()? {
        let manifest =
            blocks::read_header(&mut File::open(&path)?).ok().map(|(manifest, _)| manifest);
        let ours = manifest.filter(|manifest| {
            manifest.stripe == id && manifest.owner() == owner.host.identity().home()
        });
        let Some(manifest) = ours else {
            owner.files.set_aside(&path)?;
            continue;
        };
        let contents = manifest.contents(&owner.host.identity().stripe_key)?;
        owner.host.observe(contents.stamp);
        owner.host.write_unsynced(|db| {
            let row = import::found(db, &manifest, &contents, owner.host.now())?;
            stripes::set_local(db, row, Local::Outgoing).map(drop)
        })?;
    }
    Ok(())
}

/// For a catalogue just filled from friends: takes in every loose object.
pub fn adopt_objects(owner: &Owner) -> Result<()> {
    let files = owner.files.loose_files()?;
    // An empty mount point lists nothing, and the next start would remove what was missed.
    owner.host.storage().check_mounted()?;
    for (path, vault, object) in files {
        let metadata = path.metadata()?;
        let stored = metadata
            .modified()?
            .duration_since(std::time::UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs();
        owner.host.write_unsynced(|db| match objects::find(db, &vault, object)? {
            Some(known)
                if !known.loose && !objects::is_in_stripes(db, known.row, known.len, None)? =>
            {
                objects::unseal(db, &known)
            }
            Some(known) if known.pinned || !known.sealed => objects::set_loose(db, known.row, true),
            None if notes::fate(db, &vault, object)?.0 == Fate::Live => {
                let (object_len, stamp, pinned) =
                    (metadata.len(), owner.host.now().stamp, object.kind != Kind::Pack);
                let piece = Piece {
                    object,
                    object_len,
                    part: 0,
                    at: 0,
                    stamp,
                    stored,
                    pinned,
                    device: None,
                };
                objects::add(db, &vault, &piece, true).map(drop)
            }
            // The next start removes the file, by which time its blocks have been heard of again.
            _ => Ok(()),
        })?;
    }
    Ok(())
}
