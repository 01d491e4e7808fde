//! Deciding which homes have been silent for so long that their blocks no longer count.

use anyhow::Result;
use porch_circle::{Circle, Friend, peer::Peer};
use porch_core::ids::HomeId;
use porch_policy::{
    code::Code,
    history::{History, WEEK_HOURS},
    placement::Cluster,
    timeout::{CEILING_HOURS, Group, Pool, Rule},
};

use crate::{
    holders::{counting, silence},
    state::Owner,
    tables::{blocks, stripes},
};

/// Sets each friend's timeout, and writes off the friends and the silent blocks that have passed it.
pub fn apply(owner: &Owner) -> Result<()> {
    let friends = owner.circle.friends();
    if time_out_homes(owner, &friends)? {
        counting::recount(owner)?;
    }
    let has_silent = |it: &&Friend| {
        owner.circle.peer(it.home, |peer| peer.watch.silence.is_some()) == Some(true)
    };
    friends.iter().filter(has_silent).try_for_each(|friend| silence::settle(owner, friend.home))
}

fn time_out_homes(owner: &Owner, friends: &[Friend]) -> Result<bool> {
    let history =
        |friend: &Friend| owner.circle.peer(friend.home, |peer| peer.watch.history.clone());
    let histories: Vec<History> = friends.iter().filter_map(history).collect();
    let (pool, rule) = (Pool::of(histories.iter()), owner.host.settings().timeout);
    let clusters = owner.host.read(|db| {
        let with_clusters = |code: Code| Ok((code, blocks::clusters(db, code.n)?));
        stripes::codes(db)?.into_iter().map(with_clusters).collect::<Result<Vec<_>>>()
    })?;
    let mut any_timed_out = false;
    for (friend, group) in friends.iter().zip(weakest_groups(&owner.circle, friends, &clusters)) {
        let time_out = |peer: &mut Peer| {
            // Its silent blocks get the timeout that it would get if it were off.
            let is_silent =
                peer.watch.silence.is_some() && peer.watch.history.seen_ago(0) == Some(true);
            let group = Group { online: group.online.saturating_sub(is_silent.into()), ..group };
            // With fewer than k left there is nothing to repair from, and devices would store all
            // their files again.
            let rule = match rule {
                Rule::Adaptive if group.online < group.k => Rule::Fixed { hours: CEILING_HOURS },
                rule => rule,
            };
            peer.watch.timeout_hours = Some(rule.hours(&peer.watch.history, &pool, group));
            let expires = !peer.watch.timed_out
                && peer.is_silent()
                && rule.has_expired(&peer.watch.history, &pool, group);
            if expires {
                peer.watch.history.write_off();
                peer.watch.timed_out = true;
            }
            expires
        };
        if owner.circle.peer(friend.home, time_out) == Some(true) {
            tracing::warn!("{} has been silent too long; its blocks no longer count", friend.name);
            any_timed_out = true;
        }
    }
    Ok(any_timed_out)
}

/// For each friend, the cluster with the least margin among those in which it has a seat.
fn weakest_groups(
    circle: &Circle,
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
                circle.peer(*home, |peer| peer.watch.history.seen_ago(hours_ago)).flatten()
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
        .map(|friend| weakest.get(&friend.home).copied().unwrap_or(Group::TYPICAL))
        .collect()
}
