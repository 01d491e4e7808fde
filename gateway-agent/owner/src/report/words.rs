//! The status in plain words: the verdict, and what is waiting for whom.

use std::time::Duration;

use anyhow::Result;
use porch_circle::uplink;
use porch_control::status::{Presence, Status, Verdict};
use porch_core::{
    text::{count, list},
    units::{duration, size},
};
use porch_host::clock;

use super::obstacle::ALONE;
use crate::{
    cost::words::request,
    holders::{reach, silence},
    state::Owner,
    tables::{carried, objects, safety, upload},
};

/// The worst state among the backups of each device. Former devices' losses count only
/// when there are no others, so that an old loss does not hide the state of today's backups.
pub fn verdict(owner: &Owner, status: &Status, is_unconfirmed: bool) -> Verdict {
    let has_current = status.backups.iter().any(|backups| !backups.former);
    let counted = status
        .backups
        .iter()
        .filter(|backups| !(has_current && backups.former && backups.state == Verdict::Incomplete));
    match counted.map(|backups| backups.state).min() {
        _ if owner.circle.shut_out().is_some() => Verdict::ShutOut,
        _ if !owner.host.is_recovered() => Verdict::Recovering,
        None if status.stripes.lost > 0 => Verdict::Incomplete,
        Some(Verdict::Safe | Verdict::Degraded) if is_unconfirmed => Verdict::Unconfirmed,
        worst => worst.unwrap_or(Verdict::Empty),
    }
}

/// "Is my data safe, since when, and how many homes can I lose?"
pub fn headline(owner: &Owner, status: &Status, is_newest_out: bool) -> String {
    let margin = status
        .homes_can_lose
        .map(|homes| format!(" {}", porch_core::text::margin(homes)))
        .unwrap_or_default();
    let last_safe = status.backups.iter().filter_map(|backups| backups.last_safe).max();
    let earlier = last_safe.map_or(" Nothing is safe yet.".to_owned(), |time| {
        format!(" The last safe backup is from {}.", clock::show(time))
    });
    let mut headline = match status.verdict {
        Verdict::ShutOut => {
            return format!("Not safe: {}.", owner.circle.shut_out().unwrap_or_default());
        }
        Verdict::Recovering => {
            return "Recovering: this gateway is asking your friends for your backups.".to_owned();
        }
        Verdict::Empty => format!(
            "Nothing is safe yet: {}.",
            match &status.upload {
                None => "no backup has been made",
                Some(upload) if upload.arriving.is_empty() => "the first backup has not finished",
                Some(_) => "the first backup is still arriving",
            }
        ),
        Verdict::Incomplete if status.stripes.are_only_out_of_reach() => format!(
            "Not safe: some of your data is out of reach until silent friends or their devices are back. {}",
            status.how_to_tell_losses()
        ),
        Verdict::Incomplete => format!(
            "Not safe: some of your data cannot be found at your friends' homes. {}",
            status.how_to_tell_losses()
        ),
        Verdict::OnGateway if is_newest_out => {
            "Not safe yet: the newest backup is at your friends' homes, but an earlier one is only on this gateway. `porch snapshots` shows which.".to_owned()
        }
        Verdict::OnGateway => {
            format!("Not safe yet: the newest backup is only on this gateway.{earlier}")
        }
        Verdict::Unconfirmed if !owner.unrecorded.all().is_empty() => {
            return "Not known to be safe: some data was lost, and this gateway cannot write that to its \
                    catalogue. Check that its state folder has room and can be written.".to_owned();
        }
        Verdict::Unconfirmed => {
            return "Not known to be safe: none of the friends who keep your backups has answered for days. Check this \
                    gateway's connection with `porch-gateway doctor`.".to_owned();
        }
        Verdict::Degraded => format!(
            "Not fully safe: the newest backup is at your friends' homes, but some of its spare pieces are missing.{margin}"
        ),
        Verdict::Safe => {
            let since = status
                .safe_since
                .map_or(String::new(), |time| format!(" since {}", clock::show(time)));
            format!("Your backups are safe{since}.{margin}")
        }
    };
    if let Some(upload) = status.upload.as_ref().filter(|_| status.verdict != Verdict::Empty) {
        if !upload.arriving.is_empty() {
            headline += " A newer backup is still arriving.";
        } else if upload.unfinished {
            headline += " A newer backup has not finished.";
        }
    }
    if status.verdict > Verdict::Incomplete && status.stripes.lost > 0 {
        headline += &format!(" Older snapshots may be incomplete. {}", status.how_to_tell_losses());
    }
    let silent = status
        .homes
        .iter()
        .filter(|home| {
            home.bytes > 0 && home.state == Presence::Offline
                || home.silent.as_ref().is_some_and(|it| !it.timed_out)
        })
        .count();
    if status.homes_can_lose.is_some_and(|margin| silent > margin.into()) {
        headline += &format!(
            " But {} cannot be reached now, so a restore may have to wait.",
            count(silent as u64, "friend")
        );
    }
    headline
}

