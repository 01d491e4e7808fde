//! How far a device's restore has come.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    limits,
};
use porch_wire::lan::Progress;
use rusqlite::Connection;

use crate::{
    holders::reach,
    state::Owner,
    tables::{
        objects,
        restores::{self, Whereabouts},
        stripes::Stripe,
    },
    vault::read,
};

/// Stripes that are asked whom they wait for. The first that waits speaks for all.
const STRIPES_ASKED: usize = 4;

/// The packs of a restore that are ready or lost, among the next page of them.
pub fn of(owner: &Owner, restore: i64) -> Result<Progress> {
    let (mut progress, mut absent, mut rows) = (Progress::default(), Vec::new(), BTreeSet::new());
    owner.host.read(|db| {
        progress.remaining = restores::remaining(db, restore)?.0;
        let (vault, mut visited) = (restores::vault(db, restore)?, 0);
        restores::visit(db, restore, |pack, whereabouts| {
            match whereabouts {
                Whereabouts::Lost => progress.lost.push(pack),
                Whereabouts::In(stripe)
                    if !stripe.is_local()
                        && !is_from_a_copy(owner, db, (&vault, pack), &stripe)? =>
                {
                    if absent.len() < STRIPES_ASKED && rows.insert(stripe.row) {
                        absent.push(stripe);
                    }
                }
                _ => progress.ready.push(pack),
            }
            visited += 1;
            Ok(visited < limits::PAGE_ENTRIES_MAX)
        })
    })?;
    progress.fetched_bytes = Some(owner.demand.fetched_bytes());
    for stripe in absent {
        if progress.waiting.is_none() {
            progress.waiting = reach::waiting(owner, &stripe)?;
        }
    }
    Ok(progress)
}

fn is_from_a_copy(
    owner: &Owner,
    db: &Connection,
    (vault, name): (&str, ObjectName),
    stripe: &Stripe,
) -> Result<bool> {
    let pack = objects::find(db, vault, ObjectId { kind: Kind::Pack, name })?;
    pack.map_or(Ok(false), |pack| read::is_left_to_a_copy(owner, db, &pack, Some(stripe)))
}
