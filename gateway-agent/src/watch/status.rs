//! The answer to "is my data safe?", with all that lies behind it.

mod left_out;
mod model;
pub mod text;
pub mod words;

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::ids::PublicKey;
use porch_network::Route;
use porch_policy::code::Code;
use porch_wire::lan::{self, Safety, SnapshotState};
use rusqlite::Connection;

pub use self::model::*;
use super::{drill, odds};
use crate::{
    base::disk::blocking,
    catalogue::{
        alerts, blocks, facts, held,
        objects::{self, OWN_VAULT},
        queues, repairs, restores,
        safety::{self, Shortfall},
        stripes::{self, Local},
        trash,
    },
    circle::{
        probe,
        quota::{self, Space},
    },
    gateway::Gateway,
    heal::refit::Outlook,
    home::{buffer::Shares, ports},
    restore::progress,
};

/// The home's status now.
pub fn gather(gateway: &Gateway) -> Result<Status> {
    blocking(|| scan(gateway))
}

/// The same, and has fresher news of friends fetched for the next look.
pub fn gather_for_a_person(gateway: &Gateway) -> Result<Status> {
    probe::freshen(gateway)?;
    gather(gateway)
}

fn scan(gateway: &Gateway) -> Result<Status> {
    let (own, traffic) = (gateway.circle.own()?, gateway.network.traffic());
    let (outlook, restores) = (Outlook::now(gateway)?, restores(gateway)?);
    let (coding, recoding) = (outlook.room.usual_code(), recoding(gateway, &outlook)?);
    let estimate = odds::estimate(gateway);
    let mut status = gateway.read(|db| {
        let space = Space::now(gateway, db).unwrap_or_default();
        let (kept_here, recalled) = (held::bytes_kept_by(db, None)?, held::recalled_bytes(db)?);
        let local = |local: Local| stripes::local_bytes(db, local);
        let devices = devices(gateway, db)?;
        Ok(Status {
            name: own.record.name,
            home: own.certificate.home,
            address: gateway.network.share_address(),
            lan_address: gateway.lan_address,
            http_address: format!("http://{}", ports::authority(gateway.http_address)),
            verdict: Verdict::Empty,
            headline: String::new(),
            safe_since: facts::get(db, facts::LAST_SAFE)?,
            homes_can_lose: safety::least_margin(db)?,
            recovering: !gateway.is_recovered() || !objects::unfetched(db)?.is_empty(),
            leaving: own.record.leaving && own.standing.member,
            waiting: Vec::new(),
            problems: gateway.problems(),
            alerts: alerts::load(db)?.raised.into_values().collect(),
            last_drill: drill::last(db)?,
            coding,
            recoding,
            copy_noticed: gateway.copies.noticed(gateway.hour()),
            estimate: None,
            stripes: safety::count(db)?,
            homes: homes(gateway, db)?,
            backups: backups(gateway, db)?,
            held: Held {
                on_gateway_bytes: kept_here,
                on_devices_bytes: devices.iter().map(|device| device.lent_bytes).sum(),
                capacity_bytes: space.capacity,
                free_bytes: space.free,
            },
            devices,
            buffer: Buffer {
                shares: gateway.shares(),
                used: Shares {
                    backups: objects::unsealed_bytes(db)? + local(Local::Outgoing)?,
                    restores: local(Local::Fetched)?,
                    friends: kept_here.saturating_sub(gateway.settings().keep),
                    recalls: recalled,
                },
                local_copy_bytes: local(Local::Kept)?,
                pinned_bytes: objects::pinned_bytes(db)?,
                disk_room_bytes: gateway.storage.room().unwrap_or(0),
            },
            restores,
            repairs: repairs::recent(db)?,
            trash: trash::summary(db)?,
            traffic: Traffic { sent_bytes: traffic.sent, received_bytes: traffic.received },
            hour: gateway.hour(),
        })
    })?;
    status.problems.extend(words::disk_problems(gateway));
    status.problems.extend(status.copy_noticed.map(words::copy));
    match estimate {
        Ok(estimate) => status.estimate = estimate,
        Err(error) => status.problems.push(format!("estimating the odds: {error:#}")),
    }
    status.verdict = words::verdict(gateway, &status);
    status.safe_since = status.safe_since.filter(|_| status.verdict == Verdict::Safe);
    // A margin means nothing until some snapshot would survive a fire.
    let is_any_out = match status.verdict {
        _ if !gateway.unrecorded.all().is_empty() => false,
        Verdict::Safe | Verdict::Degraded => true,
        Verdict::OnGateway | Verdict::Incomplete => {
            status.backups.iter().any(|backups| backups.last_safe.is_some())
        }
        _ => false,
    };
    status.homes_can_lose = status.homes_can_lose.filter(|_| is_any_out);
    status.headline = words::headline(gateway, &status) + &left_out::remark(&status.devices);
    status.waiting = words::waiting(gateway, &status)?;
    Ok(status)
}

