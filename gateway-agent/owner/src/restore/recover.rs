//! Filling an empty catalogue, after `recover` or after the old one was damaged.
//!
//! Each friend's inventory brings in the manifests, as it does at any time. This worker decides when
//! enough has been heard, and then fetches the objects that the gateway keeps at hand.

use std::{collections::BTreeMap, fs::File, io::Write, sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::{
    ids::{Hash, ObjectId},
    manifest,
};
use porch_host::{
    catalogue::facts,
    disk::{self, blocking},
    transfer::{block_deadline, within},
    worker::Worker,
};

use crate::{
    holders::{reach, silence},
    state::{
        Owner,
        demand::{Lease, Need},
    },
    tables::{
        copies, losses, needs,
        objects::{self, Object},
        series,
        stripes::{self, StripeRow},
    },
    vault::{
        read::{self, Reader},
        survey, trees,
    },
};

/// Stripes of pinned objects that are fetched side by side. They are mostly small.
const STRIPES_AHEAD: usize = 16;

/// Ends a recovery, and keeps every pinned object on the gateway.
#[derive(Default)]
pub struct Recoverer {
    leases: BTreeMap<StripeRow, Lease>,
    is_patient: bool,
}

impl Recoverer {
    /// One that waits for silent friends while nothing can be read without them.
    pub fn patient() -> Self {
        Self { is_patient: true, ..Self::default() }
    }
}

impl Worker for Recoverer {
    type Role = Owner;
    const NAME: &'static str = "recovering";
    const PAUSE: Duration = Duration::from_millis(100);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !owner.host.is_recovered()
            && has_heard_enough(owner)?
            && !(self.is_patient && silence::awaits_unheard(owner)?)
        {
            finish_if_heard(owner)?;
        }
        let mut leases = BTreeMap::new();
        let unfetched = if owner.host.is_recovered() {
            owner.host.read(objects::unfetched)?
        } else {
            Vec::new()
        };
        for object in unfetched {
            let mut is_local = true;
            let has_room = leases.len() < STRIPES_AHEAD;
            for part in 0..manifest::parts(object.len) {
                let Some((stripe, _)) =
                    owner.host.read(|db| objects::locate(db, object.row, part))?
                else {
                    continue;
                };
                is_local &= stripe.is_local()
                    || owner
                        .host
                        .read(|db| read::is_left_to_a_copy(owner, db, &object, Some(&stripe)))?;
                if has_room
                    && (stripe.is_local()
                        || owner.host.read(|db| reach::is_in_reach(owner, db, &stripe))?)
                {
                    let lease = || {
                        self.leases
                            .remove(&stripe.row)
                            .unwrap_or_else(|| owner.demand.lease(stripe.row, Need::Reader))
                    };
                    leases.entry(stripe.row).or_insert_with(lease);
                }
            }
            if is_local {
                within(block_deadline(object.len), pin(owner, object)).await?;
            }
        }
        self.leases = leases;
        Ok(())
    }
}

fn has_heard_enough(owner: &Owner) -> Result<bool> {
    let has_a_copy = owner.host.read(copies::at_hand)? > 0;
    Ok(owner.circle.has_heard_enough(has_a_copy) && owner.copies.awaited(&owner.host)?.is_none())
}

/// Opens the vaults once every friend and copy has given its inventory or proved to be out of reach.
pub fn finish_if_heard(owner: &Owner) -> Result<()> {
    if owner.host.is_recovered() || owner.shut_out().is_some() || !has_heard_enough(owner)? {
        return Ok(());
    }
    blocking(|| survey::adopt_objects(owner))?;
    owner.host.write(|db, now| {
        series::mark_gaps(db)?;
        stripes::recount_spares(db)?;
        losses::note(db, now)?;
        needs::assume_for_strays(db, now)?;
        facts::set(db, facts::RECOVERED, &now.stamp)
    })?;
    // Manifests also name the packs that were kept at hand only for a while.
    owner.host.note_outcome("choosing restic's trees", &trees::trim(owner));
    owner.host.set_recovered();
    Ok(())
}

/// Gives a pinned object its own file again.
async fn pin(owner: &Owner, object: Object) -> Result<()> {
    let mut draft = blocking(|| owner.host.storage().draft())?;
    let mut reader = Reader::new(object.clone(), 0, None)?.in_background();
    while let Some(bytes) = reader.next(owner).await? {
        blocking(|| draft.write_all(&bytes))?;
    }
    blocking(|| draft.sync())?;
    owner.host.write(|db, _| {
        if objects::find(db, &object.vault, object.id)?
            .is_some_and(|current| current.row == object.row)
        {
            let path = owner.files.object_path(&object.vault, object.id);
            draft.commit(&path)?;
            if object.id == ObjectId::CONFIG {
                objects::set_config_hash(
                    db,
                    &object.vault,
                    Hash(disk::sha256(File::open(path)?)?),
                )?;
            }
            objects::set_loose(db, object.row, true)?;
        }
        Ok(())
    })
}
