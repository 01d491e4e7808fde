//! The worker that challenges holders to prove random slices of their blocks.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::Result;
use futures::{StreamExt, stream};
use porch_circle::peer::{Challenge, Peer};
use porch_control::status::Audit;
use porch_core::{ids::HomeId, text::printable};
use porch_host::{disk::blocking, transfer, worker::Worker};
use porch_policy::{placement::Held, timeout::FLOOR_HOURS};
use porch_wire::refusal::Reason;

use crate::{
    holders::{silence, trust},
    state::Owner,
    tables::{blocks, silent, stripes},
};

/// After a failure, the audit goes on until this many blocks in a row are sound.
const PASSES_AFTER_FAILURE: u32 = 8;
/// Bounds one audit of a holder that has lost everything. The next comes within hours.
const CHALLENGES_MAX: u32 = 4096;
/// A holder that is online and only ever says that its device sleeps has all its blocks taken as silent
/// after this many hours. An honest one asks the device when it comes, or says that it is away.
const ASLEEP_HOURS_MAX: u32 = 14 * 24;
/// Of a holder's excuse, no more than this many characters are shown.
const EXCUSE_LEN_MAX: usize = 200;
const HOLDERS_AT_ONCE: usize = 4;

/// Audits holders.
#[derive(Default)]
pub struct Auditor {
    looked: BTreeMap<HomeId, Sight>,
}

/// A holder is looked at again when any of this changes.
#[derive(Clone, Copy, PartialEq)]
struct Sight {
    hour: u64,
    /// A holder greets when its device has come.
    greetings: u64,
    /// One whose disk has gone has no room.
    has_room: bool,
}

impl Worker for Auditor {
    type Role = Owner;
    const NAME: &'static str = "auditing";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !owner.host.is_recovered() {
            return Ok(());
        }
        let (hour, mut due) = (owner.host.hour(), Vec::new());
        for friend in owner.circle.friends().into_iter().filter(|friend| friend.online) {
            let sight = Sight { hour, greetings: friend.greetings, has_room: friend.room > 0 };
            let before = self.looked.insert(friend.home, sight);
            let Some((is_open, last)) = owner.circle.peer(friend.home, |Peer { watch, .. }| {
                (watch.challenge.is_some(), watch.last_audit.map(|_| watch.audited_hour))
            }) else {
                continue;
            };
            let since = last
                .map_or(u32::MAX, |last| hour.saturating_sub(last).try_into().unwrap_or(u32::MAX));
            let is_new_hour = before.is_none_or(|it| it.hour != hour);
            let is_routine = (is_new_hour
                && porch_policy::audit::is_due(since, friend.suspect_until > hour))
                || before.is_some_and(|it| it.has_room && !sight.has_room);
            // A gateway that keeps restarting must not count one hour twice.
            let hours = before.map_or(0, |it| hour.saturating_sub(it.hour).min(1) as u32);
            if is_routine || (is_open && before != Some(sight)) {
                due.push((friend.home, is_routine, hours));
            }
        }
        let audits = stream::iter(due)
            .map(|(home, is_routine, hours)| audit(owner, home, is_routine, hours));
        audits.buffer_unordered(HOLDERS_AT_ONCE).collect::<Vec<_>>().await.into_iter().collect()
    }
}

/// Repeats the open challenge, for which `hours` more have passed, or else makes new ones.
async fn audit(owner: &Owner, home: HomeId, is_routine: bool, hours: u32) -> Result<()> {
    let mut open = owner.circle.peer(home, |peer| peer.watch.challenge).flatten();
    let (mut passes_due, mut any_failed, mut is_beside_open) = (1, false, false);
    let (mut drawn, mut is_owed) = (Vec::new(), false);
    for _ in 0..CHALLENGES_MAX {
        if drawn.is_empty() && open.is_none() {
            drawn = blocking(|| {
                owner.host.read(|db| blocks::sample(db, home, &mut owner.host.dice().fork()))
            })?;
        }
        let repeated = open.take();
        let Some((row, index)) = repeated.map(|it| (it.stripe, it.index)).or_else(|| drawn.pop())
        else {
            return if is_owed { close(owner, home) } else { Ok(()) };
        };
        let manifest = owner.host.read(|db| {
            // It may have moved or been retired since it was drawn.
            let is_held = |held: &Held<HomeId>| (held.home, held.index) == (home, index);
            blocks::of_stripe(db, row)?
                .iter()
                .any(is_held)
                .then(|| stripes::manifest(db, row))
                .transpose()
        })?;
        let Some(manifest) = manifest else {
            // The next one takes over its hours.
            is_owed |= repeated.is_some();
            continue;
        };
        let offset =
            repeated.map_or_else(|| trust::random_offset(owner, &manifest), |it| it.offset);
        match trust::challenge(owner, home, &manifest, index, offset).await {
            Ok(true) => passes_due -= 1,
            Ok(false) => {
                trust::blame(owner, home, row)?;
                (passes_due, any_failed) = (PASSES_AFTER_FAILURE, true);
            }
            Err(_) if is_beside_open => {
                owner.circle.peer(home, |peer| peer.watch.audited_hour = owner.host.hour());
                break;
            }
            Err(error) => {
                // A block that is said to be silent has its timeout running, and holds up no others.
                is_beside_open = owner.host.read(|db| silent::is_said(db, home, row))?;
                let hours = (!is_beside_open).then_some(if repeated.is_some() || is_owed {
                    hours
                } else {
                    0
                });
                leave_open(owner, home, Challenge { stripe: row, index, offset }, hours, &error)?;
                if is_beside_open && is_routine {
                    is_owed = false;
                    continue;
                }
                break;
            }
        }
        if repeated.is_some() || std::mem::take(&mut is_owed) {
            close(owner, home)?;
        }
        if passes_due == 0 {
            owner.circle.peer(home, |peer| {
                peer.watch.last_audit =
                    Some(Audit { time: owner.host.unix(), passed: !any_failed });
                peer.watch.audited_hour = owner.host.hour();
            });
            break;
        }
    }
    Ok(())
}

/// Notes a challenge that got no answer for `hours` more; `None` if the holder has explained that.
fn leave_open(
    owner: &Owner,
    home: HomeId,
    challenge: Challenge,
    hours: Option<u32>,
    error: &anyhow::Error,
) -> Result<()> {
    let patience = match transfer::reason(error) {
        Some(Reason::Failed) => 0,
        Some(Reason::Asleep) => ASLEEP_HOURS_MAX,
        _ => FLOOR_HOURS,
    };
    let excuse = printable(&format!("{error:#}")).chars().take(EXCUSE_LEN_MAX).collect();
    let is_silent = owner.circle.peer(home, |Peer { watch, .. }| {
        let was_silent = watch.excuse.is_some();
        watch.challenge = Some(challenge);
        watch.audits_unanswered =
            hours.map_or(0, |hours| watch.audits_unanswered.saturating_add(hours));
        watch.excuse = (hours.is_some() && (was_silent || watch.audits_unanswered >= patience))
            .then_some(excuse);
        was_silent || watch.excuse.is_some()
    });
    if is_silent == Some(true) { silence::settle(owner, home) } else { Ok(()) }
}

fn close(owner: &Owner, home: HomeId) -> Result<()> {
    let excuse = owner.circle.peer(home, |Peer { watch, .. }| {
        (watch.challenge, watch.audits_unanswered) = (None, 0);
        watch.excuse.take()
    });
    excuse.flatten().map_or(Ok(()), |_| silence::settle(owner, home))
}