/// What is waiting, and for whom.
pub fn waiting(owner: &Owner, status: &Status, obstacle: Option<String>) -> Result<Vec<String>> {
    if status.verdict == Verdict::ShutOut {
        return Ok(Vec::new());
    }
    let mut lines = Vec::new();
    if let unheard @ [_, ..] = &owner.circle.unheard()[..] {
        lines.push(format!("The recovery has not heard from {}.", list(unheard)));
    }
    lines.extend(silence::lines(owner, status)?);
    if let Some(object) =
        owner.host.read(objects::unfetched)?.first().filter(|_| owner.host.is_recovered())
    {
        let stripe = owner.host.read(|db| objects::locate(db, object.row, 0))?;
        let why = stripe.map(|(stripe, _)| reach::waiting(owner, &stripe)).transpose()?.flatten();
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
    } else if owner.circle.friends().is_empty() {
        lines.push(format!("Backups will stay on this gateway: {ALONE}."));
    }
    lines.extend(status.upload.iter().flat_map(|upload| upload.lines()));
    lines.extend(holders(owner, status)?);
    for (reason, stripes) in owner.host.read(safety::reasons)? {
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
    if let Some(why) = uplink::why_paused(&owner.circle).filter(|_| status.stripes.unscattered == 0)
    {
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
    Ok(lines)
}

/// What waits for particular friends: for their room, for a disk, or to be moved away from them.
fn holders(owner: &Owner, status: &Status) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    let mut short: Vec<_> = status.homes.iter().filter(|home| home.lacking_bytes > 0).collect();
    short.sort_by_key(|home| home.lacking_bytes);
    for alike in short.chunk_by(|a, b| a.lacking_bytes == b.lacking_bytes) {
        let names: Vec<&str> = alike.iter().map(|home| home.name.as_str()).collect();
        lines.push(request(&names, alike[0].lacking_bytes));
    }
    if !short.is_empty() && owner.host.read(upload::has_partial)? {
        lines.push("An unfinished backup takes part of that room. If it is not wanted, `porch prune` says how to remove it.".to_owned());
    }
    for load in owner.host.read(carried::loads)? {
        let left = Duration::from_secs(load.due.saturating_sub(status.hour).saturating_mul(3600));
        lines.push(format!(
            "{} is on a disk for {}, and counts once it is read in there. In {} it is uploaded instead.",
            size(load.bytes),
            owner.circle.name(load.home),
            duration(left)
        ));
    }
    for home in status.homes.iter().filter(|home| home.avoided && home.bytes > 0) {
        lines.push(format!(
            "{} is still at {}, which you avoid. It counts, and stays until other friends have it.",
            size(home.bytes),
            home.name
        ));
    }
    Ok(lines)
}

/// That the gateway's disk is full or missing, if it is.
pub fn disk_problem(owner: &Owner) -> Option<String> {
    match owner.host.storage().room() {
        Ok(0) => Some("the gateway's disk is full, so it takes no new backups or blocks; free some space there".to_owned()),
        room => room.err().map(|error| error.to_string()),
    }
}

fn after_colon(why: Option<&str>) -> String {
    why.map_or(String::new(), |why| format!(": {why}"))
}
