//! Announcing new members, since any member can invite one and it then gets this home's blocks.

use std::collections::BTreeMap;

use porch_circle::Circle;
use porch_control::status::Alert;
use porch_core::ids::HomeId;

use crate::report::raised::{Memory, UNLISTED};

pub const ALERT: &str = "new_member";
const SHOWN_SECONDS: u64 = 3 * 86_400;

/// Notes who is in the circle, and gives an alert for each who came lately, by key.
pub fn announce(
    circle: &Circle,
    own: HomeId,
    memory: &mut Memory,
    now: u64,
) -> BTreeMap<String, Alert> {
    let admission = |home| {
        circle.roster(|roster| roster.get(home).map(|it| (it.sponsor.home, it.standing.round)))
    };
    let membership = admission(own).map(|(by, round)| format!("{by}/{round}")).unwrap_or_default();
    let first_seen = if memory.membership == membership { now } else { 0 };
    let before = std::mem::take(&mut memory.members);
    memory.membership = membership;
    let mut alerts = BTreeMap::new();
    for friend in circle.friends() {
        let (id, name) = (friend.home.to_string(), friend.name);
        let since = before.get(&id).copied().unwrap_or(first_seen).min(now);
        memory.members.insert(id.clone(), since);
        if since == 0 || now - since >= SHOWN_SECONDS || friend.avoided {
            continue;
        }
        let inviter = admission(friend.home).map_or(own, |(by, _)| by);
        // One's own invitation is no reason for the page to look worried.
        let (prefix, inviter) = match inviter == own {
            true => (UNLISTED, "you".to_owned()),
            false => ("", circle.name(inviter)),
        };
        let message = format!(
            "It was invited by {inviter}, and will hold some of your encrypted blocks. To keep them \
             away from there, run `porch-gateway avoid {:.8}`.",
            friend.home
        );
        let title = format!("{name} has joined the circle");
        let alert = Alert { alert: ALERT.to_owned(), subject: name, title, message, since };
        alerts.insert(format!("{prefix}{ALERT}/{id}"), alert);
    }
    alerts
}
