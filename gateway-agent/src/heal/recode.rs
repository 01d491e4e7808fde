//! The worker that moves live objects into new stripes: when their code no longer fits the circle,
//! and when stripes are small or mostly dead.
//!
//! The new stripe counts for nothing until it is safe. Only then are the old ones retired.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::limits;
use porch_policy::{code::Code, room::Fit};

use super::{
    collect, compact,
    refit::{Outlook, replacement_of},
};
use crate::{
    base::transfer::{block_deadline, within},
    catalogue::{
        blocks, queues,
        stripes::{self, Stripe},
    },
    circle::reach,
    gateway::{Gateway, demand::Need, uplink, worker::Worker},
    home::buffer,
    scatter::{room::Size, stripe::Plan},
    vault,
};

/// New stripes on their way at once. It bounds what they take beyond the buffer.
const REPLACEMENTS_MAX: usize = 2;

/// Re-codes and compacts.
#[derive(Default)]
pub struct Recoder {
    /// The hour, the usual code and whether a home was awaited, when a search last found nothing.
    idle: Option<(u64, Option<Code>, bool)>,
}

impl Worker for Recoder {
    const NAME: &'static str = "re-coding";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        if !gateway.is_recovered()
            || uplink::is_paused(gateway)
            || gateway.read(queues::replacements)?.len() >= REPLACEMENTS_MAX
            // The old stripe is decoded, and the new one written.
            || gateway.storage.last_room()? < 3 * limits::STRIPE_BYTES_MAX
        {
            return Ok(());
        }
        let outlook = Outlook::now(gateway)?;
        let old = match next_misfit(gateway, &outlook)? {
            Some(stripe) => vec![stripe],
            None => self.next_improvement(gateway, &outlook)?,
        };
        let Some((plan, code)) = movable(gateway, &outlook, &old)? else { return Ok(()) };
        within(
            block_deadline(limits::STRIPE_BYTES_MAX),
            replace(gateway, &outlook, &old, plan, code),
        )
        .await
    }
}

impl Recoder {
    /// Whole stripes that would gain margin or give space back.
    fn next_improvement(&mut self, gateway: &Gateway, outlook: &Outlook) -> Result<Vec<Stripe>> {
        let usual = outlook.room.whole_code(Size::FULL);
        let sight = (gateway.hour(), usual, outlook.silent_hours().is_some());
        if self.idle == Some(sight) || vault::unknown_to(gateway).is_some() {
            return Ok(Vec::new());
        }
        let is_room_short = usual.is_none_or(|code| usize::from(code.n) < outlook.room.homes())
            && gateway.circle.friends().iter().any(|friend| {
                friend.room < limits::STRIPE_BYTES_MAX && !friend.leaving && !friend.timed_out
            });
        let has_buffer = gateway.storage.room()? > 0
            && buffer::fits(
                gateway.shares().backups / 2,
                vault::buffered_bytes(gateway)?,
                limits::STRIPE_BYTES_MAX,
            );
        // What is coded while a home is away would be coded again on its return.
        let is_settled = outlook.hours_to_wait() == 0 && outlook.silent_hours().is_none();
        if usual.is_some() && !(has_buffer && is_settled) {
            return Ok(Vec::new());
        }
        let keeps_margin = |old: &[Stripe]| {
            let Some((_, code)) = movable(gateway, outlook, old)? else { return Ok(false) };
            let margin = |stripe: &Stripe| {
                let staying = gateway.read(|db| blocks::staying(db, stripe.row))?;
                anyhow::Ok(
                    staying.max(stripe.wanted).min(stripe.code.n).saturating_sub(stripe.code.k),
                )
            };
            old.iter().try_fold(true, |all, stripe| Ok(all && code.redundancy() >= margin(stripe)?))
        };
        let old = match upgradable(gateway, outlook, keeps_margin)? {
            Some(stripe) => vec![stripe],
            None => compact::wasteful(gateway, is_room_short, keeps_margin)?,
        };
        self.idle = old.is_empty().then_some(sight);
        Ok(old)
    }
}

/// A stripe that cannot get its blocks, and can be re-coded now.
fn next_misfit(gateway: &Gateway, outlook: &Outlook) -> Result<Option<Stripe>> {
    let mut after = 0;
    while let batch @ [.., last] = &gateway.read(|db| queues::misfits(db, after))?[..] {
        after = last.row;
        for stripe in batch {
            if movable(gateway, outlook, std::slice::from_ref(stripe))?.is_some()
                && outlook.is_misfit(stripe)?
            {
                return Ok(Some(stripe.clone()));
            }
        }
    }
    Ok(None)
}

/// A stripe for which the circle now allows a much better code.
fn upgradable(
    gateway: &Gateway,
    outlook: &Outlook,
    can_move: impl Fn(&[Stripe]) -> Result<bool>,
) -> Result<Option<Stripe>> {
    for code in outlook.upgrades()?.map(|(_, codes)| codes).unwrap_or_default() {
        let mut after = 0;
        while let batch @ [.., last] = &gateway.read(|db| queues::coded(db, code, after))?[..] {
            after = last.row;
            for stripe in batch {
                if can_move(std::slice::from_ref(stripe))? {
                    return Ok(Some(stripe.clone()));
                }
            }
        }
    }
    Ok(None)
}

/// The stripe that would take over from these and its code, if they can be read and it sent now.
fn movable(gateway: &Gateway, outlook: &Outlook, old: &[Stripe]) -> Result<Option<(Plan, Code)>> {
    let mut plan = Plan::default();
    for stripe in old {
        if !stripe.is_local() && !gateway.read(|db| reach::is_in_reach(gateway, db, stripe))? {
            return Ok(None);
        }
        let its = gateway.read(|db| replacement_of(db, stripe))?;
        plan.parts.extend(its.parts);
        plan.replaces.extend(its.replaces);
    }
    let code = outlook.room.whole_code(plan.size());
    let code = code.filter(|code| !old.is_empty() && outlook.room.is_online(plan.size(), *code));
    Ok(code.map(|code| (plan, code)))
}

async fn replace(
    gateway: &Gateway,
    outlook: &Outlook<'_>,
    old: &[Stripe],
    plan: Plan,
    code: Code,
) -> Result<()> {
    // A stripe of notes needs no copy: retiring it sends its notes out again.
    if plan.parts.is_empty() {
        return collect::retire(gateway, old);
    }
    let to_fetch = old.iter().filter(|_| plan.parts.iter().any(|(object, _)| !object.loose));
    let _leases: Vec<_> =
        to_fetch.map(|stripe| gateway.demand.lease(stripe.row, Need::Background)).collect();
    let is_out_of_reach = || {
        gateway.read(|db| {
            for stripe in old {
                if let Some(stripe) = stripes::get(db, stripe.row)?
                    && !stripe.is_local()
                    && !reach::is_in_reach(gateway, db, &stripe)?
                {
                    return Ok(Some(()));
                }
            }
            Ok(None)
        })
    };
    tokio::select! {
        biased;
        sealed = plan.seal(gateway, Fit { code, wanted: code.n }, &outlook.room) => sealed,
        // Waiting for a holder that went away would hold up every other stripe.
        stopped = gateway.until(is_out_of_reach) => stopped,
    }
}
