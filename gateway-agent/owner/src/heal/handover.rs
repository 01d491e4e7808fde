//! The worker that moves blocks off holders that want to be rid of them. The holder is still there,
//! so each block is copied straight to another home, at a cost of one.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_circle::peer::Backoff;
use porch_core::ids::HomeId;
use porch_host::worker::Worker;

use super::joint::Job;
use crate::{
    scatter::place::Candidates,
    state::Owner,
    tables::{blocks, stripes},
};

/// Hands blocks over.
#[derive(Default)]
pub struct Mover(Backoff);

impl Worker for Mover {
    type Role = Owner;
    const NAME: &'static str = "handing blocks over";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, owner: &Arc<Owner>) -> Result<()> {
        if !owner.host.is_recovered() || !self.0.is_over() {
            return Ok(());
        }
        let mut is_stuck = false;
        for home in owner.host.read(blocks::evicting_homes)? {
            if owner.circle.friend(home).is_some_and(|friend| friend.online) {
                is_stuck |= !relieve(owner, home).await?;
            }
        }
        if is_stuck {
            self.0.fail(owner.host.settings().hour.min(Duration::from_secs(240)))
        } else {
            self.0 = Backoff::default()
        }
        Ok(())
    }
}

/// Moves what a home wants moved, and tells whether all of it went.
async fn relieve(owner: &Arc<Owner>, home: HomeId) -> Result<bool> {
    let (mut after, mut is_relieved) = (0, true);
    while let batch @ [.., (last, _)] =
        &owner.host.read(|db| blocks::evicting(db, home, after))?[..]
    {
        after = *last;
        for &(row, index) in batch {
            let Some(stripe) = owner.host.read(|db| stripes::get(db, row))? else { continue };
            if owner.host.read(|db| blocks::staying(db, row))? >= stripe.wanted {
                owner.host.write(|db, now| blocks::give_up(db, &stripe, home, now.stamp))?;
                continue;
            }
            // With no other home to take it, the block stays until its stripe is re-coded.
            is_relieved &= match Candidates::now(owner)?.targets(owner, &stripe, 1)?.pop() {
                Some(target) => {
                    Job::new(owner, target.home, vec![(stripe, index)], vec![(home, index)], true)
                        .run(owner.clone())
                        .await
                        .is_none()
                }
                None => false,
            };
        }
    }
    Ok(is_relieved)
}
