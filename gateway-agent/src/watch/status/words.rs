//! The status in plain words: the verdict, and what is waiting for whom.

use anyhow::Result;
use porch_core::{
    text::{count, list},
    units::size,
};
use porch_policy::timeout::START_HOURS;

use super::{HomeStatus, Presence, Status, Verdict};
use crate::{
    base::clock,
    catalogue::{blocks, held, objects, queues, safety},
    circle::reach,
    gateway::{Gateway, circle::Friend, uplink},
    scatter::{evict, place::Candidates},
};

/// The worst state among the newest backup of each device. Former devices' losses count only
/// when there are no others, so that an old loss does not hide the state of today's backups.
pub fn verdict(gateway: &Gateway, status: &Status) -> Verdict {
    let has_current = status.backups.iter().any(|backups| !backups.former);
    let counted = status
        .backups
        .iter()
        .filter(|backups| !(has_current && backups.former && backups.state == Verdict::Incomplete));
    match counted.map(|backups| backups.state).min() {
        _ if gateway.circle.shut_out().is_some() => Verdict::ShutOut,
        _ if !gateway.is_recovered() => Verdict::Recovering,
        None if status.stripes.lost > 0 => Verdict::Incomplete,
        Some(Verdict::Safe | Verdict::Degraded) if is_cut_off(gateway, status) => {
            Verdict::Unconfirmed
        }
        worst => worst.unwrap_or(Verdict::Empty),
    }
}

/// Homes that all fall silent together are not timed out, since the fault is probably ours. But they
/// may be gone all the same, so the silence must not pass for safety.
fn is_cut_off(gateway: &Gateway, status: &Status) -> bool {
    let heard = |home: &HomeStatus| gateway.circle.peer(home.id, |peer| peer.watch.seen_hour);
    let mut holders = status
        .homes
        .iter()
        .filter(|home| home.bytes > 0 && home.state != Presence::Left)
        .peekable();
    holders.peek().is_some()
        && holders.all(|home| {
            let is_silent =
                heard(home).is_some_and(|hour| status.hour > hour + u64::from(START_HOURS));
            is_silent && home.state != Presence::Online && !home.away
        })
}

/// "Is my data safe, since when, and how many homes can I lose?"
pub fn headline(gateway: &Gateway, status: &Status) -> String {
    let margin = match status.homes_can_lose {
        Some(0) => {
            " It survives the loss of this home, but of no friend's home as well.".to_owned()
        }
        Some(homes) => {
            format!(" You can lose this home and any {} as well.", count(homes.into(), "other"))
        }
        None => String::new(),
    };
    let last_safe = status.backups.iter().filter_map(|backups| backups.last_safe).max();
    let earlier = last_safe.map_or(" Nothing is safe yet.".to_owned(), |time| {
        format!(" The last safe backup is from {}.", clock::show(time))
    });
    let mut headline = match status.verdict {
        Verdict::ShutOut => {
            return format!("Not safe: {}.", gateway.circle.shut_out().unwrap_or_default());
        }
        Verdict::Recovering => return "Recovering: asking friends what they hold.".to_owned(),
        Verdict::Empty => "Nothing is safe yet: no backup has been made.".to_owned(),
        Verdict::Incomplete => format!(
            "Not safe: {} cannot be found at friends' homes, so backups may be incomplete. `porch snapshots` tells which.",
            count(status.stripes.lost.max(1), "stripe")
        ),
        Verdict::OnGateway => {
            format!("Not safe yet: the newest backup is only on this gateway.{earlier}")
        }
        Verdict::Unconfirmed => {
            return "Not known to be safe: no friend who holds your blocks has answered for days. Check this \
                    gateway's connection with `porch-gateway doctor`.".to_owned();
        }
        Verdict::Degraded => format!(
            "Not fully safe: the newest backup is at friends' homes, but some blocks are missing.{margin}"
        ),
        Verdict::Safe => {
            let since = status
                .safe_since
                .map_or(String::new(), |time| format!(" since {}", clock::show(time)));
            format!("Your backups are safe{since}.{margin}")
        }
    };
    if status.verdict > Verdict::Incomplete && status.stripes.lost > 0 {
        headline += " Older snapshots may be incomplete; `porch snapshots` tells which.";
    }
    let silent = status
        .homes
        .iter()
        .filter(|home| home.bytes > 0 && home.state == Presence::Offline)
        .count();
    if status.homes_can_lose.is_some_and(|margin| silent > margin.into()) {
        headline += &format!(
            " But {} with your blocks cannot be reached, so a restore may have to wait.",
            count(silent as u64, "home")
        );
    }
    headline
}

