//! The status in plain words: the verdict, and what is waiting for whom.

use anyhow::Result;
use porch_core::{
    limits::{MIB, STRIPE_BYTES_MAX},
    text::{count, list},
    units::size,
};
use porch_policy::timeout::START_HOURS;

use super::{HomeStatus, Presence, Recoding, Status, Verdict};
use crate::{
    base::clock,
    catalogue::{blocks, held, objects, queues, safety, trash},
    circle::reach,
    gateway::{Gateway, circle::Friend, uplink},
    scatter::{
        evict,
        room::{Room, Size},
    },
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
        Some(Verdict::Safe | Verdict::Degraded)
            if !gateway.unrecorded.all().is_empty() || is_cut_off(gateway, status) =>
        {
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
        Verdict::Unconfirmed if !gateway.unrecorded.all().is_empty() => {
            return "Not known to be safe: blocks were lost, and this gateway cannot write that to its \
                    catalogue. Check that its state folder has room and can be written.".to_owned();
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
            _ if status.recoding.is_some() => "they are being re-coded",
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
    match status.recoding {
        Some(recoding) => lines.push(recoding.words()),
        None if status.stripes.recoding > 0 => {
            lines.push("Older stripes are being re-coded.".to_owned())
        }
        None => {}
    }
    if status.trash.awaiting_bytes > 0 && obstacle.is_some() {
        let bytes = size(status.trash.awaiting_bytes);
        lines.push(format!(
            "{bytes} that a prune removed stays at friends' homes until its replacement is there."
        ));
    }
    if status.trash.purged_snapshots > 0 && status.backups.is_empty() {
        let snapshots = count(status.trash.purged_snapshots, "snapshot");
        lines.push(format!("The former gateway purged {snapshots} that friends still hold; `porch-gateway undelete` brings them back."));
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

impl Recoding {
    /// What is under way, or how to start it.
    pub fn words(&self) -> String {
        match self.starts_in_hours {
            0 => format!("Older stripes are being re-coded as {}.", self.to),
            hours => format!(
                "Older stripes will be re-coded as {} in {}, unless the circle changes again; `porch-gateway recode` starts that now.",
                self.to,
                count(hours, "hour")
            ),
        }
    }
}

/// That another copy of this gateway showed itself at `unix`, and what to do.
pub fn copy(unix: u64) -> String {
    format!(
        "another copy of this gateway's state folder has run, as was noticed at {}. Snapshots of both are kept. If \
         this one was put back from an image or moved, do nothing; if the other still runs, stop one of \
         them for good",
        clock::show(unix)
    )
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
    let friends = gateway.circle.friends();
    if friends.is_empty() {
        return Ok(Some(ALONE.to_owned()));
    }
    if let Some(why) = uplink::why_paused(gateway) {
        return Ok(Some(why));
    }
    let stripe = gateway.read(|db| {
        Ok(queues::to_send(db, 0)?.into_iter().chain(queues::to_rebuild(db, (0, 0))?).next())
    })?;
    let (room, unsealed) = (Room::now(gateway)?, gateway.read(objects::unsealed)?);
    let (mut holders, mut needed) = (Vec::new(), 1);
    let next = unsealed.iter().map(|object| object.len.min(STRIPE_BYTES_MAX)).max();
    let mut block_len = next.unwrap_or(STRIPE_BYTES_MAX);
    match stripe.filter(|stripe| stripe.placed < stripe.wanted) {
        Some(stripe) if evict::is_flowing(gateway, &stripe)? => return Ok(None),
        Some(stripe) => {
            holders = gateway.read(|db| blocks::of_stripe(db, stripe.row))?;
            holders.retain(|held| held.counted);
            (block_len, needed) = (stripe.weight, stripe.wanted);
        }
        None if room.fit(Size { bytes: block_len, entries: 1 }).is_some() => return Ok(None),
        None => {}
    }
    let others = friends
        .iter()
        .filter(|friend| holders.iter().all(|held| held.home != friend.home) && !friend.leaving);
    let is_full = |friend: &Friend| friend.room < block_len || next.is_some() && holders.is_empty();
    let cure = match others.clone().any(|friend| friend.online && is_full(friend)) {
        true => format!("; {}", how_to_make_room(gateway)?),
        false => String::new(),
    };
    let cause = |friend: &Friend| match () {
        () if friend.timed_out => format!("{} (timed out)", friend.name),
        () if !friend.online => format!("{} (offline)", friend.name),
        () if is_full(friend) => format!("{} (no room)", friend.name),
        () => format!("{} (busy)", friend.name),
    };
    Ok(Some(match &others.map(cause).collect::<Vec<_>>()[..] {
        [] => format!("its blocks need {}; invite another", count(needed.into(), "other home")),
        awaited => format!("waiting for {}{cure}", list(&awaited[..awaited.len().min(8)])),
    }))
}

/// What a person can do about friends who are full.
fn how_to_make_room(gateway: &Gateway) -> Result<String> {
    let (trash, waiting) =
        gateway.read(|db| Ok((trash::summary(db)?, safety::count(db)?.unscattered_bytes)))?;
    // With the margin that manifests and whole stripes need, at the costliest code.
    let more = size((waiting + waiting / 10).max(MIB).next_multiple_of(MIB));
    Ok(match trash.purgeable_bytes() {
        freed if freed > waiting => format!(
            "ask for {more} more there, or free {} with `porch-gateway empty-trash`, which friends give back within 7 days",
            size(freed)
        ),
        _ => format!("ask for {more} more there"),
    })
}

fn after_colon(why: Option<&str>) -> String {
    why.map_or(String::new(), |why| format!(": {why}"))
}
