//! The worker that keeps in touch: it decides whom to meet, and when.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use porch_core::{ids::HomeId, text::printable};
use porch_policy::greeting::{self, Allowance, Silent};
use tokio_util::task::AbortOnDropHandle;

use super::{meet::meet, membership};
use crate::{
    catalogue::blocks,
    gateway::{
        Gateway,
        circle::Friend,
        peer::{Backoff, Peer},
        worker::Worker,
    },
};

/// However short the policy hour, homes are not greeted more often than this.
const GREETING_GAP_LEAST: Duration = Duration::from_millis(500);
/// A person who asks wants fresher news than the hourly greeting gives.
const FRESH: Duration = Duration::from_secs(10);
/// How long a person's question waits for that news. A friend who is there answers well within it.
const NEWS_PATIENCE: Duration = Duration::from_secs(2);
const MEETINGS_MAX: usize = 32;

/// Starts meetings.
#[derive(Default)]
pub struct Prober {
    meetings: BTreeMap<HomeId, AbortOnDropHandle<()>>,
    allowance: Allowance,
    stepped: Option<Instant>,
}

impl Worker for Prober {
    const NAME: &'static str = "greeting friends";

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        // A failure to save a new address must not keep this home from its friends.
        let announced = membership::announce_addresses(gateway);
        let friends = gateway.circle.friends();
        let refusing: Vec<HomeId> = friends
            .iter()
            .filter(|friend| friend.refuses_notes)
            .map(|friend| friend.home)
            .collect();
        let (held, with_drops) = gateway.read(|db| {
            Ok((blocks::bytes_by_holder(db)?, blocks::homes_with_drops(db, &refusing)?))
        })?;
        for former in gateway.circle.take_shut_out() {
            super::join::tell_shut_out(gateway, former);
        }
        self.meetings.retain(|_, meeting| !meeting.is_finished());
        self.ask_after_the_silent(gateway, &friends, &held);

        for friend in &friends {
            if self.meetings.len() >= MEETINGS_MAX || self.meetings.contains_key(&friend.home) {
                continue;
            }
            let is_due = |peer: &mut Peer| {
                peer.greet |= !friend.online;
                let has_business = !peer.has_told_all() || with_drops.contains(&friend.home);
                peer.meetings.is_over() && (peer.greet || has_business)
            };
            if gateway.circle.peer(friend.home, is_due) == Some(true) {
                // A home with a seat may be all that a stripe waits for.
                let wanted = greeting::wanted_hours(friends.len(), held.contains_key(&friend.home));
                let meeting = tokio::spawn(attend(gateway.clone(), friend.home, wanted));
                self.meetings.insert(friend.home, AbortOnDropHandle::new(meeting));
            }
        }
        announced
    }
}

impl Prober {
    /// Marks the online homes whose routine greeting has come.
    fn ask_after_the_silent(
        &mut self,
        gateway: &Gateway,
        friends: &[Friend],
        held: &BTreeMap<HomeId, u64>,
    ) {
        let hour = gateway.settings().hour.max(GREETING_GAP_LEAST);
        let is_relayed = porch_network::is_relayed(&gateway.network.addresses().borrow());
        let silent = |friend: &Friend| {
            let heard =
                gateway.circle.peer(friend.home, |peer| peer.heard.filter(|_| !peer.greet))??;
            // One of two homes greets a little sooner, and serves both: that which can dial directly.
            let is_first =
                (!is_relayed, gateway.identity.home()) < (!friend.is_relayed, friend.home);
            let hour = if is_first { hour * 9 / 10 } else { hour };
            Some(Silent {
                home: friend.home,
                hours: heard.elapsed().div_duration_f64(hour),
                wanted_hours: greeting::wanted_hours(friends.len(), is_holder(held, friend)),
                is_relayed: friend.is_relayed,
            })
        };
        let unmet = friends
            .iter()
            .filter(|friend| friend.online && !self.meetings.contains_key(&friend.home));
        let silent = unmet.filter_map(silent).collect();
        let passed = self.stepped.replace(Instant::now()).map_or(hour, |last| last.elapsed());
        for home in self.allowance.spend(passed.div_duration_f64(hour), silent) {
            gateway.circle.peer(home, |peer| peer.greet = true);
        }
    }
}

/// Has the watched homes that were not heard from lately greeted, because a person is looking.
pub fn freshen(gateway: &Gateway) -> Result<()> {
    let (friends, held) = (gateway.circle.friends(), gateway.read(blocks::bytes_by_holder)?);
    let fresh = FRESH * greeting::round_hours(friends.len());
    for friend in friends.iter().filter(|friend| friend.online) {
        let heard = gateway.circle.peer(friend.home, |peer| peer.heard).flatten();
        if greeting::is_watched(friends.len(), is_holder(&held, friend))
            && heard.is_none_or(|heard| heard.elapsed() > fresh)
        {
            gateway.circle.doubt(friend.home);
        }
    }
    Ok(())
}

/// The same, and waits briefly for one friend's answer, which would tell if this gateway is shut out.
pub async fn await_news(gateway: &Gateway) -> Result<()> {
    freshen(gateway)?;
    let has_news = || {
        let friends = gateway.circle.friends();
        let fresh = FRESH * greeting::round_hours(friends.len());
        let is_fresh = |peer: &mut Peer| peer.heard.is_some_and(|heard| heard.elapsed() <= fresh);
        let of_any = |holds: &dyn Fn(&mut Peer) -> bool| {
            friends.iter().any(|friend| gateway.circle.peer(friend.home, holds) == Some(true))
        };
        Ok((of_any(&is_fresh) || !of_any(&|peer| peer.online != Some(false))).then_some(()))
    };
    tokio::time::timeout(NEWS_PATIENCE, gateway.until(has_news)).await.unwrap_or(Ok(()))
}

fn is_holder(held: &BTreeMap<HomeId, u64>, friend: &Friend) -> bool {
    held.get(&friend.home).is_some_and(|bytes| *bytes > 0)
}

async fn attend(gateway: Arc<Gateway>, home: HomeId, wanted_hours: u32) {
    let outcome = meet(&gateway, home).await;
    gateway.circle.peer(home, |peer| match &outcome {
        Ok(()) => peer.meetings = Backoff::default(),
        Err(_) => peer.meetings.fail(gateway.settings().hour * wanted_hours),
    });
    if let Err(error) = outcome {
        let name = gateway.circle.name(home);
        tracing::debug!("meeting {name}: {}", printable(&format!("{error:#}")));
    }
    gateway.wake();
}
