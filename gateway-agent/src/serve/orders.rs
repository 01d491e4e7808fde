//! Carrying out the operator's orders. Each goes to the one role that it concerns.

mod consequences;
mod copies;
mod devices;
mod findings;
mod friends;
mod members;
mod recovered;

use std::time::Duration;

use anyhow::{Result, bail};
use porch_circle::{probe, uplink};
use porch_control::{
    orders::{Accept, Order},
    status::text,
};
use porch_core::{code::Code, units};
use porch_host::{catalogue::facts, clock, home::config_file, report::Report};
use porch_owner::{drill, history, odds};
use serde_json::json;

use super::rest;
use crate::{
    gateway::Gateway,
    links,
    report::{alerts, doctor, status},
};

/// Carries out an order. Of a grave one, it says what follows, unless the person has heard that.
pub async fn execute(gateway: &Gateway, order: Order) -> Result<Report> {
    let follows = order.needs_consent().then(|| consequences::of(gateway, &order)).transpose()?;
    let mut report = carry_out(gateway, order).await?;
    report.text.extend(follows.map(|it| format!("\n{it}")));
    Ok(report)
}

async fn carry_out(gateway: &Gateway, order: Order) -> Result<Report> {
    let Gateway { host, circle, owner, holder, network, .. } = gateway;
    match order {
        Order::Status => {
            probe::await_news(circle).await?;
            let status = status::gather(gateway)?;
            Ok(Report::new(text::render(&status), status))
        }
        Order::History => {
            let runs = history::all(owner)?;
            Ok(Report::new(porch_answer::history::render(&runs, &clock::zone()), runs))
        }
        Order::Accept(Accept::Home { homes }) => members::accept(circle, &homes),
        Order::Accept(Accept::Invitations { home, cancel }) => {
            members::trust(circle, &home, !cancel)
        }
        Order::Accept(Accept::Change { device }) => {
            findings::accept_change(host, owner, &device).await
        }
        Order::Accept(Accept::Forgetting { by }) => {
            findings::accept_forgetting(host, owner, &by).await
        }
        Order::Foresee(order) => Ok(Report::new(consequences::of(gateway, &order)?, json!({}))),
        Order::Plan => odds::report(owner),
        Order::Invite { valid } => friends::invite(circle, network, valid).await,
        Order::Join { code, .. } => friends::join(circle, network, &code.join(" ")).await,
        Order::Quota { home, size, person } => {
            let is_auto = size.trim().eq_ignore_ascii_case("auto");
            let quota = (!is_auto).then(|| units::parse_size(&size)).transpose()?;
            match person {
                true => devices::set_quota(host, &home, quota),
                false => friends::set_quota(circle, holder, &home, quota),
            }
        }
        Order::Avoid { home, cancel } => friends::avoid(circle, owner, &home, !cancel).await,
        Order::Away { duration } => friends::away(host, circle, duration),
        Order::Leave { now, cancel, .. } => members::leave(circle, now, cancel).await,
        Order::Remove { home, .. } => members::remove(circle, &home),
        Order::DropBlocks { home, yes } => friends::drop_blocks(circle, holder, &home, yes),
        Order::Recode => friends::recode(owner).await,
        Order::Pair { valid, vault } => {
            devices::pair(host, gateway.lan_address, valid, &vault.unwrap_or_default())
        }
        Order::Revoke { device, .. } => devices::revoke(host, owner, &device),
        Order::Retire { device } => findings::retire(host, owner, &device).await,
        Order::Rename { device, name } => devices::rename(host, &device, &name),
        Order::Confirm { device } => recovered::confirm(gateway, &device).await,
        Order::Review { done } => recovered::review(gateway, done),
        Order::Undelete { since, by, purged, keys } => {
            let unix = match by {
                Some(by) => findings::forgetting_began(host, owner, &by).await?,
                None => since.map_or(0, devices::ago),
            };
            devices::undelete(owner, unix, purged, keys).await
        }
        Order::EmptyTrash { yes } => devices::empty_trash(owner, yes).await,
        Order::Undo { device, since } => devices::undo(host, owner, &device, since).await,
        Order::CancelRestores => devices::cancel_restores(owner),
        Order::Rest(command) => rest::command::execute(gateway, command).await,
        Order::Copy(order) => copies::execute(host, owner, order).await,
        Order::Drill => drill::report(owner).await,
        Order::TestAlert { channel } => alerts::test(gateway, channel).await,
        Order::Export { .. } => bail!("an export needs the command line"),
        Order::Carry(_) => bail!("carrying a disk needs the command line"),
        Order::Doctor => Ok(doctor::examine(circle, network).await),
        Order::Pause { duration } => uplink::pause(circle, duration),
        Order::Resume => uplink::pause(circle, Some(Duration::ZERO)),
        Order::Reload => reload(gateway),
    }
}

/// Reads the settings again, and applies those that can change while running.
pub fn reload(Gateway { host, circle, network, .. }: &Gateway) -> Result<Report> {
    let settings = config_file::load(host.folder())?;
    network.set_names(&links::names(&settings))?;
    let ends_dns_updates = settings.dns_update.is_none() && host.settings().dns_update.is_some();
    uplink::change_settings(circle, settings);
    if ends_dns_updates {
        // Setting the same URL again is how a person has a service called that had forbidden it.
        host.write(|db, _| facts::set(db, facts::DNS_UPDATE, &None::<()>))?;
    }
    host.wake();
    Ok(Report::new("The settings are read again.".to_owned(), json!({})))
}

fn code_report(code: &Code, valid: Duration, who: &str, command: &str) -> Report {
    let within = units::duration(valid);
    let text = format!("{who}:\n\n  {command} {code}\n\nThe code works once, within {within}.");
    let expires = clock::unix().saturating_add(valid.as_secs());
    Report::new(text, json!({ "code": code.to_string(), "expires": expires }))
}
