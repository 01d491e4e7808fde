//! Waiting until a change would outlast a fire.

use std::time::Duration;

use anyhow::Result;
use porch_circle::{probe, uplink};
use porch_core::text::list;

use super::obstacle::ALONE;
use crate::{copies, state::Owner, tables::notes};

/// Notes are short, so it takes a stalled line to get no block of them out in this time.
const PATIENCE: Duration = Duration::from_secs(20);

/// Waits until friends know all that has been decided so far. If they cannot be told, it says why.
pub async fn until_friends_know(owner: &Owner) -> Result<Option<String>> {
    let (now, _hurrying) = (owner.host.now().stamp, owner.intake.hurrying.add((), 1));
    owner.host.wake();
    probe::await_news(&owner.circle).await?;
    if owner.circle.friends().is_empty() && copies::status::outside(owner)?.is_some() {
        let told = owner.host.until(|| Ok(copies::status::is_any_told(owner)?.then_some(())));
        let is_told = tokio::time::timeout(PATIENCE, told).await.is_ok();
        return Ok((!is_told).then(|| "its bucket cannot be written to just now".to_owned()));
    }
    let hindrance = || match &owner.circle.friends()[..] {
        [] => Some(ALONE.to_owned()),
        friends if friends.iter().any(|friend| friend.online) => uplink::why_paused(&owner.circle),
        _ => Some(out_of_reach(owner)),
    };
    loop {
        let exposed = owner.host.read(notes::exposure)?;
        if exposed.0 > now {
            return Ok(None);
        }
        let changed = || Ok((owner.host.read(notes::exposure)? != exposed).then_some(()));
        match hindrance() {
            None if tokio::time::timeout(PATIENCE, owner.host.until(changed)).await.is_ok() => {}
            why => return Ok(why.or_else(|| Some(out_of_reach(owner)))),
        }
    }
}

fn out_of_reach(owner: &Owner) -> String {
    let away = owner.circle.friends().into_iter().filter(|friend| !friend.online);
    match &away.map(|friend| friend.name).collect::<Vec<_>>()[..] {
        [] => "they take no notes just now".to_owned(),
        names => format!("{} cannot be reached", list(names)),
    }
}
