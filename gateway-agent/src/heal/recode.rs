//! The worker that moves live objects into new stripes: when the circle has changed so that their
//! code no longer fits, and when stripes are small or mostly dead.
//!
//! The new stripe counts for nothing until it is safe. Only then are the old ones retired.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use porch_core::limits::{self, MIB};
use porch_policy::code::{self, Code};

use super::collect;
use crate::{
    base::transfer::{block_deadline, within},
    catalogue::{
        blocks, objects, queues,
        stripes::{self, Stripe},
    },
    circle::reach,
    gateway::{
        Gateway,
        demand::Need,
        worker::{Hourly, Worker},
    },
    home::buffer,
    scatter::{place::Candidates, stripe::Plan},
    vault,
};

/// Policy hours for which the circle must keep its size, since homes often join or go in a row.
const SETTLE_HOURS: u64 = 12;
/// While a home waits to be rid of its blocks, the worker looks this often.
const HANDOVER_PAUSE: Duration = Duration::from_secs(2);
/// New stripes on their way at once. Each takes room from backups.
const REPLACEMENTS_MAX: usize = 2;
/// Small stripes are merged once this many of a kind have piled up.
const SMALL_STRIPES_MAX: usize = 32;
const SMALL_BYTES: u64 = MIB;

/// Re-codes and compacts.
#[derive(Default)]
pub struct Recoder {
    hourly: Hourly,
    /// When a look last found nothing to do. The next waits for a new hour or a new fit.
    idle: Option<Instant>,
    /// The current fit, and the hour since which it has held.
    fit: Option<(Fit, u64)>,
}

/// What the circle can carry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Fit {
    code: Code,
    homes: usize,
    /// Some home wants its blocks moved elsewhere.
    is_any_going: bool,
    is_by_hand: bool,
}

impl Worker for Recoder {
    const NAME: &'static str = "re-coding";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        let candidates = Candidates::now(gateway)?;
        let Some(fit) = Fit::now(gateway, &candidates)?.filter(|_| gateway.is_recovered()) else {
            return Ok(());
        };
        let since = self.fit.filter(|(before, _)| *before == fit).map(|(_, since)| since);
        let is_new = self.hourly.is_due(gateway) || since.is_none();
        self.idle.take_if(|idle| is_new || (fit.is_any_going && idle.elapsed() > HANDOVER_PAUSE));
        let since = self.fit.insert((fit, since.unwrap_or(gateway.hour()))).1;
        // A person who asked for this, by a setting or by leaving, should not wait for it.
        if self.idle.is_some()
            || !(fit.is_any_going || fit.is_by_hand || gateway.hour() >= since + SETTLE_HOURS)
            || !gateway.circle.unheard().is_empty()
        {
            return Ok(());
        }
        let pending = abandon_hopeless(gateway, fit)?;
        let has_room = buffer::fits(
            gateway.shares().backups / 2,
            vault::buffered_bytes(gateway)?,
            limits::STRIPE_BYTES_MAX,
        );
        if pending >= REPLACEMENTS_MAX
            || !has_room
            || gateway.storage.room()? == 0
            || candidates.online().count() < fit.code.n.into()
        {
            return Ok(());
        }
        let old = match misfit(gateway, fit)? {
            Some(stripe) => vec![stripe],
            None => wasteful(gateway, fit)?,
        };
        self.idle = old.is_empty().then(Instant::now);
        if old.is_empty() {
            Ok(())
        } else {
            within(
                block_deadline(limits::STRIPE_BYTES_MAX),
                replace(gateway, &old, fit.code, &candidates),
            )
            .await
        }
    }
}

impl Fit {
    fn now(gateway: &Gateway, candidates: &Candidates) -> Result<Option<Self>> {
        let (mut homes, mut is_any_going) = (0, false);
        let evicting = gateway.read(blocks::evicting_homes)?;
        for friend in gateway.circle.friends().iter().filter(|friend| !friend.timed_out) {
            let is_going = friend.leaving
                || (friend.room < limits::STRIPE_BYTES_MAX && evicting.contains(&friend.home));
            homes += usize::from(!is_going);
            is_any_going |= is_going;
        }
        let is_by_hand = gateway.settings().n.is_some();
        Ok(candidates.usual_code(gateway).map(|code| Self {
            code,
            homes,
            is_any_going,
            is_by_hand,
        }))
    }

