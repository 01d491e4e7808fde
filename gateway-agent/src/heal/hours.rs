//! The passing of policy hours: each one goes into the histories, and timeouts are decided.

use std::{sync::Arc, time::Instant};

use anyhow::Result;
use porch_core::{ids::HomeId, limits};
use porch_policy::{
    code::Code,
    greeting,
    history::{History, WEEK_HOURS},
    placement::Cluster,
    timeout::{self, CEILING_HOURS, Group, Pool, Rule},
};

use crate::{
    base::{clock, transfer::STALL},
    catalogue::{blocks, facts, held, stripes},
    circle::membership,
    gateway::{Gateway, circle::Friend, peer::Peer},
};

/// Stands in for the stripes of a node whose own are unknown: a device holds other homes' blocks.
const TYPICAL_GROUP: Group = Group { k: 4, n: 8, online: 7, online_week_ago: None };

/// Counts policy hours. They are never caught up: time asleep or switched off is nobody's absence.
pub async fn run(gateway: Arc<Gateway>) {
    loop {
        let (started, mut changes) = (Instant::now(), gateway.changes());
        // The length is read again and again, so that a changed setting applies to this hour.
        while let Some(left) = gateway.settings().hour.checked_sub(started.elapsed()) {
            let _ = tokio::time::timeout(left, changes.next()).await;
        }
        gateway.note_outcome("keeping history", &pass_hour(&gateway));
        gateway.wake();
    }
}

fn pass_hour(gateway: &Gateway) -> Result<()> {
    let (hour, friends) = (gateway.pass_hour(), gateway.circle.friends());
    record_homes(gateway, &friends, hour);
    if time_out_homes(gateway, &friends)? {
        membership::recount(gateway)?;
    }
    record_devices(gateway)?;
    gateway.jot(|db| {
        for friend in &friends {
            gateway
                .circle
                .peer(friend.home, |peer| facts::set_watch(db, &friend.home.0, &peer.watch))
                .transpose()?;
        }
        for key in gateway.devices.all().into_keys() {
            gateway.devices.watch(key, |watch| facts::set_watch(db, &key.0, watch))?;
        }
        facts::set(db, facts::HOUR, &hour)
    })
}

fn record_homes(gateway: &Gateway, friends: &[Friend], hour: u64) {
    let sighting = |friend: &Friend| {
        let fresh_hours = greeting::fresh_hours(friends.len(), friend.is_relayed);
        let fresh = (gateway.settings().hour * fresh_hours).max(STALL);
        let away = gateway.circle.roster(|roster| roster.get(friend.home)?.record.away);
        let seen = gateway.circle.peer(friend.home, |peer| {
            if away.map(|away| away.announced) != peer.watch.away.map(|(announced, _)| announced) {
                peer.watch.away = away.map(|away| {
                    (away.announced, hour + u64::from(away.hours.min(limits::AWAY_HOURS_MAX)))
                });
            }
            let is_away = peer.watch.away.is_some_and(|(_, until)| hour <= until);
            // An old success says nothing: in a large circle not every home is greeted hourly.
            let is_fresh = peer.heard.is_some_and(|heard| heard.elapsed() < fresh);
            match peer.online {
                _ if std::mem::take(&mut peer.heard_this_hour) => Some(true),
                Some(true) if is_fresh => Some(true),
                Some(false) if !is_away => Some(false),
                _ => None,
            }
        });
        seen.flatten()
    };
    let sightings: Vec<Option<bool>> = friends.iter().map(sighting).collect();
    let expected = friends
        .iter()
        .zip(&sightings)
        .filter(|(friend, seen)| !friend.timed_out && seen.is_some())
        .count();
    let counts = timeout::hour_counts(
        expected,
        sightings.iter().filter(|seen| **seen == Some(true)).count(),
    );
    for (friend, seen) in friends.iter().zip(sightings) {
        gateway.circle.peer(friend.home, |peer| peer.watch.history.record(seen.filter(|_| counts)));
    }
}

