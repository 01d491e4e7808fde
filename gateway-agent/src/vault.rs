//! This home's vaults as their clients see them: storing, reading and deleting objects.

pub mod delete;
pub mod genuine;
pub mod logins;
pub mod read;
pub mod store;
pub mod stripe;
pub mod survey;

use anyhow::Result;
use porch_core::text;
use porch_wire::{lan::Task, refusal::Reason};

use crate::{
    base::{claims::Claim, transfer::refuse},
    catalogue::{
        objects,
        stripes::{self, Local},
    },
    gateway::Gateway,
};

/// Bytes of the buffer's share for own backups that are in use.
pub fn buffered_bytes(gateway: &Gateway) -> Result<u64> {
    gateway.read(|db| Ok(objects::unsealed_bytes(db)? + stripes::local_bytes(db, Local::Outgoing)?))
}

/// Waits until the catalogue is filled. Until then any listing would be incomplete.
pub async fn opened(gateway: &Gateway) -> Result<()> {
    gateway.until(|| Ok(gateway.is_recovered().then_some(()))).await
}

/// Waits until no task of the other kind runs, and keeps such tasks out while the claim lasts.
/// This only saves wasted work: safety comes from the basis of each change.
pub async fn begin(gateway: &Gateway, task: Task) -> Result<Claim<bool>> {
    opened(gateway).await?;
    let is_prune = task == Task::Prune;
    if is_prune {
        check_prunable(gateway)?;
    }
    let tasks = &gateway.intake.tasks;
    let claim = || {
        // The catalogue's lock makes looking and claiming one step.
        gateway.read(|_| Ok((tasks.amount(&!is_prune) == 0).then(|| tasks.add(is_prune, 1))))
    };
    gateway.until(claim).await
}

/// Why what seems unneeded may only be unknown to this catalogue; `None` if it knows all.
pub fn unknown_to(gateway: &Gateway) -> Option<String> {
    match &gateway.circle.unheard()[..] {
        [] => gateway.copies.noticed(gateway.hour()).map(|_| {
            "another copy of this gateway has run in the last two days, and may have made snapshots".to_owned()
        }),
        unheard => Some(unheard_of(unheard)),
    }
}

/// Refuses while a friend may hold snapshots that a rebuilt catalogue has not heard of.
pub fn check_prunable(gateway: &Gateway) -> Result<()> {
    match &gateway.circle.unheard()[..] {
        [] => Ok(()),
        unheard => {
            let message = format!("{}; prune once they are back or timed out", unheard_of(unheard));
            Err(refuse(Reason::Busy, message))
        }
    }
}

fn unheard_of(homes: &[String]) -> String {
    format!(
        "{} may hold snapshots that the gateway has not heard of since its recovery",
        text::list(homes)
    )
}
