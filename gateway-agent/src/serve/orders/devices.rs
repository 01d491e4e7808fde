//! The orders about this home's devices and what they did.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use porch_core::{text::count, units::size};
use serde_json::json;

use super::code_report;
use crate::{
    base::{clock, report::Report},
    catalogue::{codes, restores, trash},
    gateway::Gateway,
    heal::collect,
    serve::lan,
    vault::{self, delete},
};

pub fn pair(gateway: &Gateway, valid: Duration) -> Result<Report> {
    let code = lan::pairing_code(gateway, valid)?;
    Ok(code_report(&code, valid, "On the device, run", "porch pair"))
}

pub fn revoke(gateway: &Gateway, device: &str) -> Result<Report> {
    let (key, device) = gateway.devices.named(device)?;
    gateway.write(|db, _| codes::forget_user(db, key))?;
    gateway.devices.revoke(key)?;
    let text = format!("{} is revoked. Its snapshots stay.", device.name);
    Ok(Report::new(text, json!({ "revoked": key })))
}

pub async fn undelete(gateway: &Gateway, since: Option<Duration>, purged: bool) -> Result<Report> {
    vault::opened(gateway).await?;
    let snapshots = delete::undelete(gateway, since.map_or(0, ago), purged)?;
    let mut text = format!("Brought back {}.", count(snapshots, "snapshot"));
    let doubtful = gateway.read(trash::summary)?.purged_snapshots;
    if doubtful > 0 && !purged {
        text += &format!(
            " Friends may still hold parts of {doubtful} more that the former gateway purged; add --purged for those."
        );
    }
    Ok(Report::new(text, json!({ "undeleted": snapshots, "purged": doubtful })))
}

pub async fn empty_trash(gateway: &Gateway, yes: bool) -> Result<Report> {
    vault::opened(gateway).await?;
    let before = gateway.read(trash::summary)?;
    if let Some(why) = gateway.circle.shut_out().or_else(|| vault::unknown_to(gateway)) {
        bail!("the trash cannot be emptied now: {why}");
    }
    let snapshots = before.snapshots + before.purged_snapshots;
    ensure!(
        yes,
        "this deletes {} and {} for good; add --yes to do it",
        count(snapshots, "snapshot"),
        size(before.purgeable_bytes())
    );
    collect::empty_trash(gateway)?;
    let left = gateway.read(trash::summary)?.bytes;
    let purged = (before.bytes + before.purged_bytes).saturating_sub(left);
    let mut text = format!(
        "Purged {} and {}. Friends drop their blocks within 7 days.",
        count(snapshots, "snapshot"),
        size(purged)
    );
    if left > 0 {
        text += &format!(" {} stays until what a prune put in its place is safe.", size(left));
    }
    Ok(Report::new(
        text,
        json!({ "purged_snapshots": snapshots, "purged_bytes": purged, "kept_bytes": left }),
    ))
}

pub async fn undo(gateway: &Gateway, device: &str, since: Duration) -> Result<Report> {
    let (key, device) = gateway.devices.named(device)?;
    vault::opened(gateway).await?;
    let undeleted = delete::undelete(gateway, ago(since), false)?;
    let trashed = delete::disown(gateway, key, ago(since))?;
    let text = format!(
        "Brought back {}, and moved {trashed} that {} added to the trash. Revoke it if it is not \
         to be trusted.",
        count(undeleted, "snapshot"),
        device.name
    );
    Ok(Report::new(text, json!({ "undeleted": undeleted, "trashed": trashed })))
}

pub fn cancel_restores(gateway: &Gateway) -> Result<Report> {
    let cancelled = gateway.write(|db, now| restores::end_older_than(db, now.hour + 1))? as u64;
    let text = format!("Cancelled {}.", count(cancelled, "restore"));
    Ok(Report::new(text, json!({ "cancelled": cancelled })))
}

fn ago(span: Duration) -> u64 {
    clock::unix().saturating_sub(span.as_secs())
}
