//! The orders about this home's devices and what they did.

use std::time::Duration;

use anyhow::Result;
use porch_core::text::count;
use serde_json::json;

use super::code_report;
use crate::{
    base::{clock, report::Report},
    catalogue::{codes, restores},
    gateway::Gateway,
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

pub async fn undelete(gateway: &Gateway, since: Option<Duration>) -> Result<Report> {
    vault::opened(gateway).await?;
    let snapshots = delete::undelete(gateway, since.map_or(0, ago))?;
    let text = format!("Brought back {}.", count(snapshots, "snapshot"));
    Ok(Report::new(text, json!({ "undeleted": snapshots })))
}

pub async fn undo(gateway: &Gateway, device: &str, since: Duration) -> Result<Report> {
    let (key, device) = gateway.devices.named(device)?;
    vault::opened(gateway).await?;
    let undeleted = delete::undelete(gateway, ago(since))?;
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