/// What is to become of the stripes whose code no longer suits the circle.
pub fn recoding(gateway: &Gateway, outlook: &Outlook) -> Result<Option<Recoding>> {
    let is_queued = !gateway.read(|db| queues::misfits(db, 0))?.is_empty();
    let to = match outlook.upgrades()? {
        Some((code, old)) if outlook.silent_hours().is_none() => {
            let has_any =
                |code: &Code| gateway.read(|db| Ok(!queues::coded(db, *code, 0)?.is_empty()));
            old.iter()
                .try_fold(false, |any, code| anyhow::Ok(any || has_any(code)?))?
                .then_some(code)
        }
        _ => None,
    };
    let to = to.or(outlook.room.usual_code().filter(|_| is_queued));
    Ok(to.map(|to| Recoding {
        to,
        starts_in_hours: if is_queued { 0 } else { outlook.hours_to_wait() },
    }))
}

/// The state of a snapshot, as far as the gateway can stand by it.
pub fn state_of(gateway: &Gateway, mut state: SnapshotState) -> SnapshotState {
    if gateway.circle.shut_out().is_some() {
        state.safety = Safety::OnGateway;
    } else if !gateway.unrecorded.all().is_empty() {
        state.safety = state.safety.min(Safety::Degraded);
    }
    state
}

/// The status as one device is told it.
pub fn for_device(gateway: &Gateway, device: PublicKey) -> Result<lan::Status> {
    let mut status = gather(gateway)?;
    status.waiting.append(&mut status.problems);
    Ok(lan::Status {
        last_safe_backup: status
            .backups
            .iter()
            .find(|backups| backups.device == Some(device))
            .and_then(|backups| backups.last_safe),
        lent_bytes: status
            .devices
            .iter()
            .find(|known| known.id == device)
            .map_or(0, |known| known.lent_bytes),
        headline: status.headline,
        homes_can_lose: status.homes_can_lose,
        waiting: status.waiting,
        recovering: status.recovering,
    })
}

/// Why a sender has to wait, in words for people.
pub fn why_no_room(gateway: &Gateway) -> String {
    let obstacle = words::obstacle(gateway).ok().flatten();
    let is_disk =
        gateway.storage.room().is_ok_and(|room| room < porch_core::limits::PACK_BYTES_MAX);
    format!(
        "the gateway's {} is full; {}",
        if is_disk { "disk" } else { "buffer" },
        obstacle.as_deref().unwrap_or("it is being sent to friends")
    )
}