fn time_out_homes(gateway: &Gateway, friends: &[Friend]) -> Result<bool> {
    let history =
        |friend: &Friend| gateway.circle.peer(friend.home, |peer| peer.watch.history.clone());
    let histories: Vec<History> = friends.iter().filter_map(history).collect();
    let (pool, rule) = (Pool::of(histories.iter()), gateway.settings().timeout);
    let clusters = gateway.read(|db| {
        let with_clusters = |code: Code| Ok((code, blocks::clusters(db, code.n)?));
        stripes::codes(db)?.into_iter().map(with_clusters).collect::<Result<Vec<_>>>()
    })?;
    let mut any_timed_out = false;
    for (friend, group) in friends.iter().zip(weakest_groups(gateway, friends, &clusters)) {
        let time_out = |peer: &mut Peer| {
            // With fewer than k left there is nothing to repair from, and devices would store all
            // their files again.
            let rule = match rule {
                Rule::Adaptive if group.online < group.k => Rule::Fixed { hours: CEILING_HOURS },
                rule => rule,
            };
            peer.watch.timeout_hours = Some(rule.hours(&peer.watch.history, &pool, group));
            let expires = !peer.watch.timed_out
                && peer.online == Some(false)
                && rule.has_expired(&peer.watch.history, &pool, group);
            if expires {
                peer.watch.history.write_off();
                peer.watch.timed_out = true;
            }
            expires
        };
        if gateway.circle.peer(friend.home, time_out) == Some(true) {
            tracing::warn!("{} has been silent too long; its blocks no longer count", friend.name);
            any_timed_out = true;
        }
    }
    Ok(any_timed_out)
}

/// For each friend, the cluster with the least margin among those in which it has a seat.
fn weakest_groups(
    gateway: &Gateway,
    friends: &[Friend],
    clusters: &[(Code, Vec<Cluster<HomeId>>)],
) -> Vec<Group> {
    let mut weakest: std::collections::BTreeMap<HomeId, Group> = std::collections::BTreeMap::new();
    for (code, cluster) in clusters
        .iter()
        .flat_map(|(code, clusters)| clusters.iter().map(move |cluster| (code, cluster)))
    {
        let seen = |hours_ago: u32| -> Vec<Option<bool>> {
            let seen = |(home, _): &(HomeId, u16)| {
                gateway.circle.peer(*home, |peer| peer.watch.history.seen_ago(hours_ago)).flatten()
            };
            cluster.seats.iter().map(seen).collect()
        };
        let online =
            |seen: &[Option<bool>]| seen.iter().filter(|seen| **seen == Some(true)).count() as u16;
        let week_ago = seen(WEEK_HOURS);
        let online_week_ago = week_ago.iter().any(Option::is_some).then(|| online(&week_ago));
        let group =
            Group { k: code.k, n: code.n, online: online(&seen(0)).min(code.n), online_week_ago };
        let margin = |group: &Group| i32::from(group.online) - i32::from(group.k);
        for (home, _) in cluster.seats.iter().filter(|_| cluster.stripes > 0) {
            let known = weakest.entry(*home).or_insert(group);
            *known = std::cmp::min_by_key(*known, group, margin);
        }
    }
    friends
        .iter()
        .map(|friend| weakest.get(&friend.home).copied().unwrap_or(TYPICAL_GROUP))
        .collect()
}

fn record_devices(gateway: &Gateway) -> Result<()> {
    let mut lenders = Vec::new();
    for (key, device) in gateway.devices.all() {
        let is_lending =
            device.offer > 0 || gateway.read(|db| held::bytes_kept_by(db, Some(key)))? > 0;
        let (is_connected, is_online) =
            (gateway.devices.is_connected(key), gateway.holding.lender(key).is_some());
        gateway.devices.watch(key, |watch| {
            watch.last_seen = if is_connected { Some(clock::unix()) } else { watch.last_seen };
            // The next block shows whether its disk is still full.
            watch.full_at = None;
            if is_lending && !device.revoked {
                watch.history.record(Some(std::mem::take(&mut watch.lent_this_hour) || is_online));
                lenders.push((key, device.name, watch.history.clone()));
            }
        });
    }
    let (pool, rule) =
        (Pool::of(lenders.iter().map(|(.., history)| history)), gateway.settings().timeout);
    for (key, name, history) in &lenders {
        let expires = !history.is_written_off() && rule.has_expired(history, &pool, TYPICAL_GROUP);
        gateway.devices.watch(*key, |watch| {
            watch.timeout_hours = Some(rule.hours(history, &pool, TYPICAL_GROUP));
            if expires && !watch.lent_this_hour {
                tracing::warn!(
                    "the device {name} has been away too long; the owners of its blocks are told"
                );
                watch.history.write_off();
            }
        });
    }
    Ok(())
}
