//! The worker that lets stripe files go once holders have them, or moves them to the local copy.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_host::worker::Worker;
use porch_store::durable;
use rusqlite::Connection;

use super::place::Candidates;
use crate::{
    state::Owner,
    tables::stripes::{self, Local, Stripe},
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
        let mut needs_room = owner.intake.needs_room();
        let mut after = 0;
        while let page @ [.., last] =
            &owner.host.read(|db| stripes::local(db, Local::Outgoing, after))?[..]
        {
            after = last.row;
            for stripe in page {
                if stripe.placed >= stripe.wanted
                    || owner.host.read(|db| fits_local_copy(owner, db, stripe.byte_len()))?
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
        let kept = owner.host.read(|db| stripes::local_bytes(db, Local::Kept))?;
        let mut excess = kept.saturating_sub(owner.host.settings().local_copy);
        if excess > 0 {
            for stripe in owner.host.read(|db| stripes::local(db, Local::Kept, 0))? {
                if excess > 0 {
                    owner
                        .host
                        .write(|db, _| stripes::set_local(db, stripe.row, Local::Outgoing))?;
                    excess = excess.saturating_sub(stripe.byte_len());
                }
            }
        }
        Ok(())
    }
}

/// Whether more blocks of a stripe are being sent, or could be now.
pub fn is_flowing(owner: &Owner, stripe: &Stripe) -> Result<bool> {
    Ok(owner.arrivals.all().iter().any(|(row, ..)| *row == stripe.row)
        || (stripe.blocks_due() > 0
            && !Candidates::now(owner)?.targets(owner, stripe, stripe.blocks_due())?.is_empty()))
}

/// Whether the local copy takes `len` more bytes. It never takes the disk's headroom.
pub fn fits_local_copy(owner: &Owner, db: &Connection, len: u64) -> Result<bool> {
    let kept = stripes::local_bytes(db, Local::Kept)? + len;
    Ok(kept <= owner.host.settings().local_copy && owner.host.storage.room()? > 0)
}

/// Takes a stripe out of its share of the buffer, if it still has `least` blocks placed. Its file
/// goes to the local copy if that has room, and stays for whoever is about to read it.
pub fn release(owner: &Owner, stripe: &Stripe, least: u16) -> Result<()> {
    owner.host.write(|db, _| {
        let Some(current) =
            stripes::get(db, stripe.row)?.filter(|current| current.local == stripe.local)
        else {
            return Ok(());
        };
        let local = match () {
            () if fits_local_copy(owner, db, stripe.byte_len())? => Local::Kept,
            () if current.placed < least => Local::Outgoing,
            () if owner.demand.is_wanted(stripe.row) => Local::Fetched,
            () => Local::Absent,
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
        _ => Ok(durable::remove(&owner.host.storage.stripe_path(stripe.key))?),
    })
}
