//! The orders about this home's devices and what they did.

use std::{net::SocketAddr, time::Duration};

use super::{code_report, findings};
use crate::serve::{lan, rest};
use anyhow::{Result, ensure};
use porch_control::status::vault_words;
use porch_core::{text::count, units::size, vaults::DeviceVault};
use porch_host::{Host, catalogue::codes, clock, report::Report};
use porch_owner::{
    Owner, report, restore,
    vault::{self, delete, restic},
};
use serde_json::json;

pub fn pair(
    host: &Host,
    listening: SocketAddr,
    valid: Duration,
    vault: &DeviceVault,
) -> Result<Report> {
    let code = lan::pairing_code(host, listening, valid, vault)?;
    let mut report = code_report(&code, valid, "On the device, run", "porch pair");
    report.text += &format!(" {}", vault_words(vault));
    report.json["person"] = json!(vault.person());
    Ok(report)
}

pub fn set_quota(host: &Host, person: &str, quota: Option<u64>) -> Result<Report> {
    let vault: DeviceVault = person.parse()?;
    let is_known = host.devices().all().values().any(|it| it.vault == vault);
    ensure!(
        is_known || quota.is_none(),
        "no device is paired for {}; check the name",
        vault.name()
    );
    host.devices().set_vault_quota(vault.clone(), quota)?;
    let text = match quota {
        Some(quota) => format!("Backups to {vault} stop at {}.", size(quota)),
        None => format!("Backups to {vault} have no quota."),
    };
    Ok(Report::new(text, json!({ "person": vault.person(), "quota_bytes": quota })))
}

pub fn revoke(host: &Host, owner: &Owner, device: &str) -> Result<Report> {
    let (key, name) = findings::device_named(host, owner, device)?;
    host.write(|db, _| codes::forget_user(db, key))?;
    let text = format!("{name} is revoked.");
    host.devices().revoke(key, name)?;
    Ok(Report::new(text, json!({ "revoked": key })))
}

pub fn rename(host: &Host, device: &str, name: &str) -> Result<Report> {
    let (key, device) = host.devices().named(device)?;
    let name = host.devices().rename(key, name, None)?;
    Ok(Report::new(
        format!("{} is now called {name}.", device.name),
        json!({ "device": key, "name": name }),
    ))
}

pub async fn undelete(owner: &Owner, unix: u64, purged: bool, keys: bool) -> Result<Report> {
    vault::opened(owner).await?;
    let vaults = restic::vaults(owner)?;
    let snapshots = delete::undelete(owner, unix, purged)?;
    let (remarks, retired) = rest::command::after_undelete(owner, &vaults, unix, keys)?;
    let mut text = format!("Brought back {}.{remarks}", count(snapshots, "snapshot"));
    let broken = owner.trash()?.purged_snapshots;
    if broken > 0 && !purged {
        text += &format!(
            " Friends may still hold parts of {broken} more that the former gateway purged; add --purged for those."
        );
    }
    let friends_know = tell_friends(owner, &mut text).await?;
    Ok(Report::new(
        text,
        json!({ "undeleted": snapshots, "purged": broken, "retired_keys": retired, "friends_know": friends_know }),
    ))
}

/// Waits until an undeletion would outlast a fire, or adds to `text` that it would not.
async fn tell_friends(owner: &Owner, text: &mut String) -> Result<bool> {
    let Some(why) = report::until_friends_know(owner).await? else { return Ok(true) };
    *text += &format!(
        " Your friends do not know of this yet: {why}. The gateway tells them when it can; after a fire before then, run this again."
    );
    Ok(false)
}

pub async fn empty_trash(owner: &Owner, yes: bool) -> Result<Report> {
    vault::opened(owner).await?;
    let before = owner.trash()?;
    let snapshots = before.snapshots + before.purged_snapshots;
    ensure!(
        yes,
        "this deletes {} and {} for good; add --yes to do it",
        count(snapshots, "snapshot"),
        size(before.purgeable_bytes())
    );
    owner.empty_trash()?;
    let left = owner.trash()?.bytes;
    let purged = (before.bytes + before.purged_bytes).saturating_sub(left);
    let mut text = format!(
        "Purged {} and {}. Friends drop their blocks within 7 days.",
        count(snapshots, "snapshot"),
        size(purged)
    );
    if left > 0 {
        text += &format!(
            " {} goes once what a prune put in its place is safe, and no backup, restore or mount from before it is running.",
            size(left)
        );
    }
    Ok(Report::new(
        text,
        json!({ "purged_snapshots": snapshots, "purged_bytes": purged, "kept_bytes": left }),
    ))
}

pub async fn undo(host: &Host, owner: &Owner, device: &str, since: Duration) -> Result<Report> {
    let (key, device) = host.devices().named(device)?;
    vault::opened(owner).await?;
    let vaults = restic::vaults(owner)?;
    let undeleted = delete::undelete(owner, ago(since), false)?;
    let (remarks, _) = rest::command::after_undelete(owner, &vaults, ago(since), false)?;
    let trashed = delete::disown(owner, key, ago(since))?;
    let mut text = format!(
        "Brought back {}, and moved {trashed} that {} added to the trash. Revoke it if it is not \
         to be trusted.{remarks}",
        count(undeleted, "snapshot"),
        device.name
    );
    let friends_know = tell_friends(owner, &mut text).await?;
    Ok(Report::new(
        text,
        json!({ "undeleted": undeleted, "trashed": trashed, "friends_know": friends_know }),
    ))
}

pub fn cancel_restores(owner: &Owner) -> Result<Report> {
    let cancelled = restore::cancel_all(owner)?;
    let text = format!("Cancelled {}.", count(cancelled, "restore"));
    Ok(Report::new(text, json!({ "cancelled": cancelled })))
}

pub fn ago(span: Duration) -> u64 {
    clock::unix().saturating_sub(span.as_secs())
}
