//! The worker that moves blocks off holders that want to be rid of them. The holder is still there,
//! so each block is copied straight to another home, at a cost of one.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use porch_core::ids::HomeId;

use super::joint::Job;
use crate::{
    catalogue::{blocks, stripes},
    gateway::{Gateway, peer::Backoff, worker::Worker},
    scatter::place::Candidates,
};

/// Hands blocks over.
#[derive(Default)]
pub struct Mover(Backoff);

impl Worker for Mover {
    const NAME: &'static str = "handing blocks over";
    const PAUSE: Duration = Duration::from_millis(250);

    async fn step(&mut self, gateway: &Arc<Gateway>) -> Result<()> {
        if !gateway.is_recovered() || !self.0.is_over() {
            return Ok(());
        }
        let mut is_stuck = false;
        for home in gateway.read(blocks::evicting_homes)? {
            if gateway.circle.friend(home).is_some_and(|friend| friend.online) {
                is_stuck |= !relieve(gateway, home).await?;
            }
        }
        if is_stuck {
            self.0.fail(gateway.settings().hour.min(Duration::from_secs(240)))
        } else {
            self.0 = Backoff::default()
        }
        Ok(())
    }
}

/// Moves what a home wants moved, and tells whether all of it went.
async fn relieve(gateway: &Arc<Gateway>, home: HomeId) -> Result<bool> {
    let (mut after, mut is_relieved) = (0, true);
    while let batch @ [.., (last, _)] = &gateway.read(|db| blocks::evicting(db, home, after))?[..] {
        after = *last;
        for &(row, index) in batch {
            let Some(stripe) = gateway.read(|db| stripes::get(db, row))? else { continue };
            if gateway.read(|db| blocks::staying(db, row))? >= stripe.wanted {
                gateway.write(|db, now| blocks::give_up(db, &stripe, home, now.stamp))?;
                continue;
            }
            // With no other home to take it, the block stays until its stripe is re-coded.
            is_relieved &= match Candidates::now(gateway)?.targets(gateway, &stripe, 1)?.pop() {
                Some(target) => {
                    Job::new(gateway, target.home, vec![(stripe, index)], vec![(home, index)], true)
                        .run(gateway.clone())
                        .await
                        .is_none()
                }
                None => false,
            };
        }
    }
    Ok(is_relieved)
}
