//! What holds this home's data up, and the one thing that a person can do about it.

use std::time::Duration;

use anyhow::Result;
use porch_circle::{Friend, uplink};
use porch_control::status::CopyState;
use porch_core::{
    limits::MIB,
    text::{count, list},
    units::size,
};
use porch_host::Host;

use crate::{
    copies,
    scatter::{
        evict,
        room::{FriendsRoom, Size},
    },
    state::Owner,
    tables::{blocks, carried, queues, safety, trash},
};

/// The cure for a home with no friend.
pub const ALONE: &str = "this home has no friends yet; run `porch-gateway invite`, or give it a bucket with `porch-gateway copy add`";

const ALL_AVOIDED: &str =
    "you avoid every friend; invite another, or end that with `porch-gateway avoid --cancel`";

const REDIAL: Duration = Duration::from_secs(5);

/// What holds blocks up.
#[derive(Default)]
pub struct Obstacle {
    pub words: String,
    /// The friends who are there and full, and how much more to ask of them.
    pub full: Vec<Friend>,
    pub lacking_bytes: u64,
}

/// What keeps the first stripe that lacks blocks from getting them; `None` if nothing does.
pub fn obstacle(owner: &Owner) -> Result<Option<Obstacle>> {
    let friends = owner.circle.friends();
    let outright = if friends.is_empty() {
        match copies::status::outside(owner)? {
            None => Some(ALONE.to_owned()),
            Some(Err(why)) => Some(why),
            Some(Ok(_)) if uplink::is_paused(&owner.circle) => uplink::why_paused(&owner.circle),
            Some(Ok(_)) => return Ok(None),
        }
    } else if friends.iter().all(|friend| friend.avoided) {
        Some(ALL_AVOIDED.to_owned())
    } else if friends.iter().all(|friend| friend.avoided || !friend.is_accepted) {
        Some("you have accepted no friend; run `porch-gateway accept home`".to_owned())
    } else {
        uplink::why_paused(&owner.circle)
    };
    if let Some(words) = outright {
        return Ok(Some(Obstacle { words, ..Obstacle::default() }));
    }
    let stripe = owner.host.read(|db| {
        Ok(queues::to_send(db, 0)?.into_iter().chain(queues::to_rebuild(db, (0, 0))?).next())
    })?;
    let room = FriendsRoom::now(owner)?;
    let (mut holders, mut needed) = (Vec::new(), 1);
    let (line, most) = (room.line()?, owner.host.stripe_bytes());
    let next = line.first().map(|(waiting, may_fill)| (waiting.longest.min(most), *may_fill));
    let (mut block_len, may_fill) = next.unwrap_or((most, true));
    match stripe.filter(|stripe| stripe.placed < stripe.wanted) {
        Some(stripe) if evict::is_flowing(owner, &stripe)? => return Ok(None),
        Some(stripe) => {
            let (held, carried) = owner.host.read(|db| {
                Ok((blocks::of_stripe(db, stripe.row)?, carried::of_stripe(db, stripe.row)?))
            })?;
            holders.extend(held.iter().filter(|held| held.counted).map(|held| held.home));
            holders.extend(carried.iter().map(|(home, _)| *home));
            (block_len, needed) = (stripe.weight, stripe.wanted);
        }
        None if room.admit(Size { bytes: block_len, entries: 1 }, may_fill).is_some() => {
            return Ok(None);
        }
        // Only the reserve holds it back, and some friends may have room for all of it.
        None if next.is_some() && room.fit(Size { bytes: block_len, entries: 1 }).is_some() => {
            block_len = line.iter().map(|(waiting, _)| waiting.bytes).sum::<u64>() + room.reserve();
            holders.extend(room.by_home().filter(|it| it.1 >= block_len).map(|(home, _)| home));
        }
        None => {}
    }
    let others =
        friends.iter().filter(|friend| !holders.contains(&friend.home) && !friend.is_closed());
    let is_full = |friend: &Friend| friend.room < block_len || next.is_some() && holders.is_empty();
    let full: Vec<Friend> = others.clone().filter(|it| it.online && is_full(it)).cloned().collect();
    let mut lacking_bytes = 0;
    let cure = match !full.is_empty() {
        true => {
            let waiting = owner.host.read(safety::count)?.unscattered_bytes;
            let waiting = waiting + owner.intake.coming_bytes();
            // With the margin that manifests and whole stripes need, at the costliest code.
            lacking_bytes = (waiting + waiting / 10).max(MIB).next_multiple_of(MIB);
            format!("; {}", how_to_make_room(&owner.host, waiting, lacking_bytes)?)
        }
        false if others.clone().all(|friend| friend.timed_out) => {
            let or_lower = owner.host.settings().n.map_or("", |_| ", or lower coding.n");
            format!("; if that lasts, invite another home{or_lower}")
        }
        false => String::new(),
    };
    let cause = |friend: &Friend| {
        if friend.refuses_us {
            format!("{} (has removed this home)", friend.name)
        } else if friend.timed_out {
            format!("{} (timed out)", friend.name)
        } else if !friend.online {
            format!("{} (offline)", friend.name)
        } else if is_full(friend) {
            format!("{} (no room)", friend.name)
        } else {
            format!("{} (busy)", friend.name)
        }
    };
    let words = match &others.map(cause).collect::<Vec<_>>()[..] {
        [] => format!("its blocks need {}; invite another", count(needed.into(), "other home")),
        awaited => format!("waiting for {}{cure}", list(&awaited[..awaited.len().min(8)])),
    };
    Ok(Some(Obstacle { words, full, lacking_bytes }))
}

/// What a person can do about friends who are full.
fn how_to_make_room(host: &Host, waiting: u64, lacking: u64) -> Result<String> {
    let (trash, more) = (host.read(trash::summary)?, size(lacking));
    Ok(match trash.purgeable_bytes() {
        freed if freed > waiting => format!(
            "ask for {more} more there, or free {} with `porch-gateway empty-trash`, which friends give back within 7 days",
            size(freed)
        ),
        _ => format!("ask for {more} more there"),
    })
}

/// Resolves once blocks have been held up for longer than a friend takes to be dialled again.
pub async fn until_stuck(owner: &Owner) -> Result<String> {
    loop {
        let stuck = || {
            let is_copying = copies::status::outside(owner)? == Some(Ok(CopyState::Copying));
            Ok(obstacle(owner)?.filter(|_| !is_copying).map(|obstacle| obstacle.words))
        };
        owner.host.until(stuck).await?;
        tokio::time::sleep(REDIAL).await;
        if let Some(words) = stuck()? {
            return Ok(words);
        }
    }
}

/// Why a sender has to wait, in words for people.
pub fn why_no_room(owner: &Owner) -> String {
    let obstacle = match owner.circle.friends().is_empty() && !owner.copies.all().is_empty() {
        true => Some("with no friends, backups stay on it beside their copies; give it more room, or run `porch-gateway invite`".to_owned()),
        false => obstacle(owner).ok().flatten().map(|obstacle| obstacle.words),
    };
    let wanted = owner.intake.ahead.total() + porch_core::limits::PACK_BYTES_MAX;
    let is_disk = owner.host.storage().room().is_ok_and(|room| room < wanted);
    format!(
        "the gateway's {} is full; {}",
        if is_disk { "disk" } else { "buffer" },
        obstacle.as_deref().unwrap_or("it is being sent to friends")
    )
}
