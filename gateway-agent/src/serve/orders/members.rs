//! The orders about who this home's friends are.

use std::sync::Arc;

use anyhow::{Result, ensure};
use porch_circle::{Circle, join, membership, regard};
use porch_core::{roster::Home, text::list};
use porch_host::report::Report;
use serde_json::json;

/// The friend that a person means.
pub fn friend_named(circle: &Circle, typed: &str) -> Result<Home> {
    let home = circle.named(typed)?;
    ensure!(circle.friend(home.id()).is_some(), "{} is not in the circle", home.record.name);
    Ok(home)
}

pub fn accept(circle: &Circle, typed: &[String]) -> Result<Report> {
    let mut homes: Vec<Home> = typed.iter().map(|it| circle.named(it)).collect::<Result<_>>()?;
    if typed.is_empty() {
        let waiting = circle
            .friends()
            .into_iter()
            .filter(|it| !it.is_accepted && !it.avoided && it.remover.is_none());
        homes.extend(waiting.filter_map(|it| circle.roster(|roster| roster.get(it.home).cloned())));
    }
    regard::accept(circle, &homes)?;
    let names: Vec<&str> = homes.iter().map(|it| &*it.record.name).collect();
    let text = match names.is_empty() {
        true => "No home waits to be accepted.".to_owned(),
        false => format!("{} can now hold your blocks, and store here.", list(&names)),
    };
    Ok(Report::new(text, json!({ "accepted": homes.iter().map(Home::id).collect::<Vec<_>>() })))
}

pub fn trust(circle: &Circle, typed: &str, is_trusted: bool) -> Result<Report> {
    let home = friend_named(circle, typed)?;
    regard::trust(circle, home.id(), is_trusted)?;
    let name = &home.record.name;
    let text = match is_trusted {
        true => format!(
            "Every home that {name} invites is accepted, now and later. So {name}, or a thief with its gateway, decides who holds your blocks."
        ),
        false => format!("You are asked about the next homes that {name} invites."),
    };
    Ok(Report::new(text, json!({ "home": home.id(), "trusted": is_trusted })))
}

pub fn remove(circle: &Arc<Circle>, typed: &str) -> Result<Report> {
    let home = friend_named(circle, typed)?;
    join::expel(circle, home.clone())?;
    Ok(Report::new(format!("{} is removed.", home.record.name), json!({ "removed": home.id() })))
}

pub async fn leave(circle: &Circle, now: bool, cancel: bool) -> Result<Report> {
    ensure!(!circle.friends().is_empty(), "this home is in no circle");
    membership::set_leaving(circle, !cancel)?;
    if now {
        join::depart(circle).await?;
    }
    let text = if cancel {
        "This home stays in the circle."
    } else if now {
        "This home has left the circle."
    } else {
        "Friends are moving their blocks; leave the gateway running until `porch-gateway status` says \
             that it has left. From then on this home's own backups cannot be restored. `leave --cancel` stops it."
    };
    Ok(Report::new(text.to_owned(), json!({ "leaving": !cancel && !now, "left": now })))
}
