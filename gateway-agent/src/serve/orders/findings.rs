//! The orders by which a person answers a finding.

use anyhow::{Context, Result, ensure};
use porch_core::{ids::PublicKey, text::count};
use porch_host::{
    Host,
    named::{self, Named},
    report::Report,
};
use porch_owner::{
    Owner, report,
    vault::{self, OWN_VAULT, delete, news, restic},
};
use porch_wire::facts::Source;
use serde_json::json;

pub async fn accept_change(host: &Host, owner: &Owner, device: &str) -> Result<Report> {
    vault::opened(owner).await?;
    let (key, name) = device_named(host, owner, device)?;
    let ended = news::end_hold(owner, key, None, None)?;
    ensure!(ended > 0, "no snapshot of {name} is held");
    let text = format!("The keep rules of {name} apply to all its snapshots again.");
    Ok(Report::new(text, json!({ "accepted": ended })))
}

pub async fn accept_forgetting(host: &Host, owner: &Owner, by: &str) -> Result<Report> {
    vault::opened(owner).await?;
    let (vault, device) = forgetter(host, owner, by)?;
    let accepted = delete::accept_forgetting(owner, (&vault, device))?;
    ensure!(accepted > 0, NOTHING_FORGOTTEN);
    let text = format!("The trash will let go of {} in its time.", count(accepted, "snapshot"));
    Ok(Report::new(text, json!({ "accepted": accepted })))
}

pub async fn retire(host: &Host, owner: &Owner, device: &str) -> Result<Report> {
    vault::opened(owner).await?;
    let (key, name) = device_named(host, owner, device)?;
    news::set_retired(owner, key, true)?;
    let text = format!("{name} is retired until it backs up again. Its snapshots stay.");
    Ok(Report::new(text, json!({ "retired": key })))
}

const NOTHING_FORGOTTEN: &str = "the trash has nothing that it forgot beyond its keep rules";

/// When the device or vault called `by` began to forget beyond its keep rules.
pub async fn forgetting_began(host: &Host, owner: &Owner, by: &str) -> Result<u64> {
    vault::opened(owner).await?;
    let (vault, device) = forgetter(host, owner, by)?;
    delete::forgetting_began(owner, (&vault, device))?.context(NOTHING_FORGOTTEN)
}

/// The key and name of a device, also of one that is known only by its snapshots.
pub fn device_named(host: &Host, owner: &Owner, typed: &str) -> Result<(PublicKey, String)> {
    let unlisted = match host.devices().named(typed) {
        Ok((key, device)) => return Ok((key, device.name)),
        Err(unlisted) => unlisted,
    };
    let named = |Source { name, device, .. }| {
        let key: PublicKey = device?;
        Some(Named {
            name: name.clone(),
            id: key.to_string(),
            is_current: false,
            value: (key, name),
        })
    };
    let sources = report::status(owner)?.facts.sources.into_iter();
    named::find("device", typed, sources.filter_map(named)).map_err(|_| unlisted)
}

fn forgetter(host: &Host, owner: &Owner, typed: &str) -> Result<(String, Option<PublicKey>)> {
    let typed = typed.trim();
    let is_vault = restic::vaults(owner)?.iter().any(|it| it == typed);
    if is_vault && delete::forgetting_began(owner, (typed, None))?.is_some() {
        return Ok((typed.to_owned(), None));
    }
    Ok((OWN_VAULT.to_owned(), Some(device_named(host, owner, typed)?.0)))
}