    /// Whether a stripe can be read now, and would not lose margin by moving to this code. Full
    /// homes narrow the code for new stripes, which must not drag down the old.
    fn can_take(&self, gateway: &Gateway, stripe: &Stripe) -> Result<bool> {
        gateway.read(|db| {
            let margin =
                blocks::staying(db, stripe.row)?.min(stripe.code.n).saturating_sub(stripe.code.k);
            Ok((self.is_by_hand || self.code.redundancy() >= margin)
                && (stripe.is_local() || reach::is_in_reach(gateway, db, stripe)?))
        })
    }
}

/// Retires the new stripes that cannot become safe, and tells how many still can. One stays while
/// a stripe that it replaces is out of reach, since it may then be the last copy.
fn abandon_hopeless(gateway: &Gateway, fit: Fit) -> Result<usize> {
    let mut pending = 0;
    for stripe in gateway.read(queues::replacements)? {
        let is_spare = |db: &_| {
            stripes::replaced_by(db, stripe.row)?.iter().try_fold(true, |all, old| {
                Ok(all && (old.is_local() || reach::is_in_reach(gateway, db, old)?))
            })
        };
        if stripe.is_readable() && fit.homes >= stripe.code.n.into() {
            pending += 1;
        } else if !stripe.is_readable() || gateway.read(is_spare)? {
            collect::retire(gateway, &[stripe])?;
        }
    }
    Ok(pending)
}

/// A stripe whose code no longer fits the circle.
fn misfit(gateway: &Gateway, fit: Fit) -> Result<Option<Stripe>> {
    for old in gateway
        .read(stripes::codes)?
        .into_iter()
        .filter(|old| code::should_recode(*old, fit.code, fit.homes))
    {
        let mut after = 0;
        while let page @ [.., last] = &gateway.read(|db| queues::coded(db, old, after))?[..] {
            after = last.row;
            for stripe in page {
                if fit.can_take(gateway, stripe)? {
                    return Ok(Some(stripe.clone()));
                }
            }
        }
    }
    Ok(None)
}

/// Stripes of one kind whose live objects are worth moving into one stripe.
fn wasteful(gateway: &Gateway, fit: Fit) -> Result<Vec<Stripe>> {
    let mut after = 0;
    while let page @ [.., (last, ..)] = &gateway.read(|db| queues::sparse(db, after))?[..] {
        after = last.row;
        let is_dead = |stripe: &Stripe| {
            code::should_compact(
                stripe.live_bytes,
                stripe.byte_len().saturating_sub(64 * u64::from(stripe.code.k)),
            )
        };
        let mut worth: Vec<_> = page
            .iter()
            .filter(|(stripe, pieces, _)| {
                *pieces > 0
                    && (is_dead(stripe)
                        || (stripe.live_bytes < SMALL_BYTES
                            && *pieces <= limits::STRIPE_PIECES_MAX / SMALL_STRIPES_MAX))
            })
            .collect();
        worth.sort_by_key(|(stripe, ..)| (stripe.vault.clone(), stripe.pinned, !is_dead(stripe)));
        for kind in worth.chunk_by(|(a, ..), (b, ..)| (&a.vault, a.pinned) == (&b.vault, b.pinned))
        {
            let (mut group, mut pieces, mut live, mut fetched) = (Vec::new(), 0, 0, 0);
            for (stripe, its_pieces, _) in kind {
                let fits = pieces + its_pieces <= limits::STRIPE_PIECES_MAX
                    && live + stripe.live_bytes <= limits::STRIPE_BYTES_MAX
                    && buffer::fits(gateway.shares().restores / 2, fetched, stripe.byte_len());
                if fits && fit.can_take(gateway, stripe)? {
                    (pieces, live, fetched) = (
                        pieces + its_pieces,
                        live + stripe.live_bytes,
                        fetched + stripe.byte_len(),
                    );
                    group.push(stripe.clone());
                }
            }
            if group.len() >= SMALL_STRIPES_MAX || group.iter().any(is_dead) {
                return Ok(group);
            }
        }
    }
    Ok(Vec::new())
}

async fn replace(
    gateway: &Gateway,
    old: &[Stripe],
    code: Code,
    candidates: &Candidates,
) -> Result<()> {
    let (mut plan, mut leases) = (Plan::default(), Vec::new());
    for stripe in old {
        let parts = gateway.read(|db| objects::within(db, stripe.row))?;
        if parts.iter().any(|(object, _)| !object.loose) {
            leases.push(gateway.demand.lease(stripe.row, Need::Background));
        }
        plan.parts.extend(parts);
        plan.replaces.push(stripe.id);
    }
    // A stripe of notes needs no copy: retiring it sends its notes out again.
    if plan.parts.is_empty() {
        collect::retire(gateway, old)
    } else {
        plan.seal(gateway, code, candidates).await
    }
}
