//! The worker that lets stripe files go once holders have them, or moves them to the local copy.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_store::durable;
use rusqlite::Connection;

use super::place::Candidates;
use crate::{
    catalogue::stripes::{self, Local, Stripe},
    gateway::{Gateway, worker::Worker},
};

/// Frees the buffer's share for own backups, and keeps the local copy to its size.
pub struct Evictor;

impl Worker for Evictor {
    const NAME: &'static str = "freeing the buffer";
    const PAUSE: Duration = Duration::from_millis(20);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        if !gateway.is_recovered() {
            return Ok(());
        }
        let mut needs_room = gateway.intake.needs_room();
        let mut after = 0;
        while let page @ [.., last] =
            &gateway.read(|db| stripes::local(db, Local::Outgoing, after))?[..]
        {
            after = last.row;
            for stripe in page {
                if stripe.placed >= stripe.wanted
                    || gateway.read(|db| fits_local_copy(gateway, db, stripe.byte_len()))?
                {
                    release(gateway, stripe, stripe.wanted)?;
                } else if needs_room
                    && stripe.placed >= stripe.code.enough_to_leave_buffer()
                    && !is_flowing(gateway, stripe)?
                {
                    release(gateway, stripe, stripe.code.enough_to_leave_buffer())?;
                    // One at a time: each that stays is one repair less.
                    needs_room = false;
                }
            }
        }
        let kept = gateway.read(|db| stripes::local_bytes(db, Local::Kept))?;
        let mut excess = kept.saturating_sub(gateway.settings().local_copy);
        if excess > 0 {
            for stripe in gateway.read(|db| stripes::local(db, Local::Kept, 0))? {
                if excess > 0 {
                    gateway.write(|db, _| stripes::set_local(db, stripe.row, Local::Outgoing))?;
                    excess = excess.saturating_sub(stripe.byte_len());
                }
            }
        }
        Ok(())
    }
}

/// Whether more blocks of a stripe are being sent, or could be now.
pub fn is_flowing(gateway: &Gateway, stripe: &Stripe) -> Result<bool> {
    Ok(gateway.arrivals.all().iter().any(|(row, ..)| *row == stripe.row)
        || (stripe.blocks_due() > 0
            && !Candidates::now(gateway)?
                .targets(gateway, stripe, stripe.blocks_due())?
                .is_empty()))
}

/// Whether the local copy takes `len` more bytes. It never takes the disk's headroom.
pub fn fits_local_copy(gateway: &Gateway, db: &Connection, len: u64) -> Result<bool> {
    let kept = stripes::local_bytes(db, Local::Kept)? + len;
    Ok(kept <= gateway.settings().local_copy && gateway.storage.room()? > 0)
}

/// Takes a stripe out of its share of the buffer, if it still has `least` blocks placed. Its file
/// goes to the local copy if that has room, and stays for whoever is about to read it.
pub fn release(gateway: &Gateway, stripe: &Stripe, least: u16) -> Result<()> {
    gateway.write(|db, _| {
        let Some(current) =
            stripes::get(db, stripe.row)?.filter(|current| current.local == stripe.local)
        else {
            return Ok(());
        };
        let local = match () {
            () if fits_local_copy(gateway, db, stripe.byte_len())? => Local::Kept,
            () if current.placed < least => Local::Outgoing,
            () if gateway.demand.is_wanted(stripe.row) => Local::Fetched,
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
    gateway.read(|db| match stripes::get(db, stripe.row)? {
        Some(current) if current.is_local() => Ok(()),
        _ => Ok(durable::remove(&gateway.storage.stripe_path(stripe.key))?),
    })
}
