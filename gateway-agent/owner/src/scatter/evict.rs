//! The worker that lets stripe files go once holders have them, or moves them to the local copy.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_host::worker::Worker;
use porch_store::durable;
use rusqlite::Connection;

use super::{local_copy::Limit, place::Candidates};
use crate::{
    state::Owner,
    tables::{
        queues,
        stripes::{self, Local, Stripe},
    },
};

/// Frees the buffer's share for own backups, and keeps the local copy to its size.
pub struct Evictor;

impl Worker for Evictor {
    type Role = Owner;
    const NAME: &'static str = "freeing the buffer";
    const PAUSE: Duration = Duration::from_millis(20);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !owner.host.is_recovered() {
            return Ok(());
        }
        let (mut needs_room, limit) = (owner.intake.needs_room(), Limit::now(owner)?);
        let mut after = 0;
        // A first backup may wait here as thousands of stripes, of which few can go at a time.
        while let page @ [.., last] = &owner
            .host
            .read(|db| queues::outgoing(db, needs_room || limit.takes_unsafe(), after))?[..]
        {
            after = last.row;
            for stripe in page {
                if stripe.placed >= stripe.wanted
                    || owner.host.read(|db| limit.takes(db, stripe.byte_len(), false))?
                {
                    release(owner, stripe, stripe.wanted)?;
                } else if needs_room
                    && stripe.placed >= stripe.code.enough_to_leave_buffer()
                    && !is_flowing(owner, stripe)?
                {
                    release(owner, stripe, stripe.code.enough_to_leave_buffer())?;
                    // One at a time: each that stays is one repair less.
                    needs_room = false;
                }
            }
        }
        trim(owner)
    }
}

/// Lets the oldest stripes go from a local copy that is too large. Those that are not safe return to
/// the buffer.
fn trim(owner: &Owner) -> Result<()> {
    let limit = Limit::now(owner)?;
    let mut excess = owner.host.read(|db| limit.excess(db))?;
    if excess > 0 {
        for stripe in owner.host.read(|db| stripes::local(db, Local::Kept, 0))? {
            if excess > 0 {
                relocate(owner, &stripe, stripe.wanted, |_| Ok(false))?;
                excess = excess.saturating_sub(stripe.byte_len());
            }
        }
    }
    Ok(())
}

/// Whether more blocks of a stripe are being sent, or could be now.
pub fn is_flowing(owner: &Owner, stripe: &Stripe) -> Result<bool> {
    Ok(owner.arrivals.all().iter().any(|(row, ..)| *row == stripe.row)
        || (stripe.blocks_due() > 0
            && !Candidates::now(owner)?.targets(owner, stripe, stripe.blocks_due())?.is_empty()))
}

/// Takes a stripe out of its share of the buffer, if it still has `least` blocks placed. Its file
/// goes to the local copy if that has room, and stays for whoever is about to read it.
pub fn release(owner: &Owner, stripe: &Stripe, least: u16) -> Result<()> {
    let (limit, is_safe) = (Limit::now(owner)?, stripe.placed >= stripe.wanted);
    relocate(owner, stripe, least, |db| limit.takes(db, stripe.byte_len(), is_safe))
}

fn relocate(
    owner: &Owner,
    stripe: &Stripe,
    least: u16,
    is_kept: impl Fn(&Connection) -> Result<bool>,
) -> Result<()> {
    let _leaving = owner.intake.leaving.add((), 1);
    owner.host.write(|db, _| {
        let Some(current) =
            stripes::get(db, stripe.row)?.filter(|current| current.local == stripe.local)
        else {
            return Ok(());
        };
        let local = if is_kept(db)? {
            Local::Kept
        } else if current.placed < least {
            Local::Outgoing
        } else if owner.demand.is_wanted(stripe.row) {
            Local::Fetched
        } else {
            Local::Absent
        };
        stripes::set_local(db, stripe.row, local)?;
        if matches!(local, Local::Absent | Local::Fetched) {
            stripes::set_reason(
                db,
                stripe.row,
                "the buffer was needed before all blocks were placed",
            )?;
        }
        Ok(())
    })?;
    owner.host.read(|db| match stripes::get(db, stripe.row)? {
        Some(current) if current.is_local() => Ok(()),
        _ => Ok(durable::remove(&owner.files.stripe_path(stripe.key))?),
    })
}
