//! How far the catalogue's word can be taken.

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName};
use porch_policy::timeout::START_HOURS;
use porch_wire::lan::{Safety, SnapshotState};
use rusqlite::Connection;

use crate::{
    state::Owner,
    tables::{
        blocks,
        objects::{self, Object},
        standing::Standings,
    },
};

/// The best that can be said of any snapshot.
pub(super) fn best_claim(owner: &Owner, db: &Connection) -> Result<Safety> {
    Ok(if owner.shut_out().is_some() {
        Safety::OnGateway
    } else if is_unconfirmed(owner, db)? {
        Safety::Degraded
    } else {
        Safety::Safe
    })
}

/// Whether the catalogue may count blocks that are gone. Homes that all fall silent together are not
/// timed out, since the fault is probably ours, but their silence must not pass for safety.
pub(super) fn is_unconfirmed(owner: &Owner, db: &Connection) -> Result<bool> {
    let (held, hour) = (blocks::bytes_by_holder(db)?, owner.host.hour());
    let mut holders = owner.circle.friends();
    holders.retain(|friend| held.get(&friend.home).is_some_and(|bytes| *bytes > 0));
    let is_cut_off = !holders.is_empty()
        && holders.iter().all(|friend| {
            let is_silent = owner.circle.peer(friend.home, |peer| {
                hour > peer.watch.seen_hour + u64::from(START_HOURS)
                    && peer.watch.away.is_none_or(|(_, until)| hour > until)
            });
            is_silent == Some(true) && (friend.timed_out || !friend.online)
        });
    Ok(is_cut_off || !owner.unrecorded.all().is_empty())
}

/// The state of one snapshot, unless it was forgotten.
pub fn snapshot(owner: &Owner, vault: &str, name: ObjectName) -> Result<Option<SnapshotState>> {
    let id = ObjectId { kind: Kind::Snapshot, name };
    owner.host.read(|db| {
        Ok(states(owner, db, objects::find(db, vault, id)?.into_iter().collect())?.pop())
    })
}

/// The states of all those of a vault, by name.
pub fn snapshots(owner: &Owner, vault: &str) -> Result<Vec<SnapshotState>> {
    owner.host.read(|db| {
        let mut own = objects::snapshots(db)?;
        own.retain(|snapshot| snapshot.vault == vault);
        states(owner, db, own)
    })
}

fn states(owner: &Owner, db: &Connection, snapshots: Vec<Object>) -> Result<Vec<SnapshotState>> {
    let (all, best) = (Standings::of(db, snapshots)?.all.into_iter(), best_claim(owner, db)?);
    Ok(all.map(|it| SnapshotState { safety: it.state.safety.min(best), ..it.state }).collect())
}
