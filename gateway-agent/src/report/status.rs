//! The whole status, from the parts that each role knows.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_control::status::{PersonStatus, RestoreStatus, Status, Traffic};
use porch_core::ids::PublicKey;
use porch_host::{disk::blocking, home::ports};
use porch_network::Route;
use porch_owner::{
    report,
    vault::{list, restic},
};
use porch_wire::lan;

use super::{
    answer,
    raised::{self, Memory},
    recovery, risks,
};
use crate::gateway::Gateway;

/// The home's status now.
pub fn gather(gateway: &Gateway) -> Result<Status> {
    gather_with(gateway, &gateway.host.read(raised::load)?)
}

/// The same, beside these alerts.
pub(super) fn gather_with(gateway: &Gateway, memory: &Memory) -> Result<Status> {
    let Gateway { host, circle, owner, holder, network, lan_address, http_address, away, .. } =
        gateway;
    blocking(|| {
        // Asked first, so that a status which says "recovered" has all that came back.
        let is_arriving = gateway.profiles.is_arriving();
        let mut status = report::status(owner)?;
        status.recovering |= is_arriving;
        holder.add_to(&mut status)?;
        away.add_to(&mut status);
        recovery::add_to(gateway, &mut status)?;
        report::add_odds(owner, &mut status);
        (status.address, status.lan_address) = (network.share_address(), *lan_address);
        status.addresses = network.share_addresses();
        status.warnings = risks::of(circle, network);
        for friend in circle.friends().iter().filter(|friend| friend.is_too_old) {
            status.warnings.push(format!("Porch is too old at {}: it holds your blocks, but refuses newer requests. Ask for an upgrade there.", friend.name));
        }
        status.http_address = format!("http://{}", ports::authority(*http_address));
        let traffic = network.traffic();
        status.traffic = Traffic { sent_bytes: traffic.sent, received_bytes: traffic.received };
        for home in &mut status.homes {
            let key = circle.roster(|roster| Some(roster.get(home.id)?.certificate.gateway));
            let route = key.and_then(|key| network.route(key));
            home.route =
                route.map(|route| if route == Route::Direct { "direct" } else { "relayed" });
        }
        answer::add_to(host, circle, memory, &mut status)?;
        let mut vaults = BTreeSet::from_iter(list::device_vaults(owner)?);
        vaults
            .extend(host.devices().all().into_values().filter(|it| !it.revoked).map(|it| it.vault));
        for vault in vaults.iter().filter(|it| !it.is_shared()) {
            let (bytes, quotas) =
                (restic::contents(owner, vault.as_str())?.bytes, host.devices().vault_quotas());
            status.persons.push(PersonStatus::of(
                vault,
                &status.answer,
                bytes,
                quotas.get(vault).copied(),
            ));
        }
        Ok(status)
    })
}

/// The status as one device is told it. A person's device hears of nobody else's backups.
pub fn for_device(gateway: &Gateway, device: PublicKey) -> Result<lan::Status> {
    let (mut status, vault) = (gather(gateway)?, gateway.host.devices().vault(device));
    if !vault.is_shared() {
        status.facts.keep_to(vault.as_str());
        let is_theirs =
            |it: &&RestoreStatus| status.facts.sources.iter().all(|own| own.name != it.device);
        let theirs: Vec<_> =
            status.restores.iter().filter(is_theirs).map(RestoreStatus::words).collect();
        status.waiting.retain(|line| !theirs.contains(line));
    }
    Ok(lan::Status {
        last_safe_backup: status
            .backups
            .iter()
            .find(|backups| backups.device == Some(device))
            .and_then(|backups| backups.last_safe),
        lent_bytes: status
            .devices
            .iter()
            .find(|known| known.id == device)
            .map_or(0, |known| known.lent_bytes),
        facts: status.facts,
        waiting: status.waiting,
        recovering: status.recovering,
    })
}
