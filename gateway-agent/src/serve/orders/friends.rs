//! The orders about the circle.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail, ensure};
use porch_core::{
    code::{Code, Purpose},
    limits,
    roster::Away,
    text::count,
    units::{self, parse_size},
};
use serde_json::json;

use super::code_report;
use crate::{
    base::report::Report,
    catalogue::held,
    circle::{join, membership},
    gateway::Gateway,
    heal::refit::{self, Outlook},
    vault,
    watch::{doctor, status},
};

pub async fn invite(gateway: &Gateway, valid: Duration) -> Result<Report> {
    let warning = doctor::invitation_warning(gateway).await;
    let code = join::invite(gateway, valid)?;
    let mut report = code_report(&code, valid, "Your friend runs", "porch-gateway join");
    report.text.extend(warning.map(|warning| format!("\n\n{warning}")));
    report.json["warning"] = json!(warning);
    Ok(report)
}

pub async fn join(gateway: &Gateway, code: &str) -> Result<Report> {
    let inviter = join::join(gateway, &Code::parse(code, Purpose::Join)?).await?;
    let homes = gateway.circle.friends().len() as u64;
    let text = format!("Joined the circle of {inviter}, with {}.", count(homes, "other home"));
    Ok(Report::new(text, json!({ "inviter": inviter, "homes": homes })))
}

pub fn remove(gateway: &Arc<Gateway>, home: &str) -> Result<Report> {
    let home = gateway.circle.named(home)?;
    let name = &home.record.name;
    ensure!(gateway.circle.friend(home.id()).is_some(), "{name} is not in the circle");
    join::expel(gateway, home.clone())?;
    let text = format!(
        "{name} is removed from the circle. Its blocks stay here until `porch-gateway drop-blocks`."
    );
    Ok(Report::new(text, json!({ "removed": home.id() })))
}

pub fn set_quota(gateway: &Gateway, home: &str, size: &str) -> Result<Report> {
    let home = gateway.circle.named(home)?;
    let quota =
        if size.trim().eq_ignore_ascii_case("auto") { None } else { Some(parse_size(size)?) };
    gateway.devices.set_quota(home.id(), quota)?;
    gateway.circle.doubt(home.id());
    let shown = quota.map_or("what storage.quota allows".to_owned(), units::size);
    Ok(Report::new(
        format!("{} may store {shown} here.", home.record.name),
        json!({ "home": home.id(), "quota_bytes": quota }),
    ))
}

pub fn away(gateway: &Gateway, duration: Duration) -> Result<Report> {
    let hours = u32::try_from(duration.as_secs().div_ceil(3600)).unwrap_or(u32::MAX);
    ensure!(
        hours <= limits::AWAY_HOURS_MAX,
        "an absence lasts at most {} days; for longer, leave",
        limits::AWAY_HOURS_MAX / 24
    );
    let away = (hours > 0).then(|| Away { announced: gateway.now().stamp, hours });
    membership::announce(gateway, |record| record.away = away)?;
    let text = match away {
        Some(_) => format!(
            "Friends will not count the next {} against this home.",
            units::duration(duration)
        ),
        None => "No absence is announced.".to_owned(),
    };
    Ok(Report::new(text, json!({ "away_hours": hours })))
}

pub async fn leave(gateway: &Gateway, now: bool, cancel: bool) -> Result<Report> {
    ensure!(!gateway.circle.friends().is_empty(), "this home is in no circle");
    membership::announce(gateway, |record| record.leaving = !cancel)?;
    gateway.circle.friends().iter().for_each(|friend| gateway.circle.holdings_changed(friend.home));
    if now {
        join::depart(gateway).await?;
    }
    let text = match () {
        () if cancel => "This home stays in the circle.",
        () if now => "This home has left the circle. Its backups there can no longer be restored.",
        () => {
            "Friends are moving their blocks; keep the gateway running until `porch-gateway status` says \
             that it has left. From then on this home's own backups cannot be restored. `leave --cancel` stops it."
        }
    };
    Ok(Report::new(text.to_owned(), json!({ "leaving": !cancel && !now, "left": now })))
}

pub fn drop_blocks(gateway: &Gateway, home: &str, yes: bool) -> Result<Report> {
    let home = gateway.circle.named(home)?;
    let bytes = gateway.read(held::bytes_by_owner)?.get(&home.id()).copied().unwrap_or(0);
    let what = format!("{} of {}'s backups", units::size(bytes), home.record.name);
    if !yes {
        bail!("this deletes {what} for good; add --yes to do it");
    }
    gateway.write(|db, _| held::drop_all(db, home.id()))?;
    gateway.circle.holdings_changed(home.id());
    Ok(Report::new(format!("Deleting {what}."), json!({ "dropped_bytes": bytes })))
}

pub async fn recode(gateway: &Gateway) -> Result<Report> {
    vault::opened(gateway).await?;
    if let Some(why) = gateway.circle.shut_out().or_else(|| vault::unknown_to(gateway)) {
        bail!("nothing can be re-coded now: {why}");
    }
    refit::hurry(gateway)?;
    let recoding = status::recoding(gateway, &Outlook::now(gateway)?)?;
    let nothing = "No stripe would gain by being re-coded.".to_owned();
    Ok(Report::new(recoding.map_or(nothing, |it| it.words()), json!({ "recoding": recoding })))
}