fn homes(gateway: &Gateway, db: &Connection) -> Result<Vec<HomeStatus>> {
    let (theirs, ours) = (blocks::bytes_by_holder(db)?, held::bytes_by_owner(db)?);
    let others: Vec<_> = gateway.circle.roster(|roster| {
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
            gateway.circle.peer(id, |peer| (peer.watch.clone(), peer.online, peer.has_told_all()))
        else {
            continue;
        };
        let mark = |seen: Option<bool>| seen.map_or('?', |seen| if seen { '1' } else { '0' });
        homes.push(HomeStatus {
            name,
            id,
            state: match () {
                () if !is_member => Presence::Left,
                () if watch.timed_out => Presence::TimedOut,
                () if online == Some(true) && gateway.circle.friend(id).is_some() => {
                    Presence::Online
                }
                () => Presence::Offline,
            },
            bytes: theirs.get(&id).copied().unwrap_or(0),
            room_bytes: watch.room,
            bytes_here: ours.get(&id).copied().unwrap_or(0),
            quota_bytes: quota::of(gateway, id),
            availability: watch.history.availability(),
            week: watch.history.last_week().into_iter().map(mark).collect(),
            timeout_hours: watch.timeout_hours,
            last_seen: watch.last_seen,
            last_audit: watch.last_audit,
            bad_blocks: watch.bad_blocks,
            inventory_read,
            route: gateway
                .network
                .route(certificate.gateway)
                .map(|route| if route == Route::Direct { "direct" } else { "relayed" }),
            away: watch.away.is_some_and(|(_, until)| gateway.hour() <= until),
            leaving: leaving && is_member,
        });
    }
    homes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(homes)
}

fn devices(gateway: &Gateway, db: &Connection) -> Result<Vec<DeviceStatus>> {
    let mut devices = Vec::new();
    for (id, device) in gateway.devices.all() {
        let watch = gateway.devices.watch(id, |watch| watch.clone());
        devices.push(DeviceStatus {
            name: device.name,
            id,
            state: match () {
                () if device.revoked => Presence::Revoked,
                () if gateway.devices.is_connected(id) => Presence::Online,
                () if watch.history.is_written_off() => Presence::TimedOut,
                () => Presence::Offline,
            },
            last_seen: watch.last_seen,
            offer_bytes: device.offer,
            lent_bytes: held::bytes_kept_by(db, Some(id))?,
            left_out: watch.omissions,
            availability: watch.history.availability(),
            timeout_hours: watch.timeout_hours,
        });
    }
    devices.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(devices)
}

fn backups(gateway: &Gateway, db: &Connection) -> Result<Vec<Backups>> {
    let (devices, mut sources) = (gateway.devices.all(), BTreeMap::new());
    for vault in safety::vaults(db)? {
        let (shortfall, mut after) = (Shortfall::of(db, &vault)?, None);
        while let page @ [.., (last, _)] = &safety::snapshots(db, &vault, &shortfall, after)?[..] {
            after = Some(last.id.name);
            for (snapshot, state) in page {
                let verdict = match state_of(gateway, state.clone()).safety {
                    _ if state.may_be_incomplete => Verdict::Incomplete,
                    Safety::OnGateway => Verdict::OnGateway,
                    Safety::Degraded => Verdict::Degraded,
                    Safety::Safe => Verdict::Safe,
                };
                let (newest, backups) =
                    sources.entry((vault.clone(), snapshot.device)).or_insert_with(|| {
                        let device = snapshot.device.and_then(|key| devices.get(&key));
                        let unnamed = if vault == OWN_VAULT { "a former device" } else { &vault };
                        let name = device.map_or(unnamed, |device| &device.name).to_owned();
                        let former =
                            vault == OWN_VAULT && device.is_none_or(|device| device.revoked);
                        let (device, vault) = (snapshot.device, vault.clone());
                        (
                            snapshot.stamp,
                            Backups {
                                name,
                                device,
                                vault,
                                former,
                                snapshots: 0,
                                last: 0,
                                state: verdict,
                                last_safe: None,
                            },
                        )
                    });
                backups.snapshots += 1;
                backups.last_safe =
                    backups.last_safe.max((verdict == Verdict::Safe).then_some(snapshot.stored));
                if snapshot.stamp >= *newest {
                    (*newest, backups.last, backups.state) =
                        (snapshot.stamp, snapshot.stored, verdict);
                }
            }
        }
    }
    Ok(sources.into_values().map(|(_, backups)| backups).collect())
}

fn restores(gateway: &Gateway) -> Result<Vec<RestoreStatus>> {
    let mut statuses = Vec::new();
    for restore in gateway.read(restores::all)? {
        let progress = progress::of(gateway, restore.row)?;
        statuses.push(RestoreStatus {
            device: gateway
                .devices
                .name(restore.device)
                .unwrap_or_else(|_| "a former device".to_owned()),
            bytes: restore.bytes,
            remaining_bytes: gateway.read(|db| restores::remaining(db, restore.row))?.1,
            packs_remaining: progress.remaining,
            packs_ready: progress.ready.len() as u64,
            waiting: progress.waiting,
        });
    }
    Ok(statuses)
}
