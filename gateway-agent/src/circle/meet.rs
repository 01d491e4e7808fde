//! The worker that keeps in touch: it greets each home about once a policy hour, and catches up on
//! rosters, inventories and orders whenever a greeting shows the need.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use porch_core::{ids::HomeId, roster::Home};
use porch_policy::code::AUTO_BLOCKS_MAX;
use porch_wire::circle::{DropOrder, Greeting, Reply, Request};
use rand::seq::IndexedRandom;
use tokio_util::task::AbortOnDropHandle;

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
    gateway::{
        Gateway,
        circle::Friend,
        peer::{Backoff, Peer},
        worker::{Hourly, Worker},
    },
};

/// Enough for a dial through a relay and one small exchange.
const GREETING_DEADLINE: Duration = Duration::from_secs(30);
/// However short the policy hour, homes are not greeted more often than this.
const GREETING_GAP_LEAST: Duration = Duration::from_millis(500);
/// In a large circle, this many homes that hold nothing of ours are greeted each hour.
const STRAY_GREETINGS: usize = 2;
const MEETINGS_MAX: usize = 32;

/// Starts meetings.
#[derive(Default)]
pub struct Prober {
    meetings: BTreeMap<HomeId, AbortOnDropHandle<()>>,
    hourly: Hourly,
}

impl Worker for Prober {
    const NAME: &'static str = "greeting friends";

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        let addresses = gateway.network.addresses().borrow().clone();
        let is_moved = gateway.circle.own()?.record.addresses != addresses
            && gateway.circle.shut_out().is_none();
        // A failure to save the new address must not keep this home from its friends.
        let announced = if is_moved {
            membership::announce(gateway, |record| record.addresses = addresses)
        } else {
            Ok(())
        };

        let friends = gateway.circle.friends();
        let (held, with_drops) =
            gateway.read(|db| Ok((blocks::bytes_by_holder(db)?, blocks::homes_with_drops(db)?)))?;
        if friends.len() > AUTO_BLOCKS_MAX.into() && self.hourly.is_due(gateway) {
            friends
                .sample(&mut rand::rng(), STRAY_GREETINGS)
                .for_each(|friend| gateway.circle.doubt(friend.home));
        }
        self.meetings.retain(|_, meeting| !meeting.is_finished());
        for friend in &friends {
            if self.meetings.len() >= MEETINGS_MAX || self.meetings.contains_key(&friend.home) {
                continue;
            }
            let is_watched = friends.len() <= AUTO_BLOCKS_MAX.into()
                || held.get(&friend.home).is_some_and(|bytes| *bytes > 0);
            let gap = greeting_gap(gateway, friend);
            let is_due = |peer: &mut Peer| {
                let is_stale =
                    !friend.online || peer.heard.is_none_or(|heard| heard.elapsed() >= gap);
                peer.greet |= is_stale && (is_watched || peer.watch.unheard);
                let has_business =
                    friend.online && (!peer.has_told_all() || with_drops.contains(&friend.home));
                peer.meetings.is_over() && (peer.greet || has_business)
            };
            if gateway.circle.peer(friend.home, is_due) == Some(true) {
                let meeting = tokio::spawn(meet(gateway.clone(), friend.home));
                self.meetings.insert(friend.home, AbortOnDropHandle::new(meeting));
            }
        }
        announced
    }
}

/// Of two homes, the lower id greets a little sooner, and one greeting then serves both.
fn greeting_gap(gateway: &Gateway, friend: &Friend) -> Duration {
    let gap = gateway.settings().hour.max(GREETING_GAP_LEAST);
    if gateway.identity.home() < friend.home { gap * 9 / 10 } else { gap }
}

async fn meet(gateway: Arc<Gateway>, home: HomeId) {
    let outcome = hold_meeting(&gateway, home).await;
    gateway.circle.peer(home, |peer| match &outcome {
        Ok(()) => peer.meetings = Backoff::default(),
        Err(_) => peer.meetings.fail(gateway.settings().hour),
    });
    if let Err(error) = outcome {
        tracing::debug!(
            "meeting {}: {}",
            gateway.circle.name(home),
            porch_core::text::printable(&format!("{error:#}"))
        );
    }
    gateway.wake();
}

async fn hold_meeting(gateway: &Gateway, home: HomeId) -> Result<()> {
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
    membership::edit(gateway, |roster| Ok(roster.merge(homes)))?;
    gateway.circle.peer(home, |peer| peer.needs_roster = false);
    Ok(())
}

async fn deliver_drops(gateway: &Gateway, home: HomeId) -> Result<()> {
    let blocks = gateway.read(|db| blocks::drops_due(db, home))?;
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
