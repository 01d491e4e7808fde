//! The orders that follow a recovery.

use anyhow::{Context, Result, ensure};
use porch_control::status::text;
use porch_host::{home::ports, report::Report};
use serde_json::json;

use crate::{gateway::Gateway, report::recovery};

pub async fn confirm(gateway: &Gateway, typed: &str) -> Result<Report> {
    let Gateway { host, profiles, lan_address, .. } = gateway;
    host.until(|| Ok((!profiles.is_arriving()).then_some(()))).await?;
    let (key, device) = host.devices().named(typed)?;
    ensure!(
        device.unconfirmed || !device.revoked,
        "{} is revoked; if you have it and trust it, pair it again with a code from `porch-gateway pair`",
        device.name
    );
    if device.unconfirmed {
        host.devices().pair(key, device.name.clone(), device.vault.clone())?;
        // It may have been in the middle of a move.
        for (former, it) in
            host.devices().all().into_iter().filter(|it| it.1.unconfirmed && it.1.heir == Some(key))
        {
            host.devices().pair(former, it.name, it.vault)?;
        }
    }
    let text = format!(
        "{} is confirmed, and goes on where it was. If it does not find this gateway, run `porch reconnect {}` there.",
        device.name,
        ports::authority(*lan_address)
    );
    Ok(Report::new(text, json!({ "confirmed": key })))
}

pub fn review(gateway: &Gateway, is_done: bool) -> Result<Report> {
    let Gateway { host, profiles, .. } = gateway;
    let known = profiles.get();
    let inheritance =
        known.inheritance.context("no recovery has brought anything to this gateway")?;
    let found = recovery::of(gateway, &inheritance.former, &known.own)?;
    if !is_done {
        return Ok(Report::new(text::recovery(&found), found));
    }
    ensure!(!profiles.is_arriving(), "the gateway is still recovering; review it after that");
    profiles.edit(host, |profiles| {
        if let Some(inheritance) = &mut profiles.inheritance {
            inheritance.is_reviewed = true;
        }
    })?;
    let text = "The recovery is reviewed. `porch-gateway review` shows it again.";
    Ok(Report::new(text.to_owned(), found))
}
