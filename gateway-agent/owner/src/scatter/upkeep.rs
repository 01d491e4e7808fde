//! The worker that keeps the operator's word on placing up to date, once an hour.

use std::sync::Arc;

use anyhow::Result;
use porch_circle::Friend;
use porch_host::worker::{Hourly, Worker};

use crate::{holders::avoided, state::Owner, tables::carried};

/// Gives up on overdue disks, and moves stray blocks off avoided homes.
#[derive(Default)]
pub struct Upkeep(Hourly);

impl Worker for Upkeep {
    type Role = Owner;
    const NAME: &'static str = "tidying the queue";

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !self.0.is_due(&owner.host) || !owner.host.is_recovered() {
            return Ok(());
        }
        if owner.circle.friends().iter().any(|friend| friend.avoided) {
            avoided::apply(owner)?;
        }
        if owner.host.read(carried::loads)?.is_empty() {
            return Ok(());
        }
        owner.host.write(|db, now| {
            for load in carried::loads(db)? {
                let is_holder = |friend: Friend| !friend.timed_out && !friend.is_closed();
                let is_awaited = owner.circle.friend(load.home).is_some_and(is_holder);
                carried::give_up(db, load.home, if is_awaited { now.hour } else { u64::MAX })?;
            }
            Ok(())
        })
    }
}
