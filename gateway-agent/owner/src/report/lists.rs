//! The lists in the status.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_circle::lack;
use porch_control::status::{Backups, HomeStatus, Presence, RestoreStatus, Verdict};
use porch_core::ids::PublicKey;
use porch_wire::lan::{Safety, SnapshotState};
use rusqlite::Connection;

use super::claims::best_claim;
use crate::{
    restore::progress,
    state::Owner,
    tables::{
        blocks, carried,
        objects::{OWN_VAULT, Object},
        restores,
        standing::{Standing, Standings},
        upload,
    },
};

/// The other homes, as holders of our blocks.
pub fn homes(owner: &Owner, db: &Connection) -> Result<Vec<HomeStatus>> {
    let (theirs, loads) = (blocks::bytes_by_holder(db)?, carried::loads(db)?);
    let others: Vec<_> = owner.circle.roster(|roster| {
        roster
            .homes()
            .map(|home| {
                (
                    home.certificate,
                    home.record.name.clone(),
                    home.standing.member,
                    home.record.leaving,
                )
            })
            .collect()
    });
    let mut homes = Vec::new();
    for (certificate, name, is_member, leaving) in others {
        let id = certificate.home;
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
            } else if online == Some(true) && owner.circle.friend(id).is_some() {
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
            avoided: watch.avoided && is_member,
            carried_bytes: loads.iter().find(|load| load.home == id).map_or(0, |load| load.bytes),
            lacking_bytes: 0,
            lacking_here_bytes: if is_member { lack::of(&owner.circle, id) } else { 0 },
        });
    }
    homes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(homes)
}

/// What the snapshots tell of the backups that are on their way.
#[derive(Default)]
pub struct Snapshots {
    /// The newest whole one of the home's own vault before which all is safe.
    pub last_safe: Option<Object>,
    /// The devices whose newest one is partial.
    pub unfinished: Vec<PublicKey>,
    /// Whether the newest whole one of each device and vault would survive a fire.
    pub is_newest_out: bool,
}

/// The whole snapshots of each device and vault, summed up.
pub fn backups(
    owner: &Owner,
    db: &Connection,
    standings: &Standings,
) -> Result<(Vec<Backups>, Snapshots)> {
    let (partial, devices) = (upload::partial(db)?, owner.host.devices().all());
    let (best, (unsafe_from, _)) = (best_claim(owner, db)?, upload::unsafe_from(db)?);
    let is_partial =
        |it: &Standing| it.snapshot.vault == OWN_VAULT && partial.contains(&it.state.name);
    let mut sources = BTreeMap::<_, Vec<&Standing>>::new();
    for standing in &standings.all {
        sources
            .entry((&standing.snapshot.vault, standing.snapshot.device))
            .or_default()
            .push(standing);
    }
    let (mut backups, mut snapshots) =
        (Vec::new(), Snapshots { is_newest_out: true, ..Snapshots::default() });
    for ((vault, key), mut all) in sources {
        let device = key.and_then(|key| devices.get(&key));
        let former = vault == OWN_VAULT && device.is_none_or(|device| device.revoked);
        snapshots
            .unfinished
            .extend(key.filter(|_| !former && all.last().is_some_and(|it| is_partial(it))));
        all.retain(|it| !is_partial(it));
        let Some(newest) = all.last() else { continue };
        let time = |it: &Standing| it.snapshot.stored.max(it.snapshot.confirmed);
        let state = |it: &Standing| verdict(&it.state, best);
        // An earlier one may be of other folders. What is lost is told of apart, or it would hide all.
        let earlier = all.iter().map(|it| state(it)).filter(|it| *it != Verdict::Incomplete);
        snapshots.is_newest_out &= state(newest) != Verdict::OnGateway;
        let unnamed = if vault == OWN_VAULT { "a former device" } else { vault };
        backups.push(Backups {
            name: device.map_or(unnamed, |device| &device.name).to_owned(),
            device: key,
            vault: vault.clone(),
            former,
            snapshots: all.len() as u64,
            last: time(newest),
            state: earlier.fold(state(newest), Verdict::min),
            last_safe: all.iter().filter(|it| state(it) == Verdict::Safe).map(|it| time(it)).max(),
        });
    }
    let is_settled = |it: &&Standing| {
        it.snapshot.vault == OWN_VAULT && it.snapshot.stamp.0 < unsafe_from && !is_partial(it)
    };
    snapshots.last_safe = standings.all.iter().rfind(is_settled).map(|it| it.snapshot.clone());
    Ok((backups, snapshots))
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
