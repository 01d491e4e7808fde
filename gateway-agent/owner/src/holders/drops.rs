//! Ordering holders to drop the blocks that are no longer needed.

use anyhow::{Result, bail};
use porch_circle::{
    Friend,
    ask::{Exchange, unexpected},
};
use porch_core::ids::HomeId;
use porch_host::transfer::{STALL, within};
use porch_wire::circle::{DropOrder, Reply, Request};

use crate::{state::Owner, tables::blocks};

/// The homes for which orders may go out now.
pub fn homes_due(owner: &Owner) -> Result<Vec<HomeId>> {
    let friends = owner.circle.friends().into_iter();
    let refusing: Vec<HomeId> = friends.filter(takes_no_notes).map(|friend| friend.home).collect();
    owner.host.read(|db| blocks::homes_with_drops(db, &refusing))
}

/// Sends a home a page of its orders.
pub async fn deliver(owner: &Owner, home: HomeId) -> Result<()> {
    let refuses_notes = owner.circle.friend(home).is_some_and(|friend| takes_no_notes(&friend));
    let blocks = owner.host.read(|db| blocks::drops_due(db, home, refuses_notes))?;
    if blocks.is_empty() || !owner.host.is_recovered() {
        return Ok(());
    }
    let order = owner.host.identity().attest(&DropOrder {
        stamp: owner.host.now().stamp,
        holder: home,
        blocks: blocks.clone(),
    });
    match within(
        STALL,
        Exchange::with(&owner.circle, home, &Request::Drop { order }).await?.reply(),
    )
    .await?
    {
        Reply::Done => owner.host.write(|db, _| blocks::drops_delivered(db, home, &blocks)),
        _ => bail!(unexpected()),
    }
}

/// Its orders cannot wait for the notes that explain them, which may have nowhere else to go.
fn takes_no_notes(friend: &Friend) -> bool {
    friend.refuses_notes || friend.is_closed()
}
