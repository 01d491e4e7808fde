//! The lists in the status.

use anyhow::Result;
use porch_circle::{Friend, lack};
use porch_control::status::{HomeStatus, Presence, RestoreStatus, Verdict};
use porch_core::{regard::Regard, roster::Home};
use porch_wire::lan::{Safety, SnapshotState};
use rusqlite::Connection;

use crate::{
    restore::progress,
    state::Owner,
    tables::{blocks, carried, restores},
};

/// The other homes, as holders of our blocks.
pub fn homes(owner: &Owner, db: &Connection) -> Result<Vec<HomeStatus>> {
    let (theirs, loads) = (blocks::bytes_by_holder(db)?, carried::loads(db)?);
    let others: Vec<_> = owner.circle.regards(|regards, roster| {
        let describe =
            |it: &Home| (it.id(), it.record.name.clone(), regards.is_friend(it), it.record.leaving);
        roster.homes().map(describe).collect()
    });
    let mut homes = Vec::new();
    for (id, name, is_friend, leaving) in others {
        let friend = owner.circle.friend(id);
        let is_member = is_friend && !friend.as_ref().is_some_and(Friend::is_gone);
        let Some((watch, online, inventory_read)) =
            owner.circle.peer(id, |peer| (peer.watch.clone(), peer.online, peer.has_told_all()))
        else {
            continue;
        };
        let mark = |seen: Option<bool>| seen.map_or('?', |seen| if seen { '1' } else { '0' });
        homes.push(HomeStatus {
            name,
            id,
            state: if !is_member {
                Presence::Left
            } else if watch.timed_out {
                Presence::TimedOut
            } else if online == Some(true) && friend.is_some() {
                Presence::Online
            } else {
                Presence::Offline
            },
            bytes: theirs.get(&id).copied().unwrap_or(0),
            room_bytes: watch.room,
            bytes_here: 0,
            quota_bytes: None,
            availability: watch.history.availability(),
            week: watch.history.last_week().into_iter().map(mark).collect(),
            timeout_hours: watch.timeout_hours,
            last_seen: watch.last_seen,
            last_audit: watch.last_audit,
            bad_blocks: watch.bad_blocks,
            silent: watch.silence.filter(|_| is_member),
            inventory_read,
            route: None,
            away: watch.away.is_some_and(|(_, until)| owner.host.hour() <= until),
            leaving: leaving && is_member,
            accepted: friend.as_ref().is_some_and(|it| it.is_accepted),
            trusted: owner.circle.regards(|it, _| it.by_home.get(&id) == Some(&Regard::Trusted)),
            removed_by: friend.as_ref().and_then(|it| it.remover).map(|it| owner.circle.name(it)),
            refuses_us: watch.refuses_us && is_member,
            avoided: watch.avoided && is_member,
            carried_bytes: loads.iter().find(|load| load.home == id).map_or(0, |load| load.bytes),
            lacking_bytes: 0,
            lacking_here_bytes: if is_member { lack::of(&owner.circle, id) } else { 0 },
        });
    }
    homes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(homes)
}

/// What can be said of one snapshot, when `best` is the most that can be said of any.
pub fn verdict(state: &SnapshotState, best: Safety) -> Verdict {
    match state.safety.min(best) {
        _ if state.may_be_incomplete => Verdict::Incomplete,
        Safety::OnGateway => Verdict::OnGateway,
        Safety::Degraded => Verdict::Degraded,
        Safety::Safe => Verdict::Safe,
    }
}

/// The restores that are under way.
pub fn restores(owner: &Owner) -> Result<Vec<RestoreStatus>> {
    let mut statuses = Vec::new();
    for restore in owner.host.read(restores::all)? {
        let progress = progress::of(owner, restore.row)?;
        statuses.push(RestoreStatus {
            device: owner
                .host
                .devices()
                .name(restore.device)
                .unwrap_or_else(|_| "a former device".to_owned()),
            bytes: restore.bytes,
            remaining_bytes: owner.host.read(|db| restores::remaining(db, restore.row))?.1,
            packs_remaining: progress.remaining,
            packs_ready: progress.ready.len() as u64,
            waiting: progress.waiting,
        });
    }
    Ok(statuses)
}
