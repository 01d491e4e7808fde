//! The worker that keeps in touch: it decides whom to meet, and when.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use crate::join;
use anyhow::Result;
use porch_core::{ids::HomeId, text::printable};
use porch_host::worker::Worker;
use porch_policy::greeting::{self, Allowance, Silent};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use crate::{
    friend::Friend,
    meet::meet,
    members::Circle,
    membership,
    peer::{Backoff, Peer},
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
    type Role = Circle;
    const NAME: &'static str = "greeting friends";

    async fn step(&mut self, circle: &Arc<Circle>) -> Result<()> {
        // A failure to save a new address must not keep this home from its friends.
        let announced = membership::announce_addresses(circle);
        let friends = circle.friends();
        let owner = circle.owner()?;
        let (held, with_drops) = (owner.holders()?, owner.homes_to_meet()?);
        for former in circle.take_shut_out() {
            join::tell_shut_out(circle, former);
        }
        self.meetings.retain(|_, meeting| !meeting.is_finished());
        self.ask_after_the_silent(circle, &friends, &held);

        for friend in &friends {
            if self.meetings.len() >= MEETINGS_MAX || self.meetings.contains_key(&friend.home) {
                continue;
            }
            let is_due = |peer: &mut Peer| {
                peer.greet |= !friend.online;
                let has_business = !peer.has_told_all() || with_drops.contains(&friend.home);
                peer.meetings.is_over() && (peer.greet || has_business)
            };
            if circle.peer(friend.home, is_due) == Some(true) {
                // A home with a seat may be all that a stripe waits for.
                let wanted = greeting::wanted_hours(friends.len(), held.contains_key(&friend.home));
                let meeting = tokio::spawn(attend(circle.clone(), friend.home, wanted));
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
        circle: &Circle,
        friends: &[Friend],
        held: &BTreeMap<HomeId, u64>,
    ) {
        let hour = circle.host.settings().hour.max(GREETING_GAP_LEAST);
        let is_relayed = circle.links.is_relayed(&circle.links.addresses());
        let silent = |friend: &Friend| {
            let heard = circle.peer(friend.home, |peer| peer.heard.filter(|_| !peer.greet))??;
            // One of two homes greets a little sooner, and serves both: that which can dial directly.
            let is_first =
                (!is_relayed, circle.host.identity().home()) < (!friend.is_relayed, friend.home);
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
            circle.peer(home, |peer| peer.greet = true);
        }
    }
}

/// Has the watched homes that were not heard from lately greeted, because a person is looking.
pub fn freshen(circle: &Circle) -> Result<()> {
    let (friends, held) = (circle.friends(), circle.owner()?.holders()?);
    let fresh = FRESH * greeting::round_hours(friends.len());
    for friend in friends.iter().filter(|friend| friend.online) {
        let heard = circle.peer(friend.home, |peer| peer.heard).flatten();
        if greeting::is_watched(friends.len(), is_holder(&held, friend))
            && heard.is_none_or(|heard| heard.elapsed() > fresh)
        {
            circle.greet_soon(friend.home);
        }
    }
    Ok(())
}

/// The same, and waits briefly for one friend's answer, which would tell if this gateway is shut out.
pub async fn await_news(circle: &Circle) -> Result<()> {
    let mut greeted = circle.greeted.listen();
    freshen(circle)?;
    let has_news = || {
        let friends = circle.friends();
        let fresh = FRESH * greeting::round_hours(friends.len());
        let of_any = |holds: &dyn Fn(&mut Peer) -> bool| {
            friends.iter().any(|friend| circle.peer(friend.home, holds) == Some(true))
        };
        of_any(&|peer| peer.has_agreed_within(fresh)) || !of_any(&|peer| peer.online != Some(false))
    };
    let news = async {
        while !has_news() {
            greeted.next().await;
        }
    };
    let _ = tokio::time::timeout(NEWS_PATIENCE, news).await;
    Ok(())
}

fn is_holder(held: &BTreeMap<HomeId, u64>, friend: &Friend) -> bool {
    held.get(&friend.home).is_some_and(|bytes| *bytes > 0)
}

async fn attend(circle: Arc<Circle>, home: HomeId, wanted_hours: u32) {
    let before = circle.peer(home, |peer| (peer.online, peer.has_told_all()));
    let outcome = meet(&circle, home).await;
    let is_routine = circle.peer(home, |peer| {
        match &outcome {
            Ok(()) => peer.meetings = Backoff::default(),
            Err(_) => peer.meetings.fail(circle.host.settings().hour * wanted_hours),
        }
        let is_settled = if outcome.is_ok() {
            !peer.greet && peer.has_told_all()
        } else {
            peer.is_long_silent()
        };
        is_settled && before == Some((peer.online, peer.has_told_all()))
    });
    if let Err(error) = outcome {
        let name = circle.name(home);
        tracing::debug!("meeting {name}: {}", printable(&format!("{error:#}")));
    }
    circle.greeted.ring();
    if is_routine != Some(true) || circle.copies.must_sign(circle.host.hour()) == Some(true) {
        circle.host.wake();
    }
}
