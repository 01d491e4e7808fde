//! Which holders of a stripe can be reached, and whom a fetch waits for.

use anyhow::Result;
use porch_circle::Friend;
use porch_control::status::SilenceCause;
use porch_core::text;
use rusqlite::Connection;

use crate::{
    state::Owner,
    tables::{blocks, stripes::Stripe},
};

/// The members that hold a block of a stripe, each with its index.
pub fn holders(owner: &Owner, db: &Connection, stripe: &Stripe) -> Result<Vec<(Friend, u16)>> {
    let held = blocks::of_stripe(db, stripe.row)?;
    Ok(held
        .into_iter()
        .filter_map(|held| Some((owner.circle.friend(held.home)?, held.index)))
        .collect())
}

/// Whether k holders of a stripe are online.
pub fn is_in_reach(owner: &Owner, db: &Connection, stripe: &Stripe) -> Result<bool> {
    let online = holders(owner, db, stripe)?.iter().filter(|(friend, _)| friend.online).count();
    Ok(online >= stripe.code.k.into())
}

/// Whom a fetch of this stripe waits for; `None` if it can go ahead.
pub fn waiting(owner: &Owner, stripe: &Stripe) -> Result<Option<String>> {
    let sleepers = owner.demand.sleepers(stripe.row);
    let (mut offline, mut asleep, mut in_reach) = (Vec::new(), Vec::new(), 0);
    let mut diskless = Vec::new();
    for (friend, _) in owner.host.read(|db| holders(owner, db, stripe))? {
        let silence = owner.circle.peer(friend.home, |peer| peer.watch.silence.clone()).flatten();
        if !friend.online {
            offline.push(friend.name);
        } else if silence.is_some_and(|it| it.cause != SilenceCause::Device) {
            diskless.push(friend.name);
        } else if sleepers.contains(&friend.home) {
            asleep.push(friend.name);
        } else {
            in_reach += 1;
        }
    }
    if stripe.is_local() || in_reach >= stripe.code.k {
        return Ok(None);
    }
    let mut awaited = Vec::new();
    if !offline.is_empty() {
        awaited.push(format!("{} (offline)", text::list(&offline)));
    }
    if !diskless.is_empty() {
        awaited.push(format!("the disk of {}", text::list(&diskless)));
    }
    if !asleep.is_empty() {
        awaited.push(format!("the devices of {} to come online", text::list(&asleep)));
    }
    Ok(Some(format!(
        "only {in_reach} of the {} blocks needed are in reach; waiting for {}",
        stripe.code.k,
        awaited.join(", or ")
    )))
}
