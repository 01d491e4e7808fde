//! One meeting with another home: greetings, and catching up on rosters and the owner's business
//! wherever those show the need.

use std::time::Duration;

use anyhow::{Result, bail};
use porch_core::{ids::HomeId, roster::Home};
use porch_host::transfer::{reason, within};
use porch_wire::{
    circle::{Greeting, Reply, Request},
    refusal::Reason,
};
use tokio::time::Instant;

use crate::{
    ask::{Exchange, unexpected},
    members::Circle,
    membership, revision,
};

/// Enough for a dial through a relay and one small exchange.
pub(crate) const GREETING_DEADLINE: Duration = Duration::from_secs(30);

/// Greets a home if that is wanted, and does the business that is due.
pub async fn meet(circle: &Circle, home: HomeId) -> Result<()> {
    if circle.peer(home, |peer| std::mem::take(&mut peer.greet)) == Some(true) {
        let (started, ours) = (Instant::now(), greeting(circle, home)?);
        if let Err(error) = greet(circle, home, ours).await {
            circle.peer(home, |peer| {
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
        if circle.peer(home, |peer| peer.needs_roster) == Some(true) {
            let pulled = pull_roster(circle, home).await;
            // Only the answer to a greeting says why this gateway is not served.
            if pulled.as_ref().is_err_and(|error| reason(error) == Some(Reason::Denied)) {
                greet(circle, home, greeting(circle, home)?).await?;
            }
            pulled?;
        }
        circle.copies.note_compared(false);
        circle.owner()?.meet(home).await?;
        // Without an answer it is asked at the next meeting.
        let _ = revision::learn(circle, &*circle.links, home).await;
        Ok(())
    };
    let outcome = business.await;
    if outcome.is_err() {
        circle.peer(home, |peer| peer.greet = true);
    }
    outcome
}

pub(crate) async fn greet(circle: &Circle, home: HomeId, ours: Greeting) -> Result<()> {
    let answer = async {
        Exchange::with(circle, home, &Request::Hello(Box::new(ours))).await?.reply().await
    };
    match within(GREETING_DEADLINE, answer).await? {
        Reply::Hello(theirs) => absorb(circle, home, *theirs),
        Reply::ShutOut(entry) => {
            let own = Home::open(*entry)?;
            membership::edit(circle, |roster| Ok(roster.merge(vec![own])))?;
            let is_news = circle.peer(home, |peer| {
                peer.watch.timed_out = true;
                !std::mem::replace(&mut peer.watch.refuses_us, true)
            });
            if is_news == Some(true) {
                circle.owner()?.roster_changed()?;
            }
            bail!("it does not serve this gateway")
        }
        _ => bail!(unexpected()),
    }
}

/// What we tell `home` when we meet.
pub fn greeting(circle: &Circle, home: HomeId) -> Result<Greeting> {
    Ok(Greeting {
        entry: circle.own()?.entry,
        roster: circle.roster(|roster| roster.digest()),
        room: circle.holder()?.room_for(home),
        holdings: circle.peer(home, |peer| peer.our_holdings).unwrap_or_default(),
    })
}

/// Takes in a gateway's own entry, if it is news and a member vouches for it.
pub fn introduce(circle: &Circle, greeting: &Greeting) -> Result<()> {
    if circle.roster(|roster| roster.homes().any(|home| home.entry == greeting.entry)) {
        return Ok(());
    }
    let home = Home::open(greeting.entry.clone())?;
    membership::edit(circle, |roster| Ok(roster.introduce(home)))
}

/// Takes in a member's greeting.
pub fn absorb(circle: &Circle, home: HomeId, greeting: Greeting) -> Result<()> {
    // A full disk here does not make the friend offline.
    circle.host.note_outcome("saving the roster", &introduce(circle, &greeting));
    let needs_roster = circle.roster(|roster| roster.digest()) != greeting.roster;
    let is_news = circle.peer(home, |peer| {
        let is_news =
            peer.greeted(greeting.room, greeting.holdings, circle.host.hour(), circle.host.unix());
        peer.needs_roster = needs_roster;
        // Its blocks count again only once its inventory says that they are still there.
        if peer.watch.timed_out {
            peer.holdings_read = None;
        }
        is_news || !peer.has_told_all()
    });
    circle.greeted.ring();
    if is_news == Some(true) {
        circle.host.wake();
    }
    Ok(())
}

async fn pull_roster(circle: &Circle, home: HomeId) -> Result<()> {
    let known = circle.roster(|roster| roster.homes().map(Home::fingerprint).collect());
    let homes = Exchange::with(circle, home, &Request::Roster { known }).await?.homes().await?;
    let own = circle.own()?;
    let is_by_a_copy = homes.iter().any(|home| {
        home.certificate == circle.host.identity().certificate
            && home.record.stamp > own.record.stamp
    });
    if is_by_a_copy {
        circle.host.write(|db, now| circle.notice_copy(db, now))?;
        circle.copies.note_compared(true);
        circle.reread_all();
    }
    membership::edit(circle, |roster| Ok(roster.merge(homes)))?;
    circle.peer(home, |peer| peer.needs_roster = false);
    Ok(())
}
