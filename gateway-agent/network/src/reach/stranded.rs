//! Finding homes behind NAT that have lost their relay, at the addresses where they last were.
//!
//! Each side's dial opens its own router for the other's. So one member that has been given a new
//! address can pass it on to the rest.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures::future::join_all;
use libp2p::{Multiaddr, PeerId};
use tokio::time::{Instant, sleep};

use super::change;
use crate::{address, dial, entrances, shared::Shared};

/// Under the half minute for which a router remembers a packet that got no answer.
const EAGER_GAP: Duration = Duration::from_secs(20);
/// For this long after the circle's addresses last changed.
const EAGER_SPAN: Duration = Duration::from_secs(30 * 60);
/// Later, all homes dial at the same moments by the clock, as each dial costs about 6 kB.
const SLOW_GAP_SECONDS: u64 = 300;
const HOMES_AT_ONCE: usize = 16;

pub(crate) async fn keep_knocking(shared: &Arc<Shared>) {
    let mut changed_at = Instant::now();
    loop {
        let mut members = shared.members_changed.subscribe();
        let relays_changed = change(shared, |facts| facts.relays.clone());
        let round = async {
            let unix = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            sleep(gap(changed_at.elapsed(), unix)).await;
            let shared = shared.clone();
            tokio::spawn(async move {
                join_all(targets(&shared).into_iter().map(|it| knock(&shared, it))).await
            });
        };
        tokio::select! {
            () = round => {}
            () = relays_changed => changed_at = Instant::now(),
            _ = members.changed() => changed_at = Instant::now(),
        }
    }
}

/// Until the next multiple of the period, so that no change of plan puts a round off.
fn gap(since_change: Duration, unix: Duration) -> Duration {
    let period = if since_change < EAGER_SPAN { EAGER_GAP.as_secs() } else { SLOW_GAP_SECONDS };
    Duration::from_secs(period - unix.as_secs() % period)
}

fn targets(shared: &Shared) -> Vec<(PeerId, Multiaddr)> {
    let is_cut_off = {
        let facts = shared.facts.borrow();
        facts.relays.is_empty() && facts.relays_wanted() > 1
    };
    let peers = shared.peers.lock();
    let signed_by = |relay| peers.members.get(&relay).map(Vec::as_slice);
    let is_lost = |(peer, signed): &(&PeerId, &Vec<Multiaddr>)| {
        // Without a relay of our own, theirs is in doubt too.
        let relays = |relay| signed_by(relay).filter(|_| !is_cut_off);
        peers.links(**peer).is_empty() && entrances::is_stranded(signed, relays)
    };
    let mut lost: Vec<PeerId> =
        peers.members.iter().filter(is_lost).map(|(peer, _)| *peer).collect();
    lost.sort_unstable();
    let last_at = |peer: PeerId| {
        let public = peers.last_working(peer).filter(|at| !address::is_on_lan(at));
        public.map(move |at| (peer, at.clone()))
    };
    lost.into_iter().flat_map(last_at).take(HOMES_AT_ONCE).collect()
}

async fn knock(shared: &Shared, (peer, at): (PeerId, Multiaddr)) {
    if dial::dial_once(shared, Some(peer), at).await.is_ok() {
        shared.found.lock().insert(peer);
        shared.news.send_replace(());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn homes_that_lost_each_other_at_different_times_dial_at_the_same_moment() {
        let next = |since_change: u64, unix: u64| {
            unix + gap(Duration::from_secs(since_change), Duration::from_secs(unix)).as_secs()
        };
        assert_eq!([next(2000, 3001), next(90_000, 3299), next(5, 3281)], [3300; 3]);
        assert_eq!(next(5, 3300), 3320);
    }
}
