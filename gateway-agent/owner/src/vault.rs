//! This home's vaults as their clients see them: storing, reading and deleting objects.

pub mod ahead;
pub(crate) mod copied;
pub mod delete;
pub(crate) mod genuine;
pub mod lease;
pub mod list;
pub mod locks;
pub mod logins;
pub mod news;
pub mod read;
pub mod restic;
pub mod room;
pub mod shelf;
pub mod store;
pub(crate) mod stripe;
pub(crate) mod survey;
pub mod trees;

use anyhow::Result;
use porch_core::ids::PublicKey;
use porch_core::text;
use porch_host::transfer::refuse;
use porch_wire::refusal::Reason;

use crate::{
    state::Owner,
    tables::{
        objects,
        stripes::{self, Local},
    },
};

pub use crate::tables::objects::{OWN_VAULT, Object};

/// Bytes of the buffer's share for own backups that are in use.
pub(crate) fn buffered_bytes(owner: &Owner) -> Result<u64> {
    owner.host.read(|db| Ok(objects::unsealed_bytes(db)? + stripes::outgoing_bytes(db)?))
}

/// Bytes of own backups that may wait on the gateway. With `auto` they may have the spare disk, and
/// the space of a local copy that gives way.
pub(crate) fn backups_share(owner: &Owner) -> Result<u64> {
    let (settings, share) = (owner.host.settings(), owner.host.shares().backups);
    if settings.buffer.is_some() {
        return Ok(share);
    }
    let yielding = match settings.local_copy {
        Some(_) => 0,
        None => owner.host.read(|db| stripes::local_bytes(db, Local::Kept))?,
    };
    let held = buffered_bytes(owner)? + yielding;
    Ok(held.saturating_add_signed(owner.host.storage().spare()?).max(share))
}

/// The only vault that a device can use.
pub fn of(owner: &Owner, device: PublicKey) -> String {
    owner.host.devices().vault(device).as_str().to_owned()
}

/// Waits until the catalogue is filled. Until then any listing would be incomplete.
pub async fn opened(owner: &Owner) -> Result<()> {
    owner.host.until(|| Ok(owner.host.is_recovered().then_some(()))).await
}

/// Refuses a request that would destroy something while this catalogue may not know all.
pub(crate) fn check_informed(owner: &Owner, what: &str) -> Result<()> {
    match owner.shut_out().or_else(|| unknown_to(owner)) {
        Some(why) => anyhow::bail!("{what} now: {why}"),
        None => Ok(()),
    }
}

/// Why what seems unneeded may only be unknown to this catalogue; `None` if it knows all.
pub(crate) fn unknown_to(owner: &Owner) -> Option<String> {
    match &owner.circle.unheard()[..] {
        [] => owner.circle.copy_noticed().map(|_| {
            "another copy of this gateway has run in the last two days, and may have made snapshots".to_owned()
        }),
        unheard => Some(unheard_of(unheard)),
    }
}

/// Refuses while a friend may hold snapshots that a rebuilt catalogue has not heard of.
pub fn check_prunable(owner: &Owner) -> Result<()> {
    match &owner.circle.unheard()[..] {
        [] => Ok(()),
        unheard => {
            let message = format!("{}; prune once they are back or timed out", unheard_of(unheard));
            // That may take days, which no client should sit out.
            Err(refuse(Reason::Denied, message))
        }
    }
}

fn unheard_of(homes: &[String]) -> String {
    format!(
        "{} may hold snapshots that the gateway has not heard of since its recovery",
        text::list(homes)
    )
}
