//! The passing of a policy hour: what was seen of each home goes into its history.

use anyhow::Result;
use porch_core::limits;
use porch_host::{catalogue::facts, transfer::STALL};
use porch_policy::{greeting, timeout};
use rusqlite::Connection;

use crate::{friend::Friend, members::Circle};

impl Circle {
    /// Records who was there in the hour that has just ended.
    pub fn record_hour(&self) {
        record_homes(self, &self.friends(), self.host.hour());
    }

    /// Saves what was observed of each member.
    pub fn save_watches(&self, db: &Connection) -> Result<()> {
        for friend in self.friends() {
            self.peer(friend.home, |peer| {
                peer.watch.is_unreached = peer.online != Some(true);
                facts::set_watch(db, &friend.home.0, &peer.watch)
            })
            .transpose()?;
        }
        Ok(())
    }
}

fn record_homes(circle: &Circle, friends: &[Friend], hour: u64) {
    let sighting = |friend: &Friend| {
        let fresh_hours = greeting::fresh_hours(friends.len(), friend.is_relayed);
        let fresh = (circle.host.settings().hour * fresh_hours).max(STALL);
        let away = circle.roster(|roster| roster.get(friend.home)?.record.away);
        let seen = circle.peer(friend.home, |peer| {
            if away.map(|away| away.announced) != peer.watch.away.map(|(announced, _)| announced) {
                peer.watch.away = away.map(|away| {
                    (away.announced, hour + u64::from(away.hours.min(limits::AWAY_HOURS_MAX)))
                });
            }
            let is_away = peer.watch.away.is_some_and(|(_, until)| hour <= until);
            // An old success says nothing: in a large circle not every home is greeted hourly.
            let is_fresh = peer.heard.is_some_and(|heard| heard.elapsed() < fresh);
            match peer.online {
                _ if std::mem::take(&mut peer.watch.heard_this_hour) => Some(true),
                Some(true) if is_fresh => Some(true),
                _ if peer.is_silent() && !is_away => Some(false),
                _ => None,
            }
        });
        seen.flatten()
    };
    let sightings: Vec<Option<bool>> = friends.iter().map(sighting).collect();
    let expected = friends
        .iter()
        .zip(&sightings)
        .filter(|(friend, seen)| !friend.timed_out && seen.is_some())
        .count();
    let counts = timeout::hour_counts(
        expected,
        sightings.iter().filter(|seen| **seen == Some(true)).count(),
    );
    for (friend, seen) in friends.iter().zip(sightings) {
        circle.peer(friend.home, |peer| peer.watch.history.record(seen.filter(|_| counts)));
    }
}
