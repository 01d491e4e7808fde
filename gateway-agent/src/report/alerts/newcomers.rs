//! Noting new members, since any member can invite one.

use porch_circle::Circle;
use porch_core::{ids::HomeId, roster::Roster};

use crate::report::raised::Memory;

/// Notes who is in the circle, and since when.
pub fn note(circle: &Circle, own: HomeId, memory: &mut Memory, now: u64) {
    let admission = |roster: &Roster| {
        roster.get(own).map(|it| format!("{}/{}", it.sponsor.home, it.standing.round))
    };
    let membership = circle.roster(admission).unwrap_or_default();
    let first_seen = if memory.membership == membership { now } else { 0 };
    let before = std::mem::take(&mut memory.members);
    memory.membership = membership;
    for id in circle.friends().iter().map(|friend| friend.home.to_string()) {
        let since = before.get(&id).copied().unwrap_or(first_seen).min(now);
        memory.members.insert(id, since);
    }
}