/// What is waiting, and for whom.
pub fn waiting(gateway: &Gateway, status: &Status) -> Result<Vec<String>> {
    if status.verdict == Verdict::ShutOut {
        return Ok(Vec::new());
    }
    let (mut lines, obstacle) = (Vec::new(), obstacle(gateway)?);
    if let unheard @ [_, ..] = &gateway.circle.unheard()[..] {
        lines.push(format!("The recovery has not heard from {}.", list(unheard)));
    }
    if let Some(object) =
        gateway.read(objects::unfetched)?.first().filter(|_| gateway.is_recovered())
    {
        let stripe = gateway.read(|db| objects::locate(db, object.row, 0))?;
        let why = stripe.map(|(stripe, _)| reach::waiting(gateway, &stripe)).transpose()?.flatten();
        lines.push(format!(
            "The list of snapshots is being fetched{}.",
            after_colon(why.as_deref())
        ));
    }
    if status.stripes.unscattered > 0 {
        let bytes = size(status.stripes.unscattered_bytes);
        lines.push(match &obstacle {
            Some(obstacle) => format!("{bytes} waits on the gateway: {obstacle}."),
            None => format!("{bytes} is on its way to friends."),
        });
    } else if gateway.circle.friends().is_empty() {
        lines.push(format!("Backups will stay on this gateway: {ALONE}."));
    }
    for (reason, stripes) in gateway.read(safety::reasons)? {
        let next = match &obstacle {
            _ if status.stripes.repairing == 0 => "repair waits until it is worth the traffic",
            Some(obstacle) => obstacle,
            None => "repair is under way",
        };
        lines.push(format!(
            "{} with blocks missing, as {reason}: {next}.",
            count(stripes, "stripe")
        ));
    }
    if let Some(why) = uplink::why_paused(gateway).filter(|_| status.stripes.unscattered == 0) {
        lines.push(format!("No blocks move to or from friends: {why}."));
    }
    if status.stripes.recoding > 0 {
        lines.push("Older stripes are being re-coded.".to_owned());
    }
    for restore in &status.restores {
        let (device, left) = (&restore.device, size(restore.remaining_bytes));
        lines.push(match restore.packs_ready == restore.packs_remaining {
            true => format!("A restore has landed on the gateway, and waits for {device}."),
            false => format!(
                "A restore for {device} has {left} to go{}.",
                after_colon(restore.waiting.as_deref())
            ),
        });
    }
    if status.leaving {
        let mut owners = Vec::new();
        for friend in gateway.circle.friends() {
            owners.extend(
                gateway.read(|db| held::any_wanted(db, friend.home))?.then_some(friend.name),
            );
        }
        lines.extend(
            (!owners.is_empty())
                .then(|| format!("Leaving waits for {} to move their blocks.", list(&owners))),
        );
    }
    Ok(lines)
}

/// The disks of this home that are full or missing.
pub fn disk_problems(gateway: &Gateway) -> Vec<String> {
    let own = match gateway.storage.room() {
        Ok(0) => Some("the gateway's disk is full, so it takes no new backups or blocks; free some space there".to_owned()),
        room => room.err().map(|error| error.to_string()),
    };
    let devices = gateway.devices.all().into_iter();
    let full = devices.filter(|(key, _)| gateway.devices.is_full(*key)).map(|(_, device)| {
        format!(
            "the disk of {} is full, so it takes no more blocks; free some space there",
            device.name
        )
    });
    own.into_iter().chain(full).collect()
}

const ALONE: &str = "this home has no friends yet; run `porch-gateway invite`";

/// What keeps the first stripe that lacks blocks from getting them; `None` if nothing does.
pub fn obstacle(gateway: &Gateway) -> Result<Option<String>> {
    let (friends, candidates) = (gateway.circle.friends(), Candidates::now(gateway)?);
    if friends.is_empty() {
        return Ok(Some(ALONE.to_owned()));
    }
    if let Some(why) = uplink::why_paused(gateway) {
        return Ok(Some(why));
    }
    let stripe = gateway.read(|db| {
        Ok(queues::to_send(db, 0)?.into_iter().chain(queues::to_rebuild(db, (0, 0))?).next())
    })?;
    let (mut holders, mut block_len, mut needed) =
        (Vec::new(), porch_core::limits::STRIPE_BYTES_MAX, 1);
    match stripe {
        Some(stripe) if evict::is_flowing(gateway, &stripe)? => return Ok(None),
        Some(stripe) => {
            holders = gateway.read(|db| blocks::of_stripe(db, stripe.row))?;
            (block_len, needed) = (stripe.block_len.into(), stripe.code.n);
        }
        None if candidates.usual_code(gateway).is_some() => return Ok(None),
        None => {}
    }
    let others = friends
        .iter()
        .filter(|friend| holders.iter().all(|held| held.home != friend.home) && !friend.leaving);
    let cause = |friend: &Friend| match () {
        () if friend.timed_out => format!("{} (timed out)", friend.name),
        () if !friend.online => format!("{} (offline)", friend.name),
        () if friend.room < block_len => format!("{} (no room)", friend.name),
        () => format!("{} (busy)", friend.name),
    };
    Ok(Some(match &others.map(cause).collect::<Vec<_>>()[..] {
        [] => format!("its blocks need {}; invite another", count(needed.into(), "other home")),
        awaited => format!("waiting for {}", list(&awaited[..awaited.len().min(8)])),
    }))
}

fn after_colon(why: Option<&str>) -> String {
    why.map_or(String::new(), |why| format!(": {why}"))
}
