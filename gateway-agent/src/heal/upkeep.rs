//! The worker that prepares for trouble on the gateway's own disks: it keeps space in reserve, and
//! reads the whole catalogue to find the damage that no query trips on.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::limits::MIB;

use crate::{
    base::disk::blocking,
    catalogue::{blocks, held},
    gateway::{Gateway, worker::Worker},
    hold::tend::SCRUB_HOURS,
};

/// A gateway with less data than this sets no space aside.
const RESERVE_FROM_BYTES: u64 = MIB;

/// Tops up the reserves, and checks the catalogue at the start and at every scrub.
#[derive(Default)]
pub struct Keeper {
    checked_hour: Option<u64>,
}

impl Worker for Keeper {
    const NAME: &'static str = "checking the disks";
    const PAUSE: Duration = Duration::from_secs(1);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        let hour = gateway.hour();
        if self.checked_hour.is_none_or(|checked| hour >= checked + SCRUB_HOURS) {
            self.checked_hour = Some(hour);
            gateway.catalogue.check().inspect_err(|error| gateway.check_damage(error))?;
        }
        let data: u64 = gateway.read(|db| {
            Ok(blocks::bytes_by_holder(db)?
                .values()
                .chain(held::bytes_by_owner(db)?.values())
                .sum())
        })?;
        if data >= RESERVE_FROM_BYTES {
            blocking(|| {
                gateway.catalogue.set_space_aside();
                gateway.storage.set_space_aside(data);
            });
        }
        Ok(())
    }
}
