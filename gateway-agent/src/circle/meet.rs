//! One meeting with another home: greetings, and catching up on rosters, inventories and orders
//! wherever those show the need.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use porch_core::{ids::HomeId, roster::Home};
use porch_wire::circle::{DropOrder, Greeting, Reply, Request};

use super::{
    ask::{Exchange, unexpected},
    inventory, membership, quota,
};
use crate::{
    base::{
        clock,
        transfer::{STALL, within},
    },
    catalogue::blocks,
    gateway::Gateway,
};

/// Enough for a dial through a relay and one small exchange.
const GREETING_DEADLINE: Duration = Duration::from_secs(30);

/// Greets a home if that is wanted, and does the business that is due.
pub async fn meet(gateway: &Gateway, home: HomeId) -> Result<()> {
    if gateway.circle.peer(home, |peer| std::mem::take(&mut peer.greet)) == Some(true) {
        let (started, ours) = (Instant::now(), greeting(gateway, home)?);
        if let Err(error) = within(GREETING_DEADLINE, greet(gateway, home, ours)).await {
            gateway.circle.peer(home, |peer| {
                match peer.heard.is_some_and(|heard| heard > started) {
                    // It greeted us meanwhile, so it is there and has yet to hear our news.
                    true => peer.greet = true,
                    false => peer.online = Some(false),
                }
            });
            return Err(error);
        }
    }
    let business = async {
        if gateway.circle.peer(home, |peer| peer.needs_roster) == Some(true) {
            pull_roster(gateway, home).await?;
        }
        gateway.copies.note_compared(false);
        inventory::read_if_changed(gateway, home).await?;
        deliver_drops(gateway, home).await
    };
    let outcome = business.await;
    if outcome.is_err() {
        gateway.circle.peer(home, |peer| peer.greet = true);
    }
    outcome
}

async fn greet(gateway: &Gateway, home: HomeId, ours: Greeting) -> Result<()> {
    match Exchange::with(gateway, home, &Request::Hello(Box::new(ours))).await?.reply().await? {
        Reply::Hello(theirs) => absorb(gateway, home, *theirs),
        Reply::ShutOut(entry) => {
            let own = Home::open(*entry)?;
            membership::edit(gateway, |roster| Ok(roster.merge(vec![own])))?;
            bail!("it does not serve this gateway")
        }
        _ => bail!(unexpected()),
    }
}

/// What we tell `home` when we meet.
pub fn greeting(gateway: &Gateway, home: HomeId) -> Result<Greeting> {
    Ok(Greeting {
        entry: gateway.circle.own()?.entry,
        roster: gateway.circle.roster(|roster| roster.digest()),
        room: gateway.read(|db| quota::room(gateway, db, home)).map_or(0, |room| room.quota),
        holdings: gateway.circle.peer(home, |peer| peer.our_holdings).unwrap_or_default(),
    })
}

/// Takes in a gateway's own entry, if it is news and a member vouches for it.
pub fn introduce(gateway: &Gateway, greeting: &Greeting) -> Result<()> {
    if gateway.circle.roster(|roster| roster.homes().any(|home| home.entry == greeting.entry)) {
        return Ok(());
    }
    let home = Home::open(greeting.entry.clone())?;
    membership::edit(gateway, |roster| Ok(roster.introduce(home)))
}

/// Takes in a member's greeting.
pub fn absorb(gateway: &Gateway, home: HomeId, greeting: Greeting) -> Result<()> {
    // A full disk here does not make the friend offline.
    gateway.note_outcome("saving the roster", &introduce(gateway, &greeting));
    let needs_roster = gateway.circle.roster(|roster| roster.digest()) != greeting.roster;
    gateway.circle.peer(home, |peer| {
        peer.greeted(greeting.room, greeting.holdings, gateway.hour(), clock::unix());
        peer.needs_roster = needs_roster;
        // Its blocks count again only once its inventory says that they are still there.
        if peer.watch.timed_out {
            peer.holdings_read = None;
        }
    });
    gateway.wake();
    Ok(())
}

async fn pull_roster(gateway: &Gateway, home: HomeId) -> Result<()> {
    let known = gateway.circle.roster(|roster| roster.homes().map(Home::fingerprint).collect());
    let homes = Exchange::with(gateway, home, &Request::Roster { known }).await?.homes().await?;
    let own = gateway.circle.own()?;
    let is_by_a_copy = homes.iter().any(|home| {
        home.certificate == gateway.identity.certificate && home.record.stamp > own.record.stamp
    });
    if is_by_a_copy {
        gateway.write(|db, now| inventory::notice_copy(gateway, db, now))?;
        gateway.copies.note_compared(true);
        gateway.circle.reread_all();
    }
    membership::edit(gateway, |roster| Ok(roster.merge(homes)))?;
    gateway.circle.peer(home, |peer| peer.needs_roster = false);
    Ok(())
}

async fn deliver_drops(gateway: &Gateway, home: HomeId) -> Result<()> {
    let refuses_notes = gateway.circle.friend(home).is_some_and(|friend| friend.refuses_notes);
    let blocks = gateway.read(|db| blocks::drops_due(db, home, refuses_notes))?;
    if blocks.is_empty() || !gateway.is_recovered() {
        return Ok(());
    }
    let order = gateway.identity.attest(&DropOrder {
        stamp: gateway.now().stamp,
        holder: home,
        blocks: blocks.clone(),
    });
    match within(STALL, Exchange::with(gateway, home, &Request::Drop { order }).await?.reply())
        .await?
    {
        Reply::Done => gateway.write(|db, _| blocks::drops_delivered(db, home, &blocks)),
        _ => bail!(unexpected()),
    }
}
