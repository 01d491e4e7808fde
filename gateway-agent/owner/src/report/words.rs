//! The status in plain words: the verdict, and what is waiting for whom.

use std::time::Duration;

use anyhow::Result;
use porch_circle::uplink;
use porch_control::status::{CopyState, RestoreStatus, Status, Verdict};
use porch_core::{
    text::{count, list},
    units::{duration, size},
};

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
        _ if owner.shut_out().is_some() => Verdict::ShutOut,
        _ if !owner.host.is_recovered() => Verdict::Recovering,
        None if status.stripes.lost > 0 => Verdict::Incomplete,
        Some(Verdict::Safe | Verdict::Degraded) if is_unconfirmed => Verdict::Unconfirmed,
        worst => worst.unwrap_or(Verdict::Empty),
    }
}

/// What is waiting, and for whom.
pub fn waiting(owner: &Owner, status: &Status, obstacle: Option<String>) -> Result<Vec<String>> {
    if status.stored == Verdict::ShutOut {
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
    if let Some(copy) = owner.copies.awaited(&owner.host)?.filter(|_| !owner.host.is_recovered()) {
        lines.push(format!("The recovery has yet to read the copy {copy}. If that is gone for good, `porch-gateway copy remove` ends the wait."));
    }
    if owner.circle.friends().is_empty() && status.copies.iter().any(|it| it.outside) {
        let on_its_way =
            status.copies.iter().filter(|it| it.outside && it.state != CopyState::InStep);
        lines.extend(
            on_its_way.map(|it| format!("The copy {} is not in step yet. {}", it.name, it.words())),
        );
    } else if status.stripes.unscattered > 0 {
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
    lines.extend(status.restores.iter().map(RestoreStatus::words));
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
