//! What follows from an order that a person should think about first.

use anyhow::{Result, bail, ensure};
use porch_control::{orders::Order, status::Status};
use porch_core::{ids::HomeId, text::count, units::size};

use super::{findings::device_named, members::friend_named};
use crate::{gateway::Gateway, report::status};

pub fn of(gateway: &Gateway, order: &Order) -> Result<String> {
    let Gateway { host, circle, owner, .. } = gateway;
    let status = status::gather(gateway)?;
    Ok(match order {
        Order::Remove { home, .. } => removal(&status, friend_named(circle, home)?.id()),
        Order::Leave { .. } => {
            ensure!(!circle.friends().is_empty(), "this home is in no circle");
            let (there, here) = status
                .homes
                .iter()
                .fold((0, 0), |sum, it| (sum.0 + it.bytes, sum.1 + it.bytes_here));
            format!(
                "The {} that friends hold for this home no longer count. They have to repair the {} that they store here.",
                size(there),
                size(here)
            )
        }
        Order::Revoke { device, .. } => {
            let (key, name) = device_named(host, owner, device)?;
            let lent = status.devices.iter().find(|it| it.id == key && it.lent_bytes > 0);
            let lent = lent.map(|it| {
                format!(
                    " Friends have to repair the {} that it stores for them.",
                    size(it.lent_bytes)
                )
            });
            format!(
                "{name} cannot back up, restore or delete until it is paired again. Its snapshots stay.{}",
                lent.unwrap_or_default()
            )
        }
        _ => bail!("that order needs no consent"),
    })
}

fn removal(status: &Status, id: HomeId) -> String {
    let Some(home) = status.homes.iter().find(|it| it.id == id) else { return String::new() };
    let risk = match status.homes_can_lose.filter(|_| home.bytes > 0) {
        Some(0) => " Your backups have no margin, so part of them may be lost with it.".to_owned(),
        Some(margin) => format!(
            " Until that is repaired, your backups may be able to lose only {}.",
            count((margin - 1).into(), "more home")
        ),
        None => String::new(),
    };
    format!(
        "The {} that {} holds for this home no longer count.{risk} It cannot restore the {} that it stores here, \
         which stay until `porch-gateway drop-blocks`. The other homes are told, and each decides for itself.",
        size(home.bytes),
        home.name,
        size(home.bytes_here)
    )
}
