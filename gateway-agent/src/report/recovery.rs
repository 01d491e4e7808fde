//! Showing what a recovery brought back of the home itself, and what it left.

use anyhow::Result;
use porch_control::status::{Inherited, Presence, Recovery, Status};
use porch_core::{regard::Regard, text, units};
use porch_host::home::{
    ports,
    profile::{self, Profile},
    settings::{Setting, mail},
};
use porch_owner::vault::logins;

use crate::gateway::Gateway;

/// Fills in how the recovery stands, and the devices that wait for a confirmation.
pub fn add_to(gateway: &Gateway, status: &mut Status) -> Result<()> {
    for device in &mut status.devices {
        if gateway.host.devices().is_unconfirmed(device.id) {
            device.state = Presence::Unconfirmed;
        }
    }
    let profiles = gateway.profiles.get();
    if let Some(inheritance) = profiles.inheritance.filter(|it| !it.is_reviewed) {
        status.recovery = Some(of(gateway, &inheritance.former, &profiles.own)?);
    }
    Ok(())
}

/// What former gateways had, beside what this one has.
pub fn of(gateway: &Gateway, former: &Profile, own: &Profile) -> Result<Recovery> {
    let Gateway { host, circle, owner, .. } = gateway;
    let mut recovery = Recovery { remarks: remarks(gateway, former), ..Recovery::default() };
    let item = |kind, name: &str, value: &str| Inherited {
        kind,
        name: text::printable(name),
        value: text::printable(value),
    };
    for (key, value) in former.settings.present() {
        let shown = |value: &str| match key == mail::PASSWORD_KEY {
            true => mail::HIDDEN.to_owned(),
            false => value.to_owned(),
        };
        match own.settings.get(key) {
            here if profile::is_bound_to_machine(key, value) => {
                recovery.left.extend((here != Some(value)).then(|| item("setting", key, value)));
            }
            Some(here) if here == value => {
                let is_live = Setting::named(key).is_ok_and(|setting| setting.live);
                let when = if is_live { "" } else { " (read when the gateway starts)" };
                recovery.restored.push(item("setting", key, &(shown(value) + when)));
            }
            here => {
                let change = changed(&shown(value), here.map(|here| shown(here)));
                recovery.replaced.push(item("setting", key, &change));
            }
        }
    }
    // A thief would rather take a webhook out than change it.
    for key in former.settings.removed().filter(|key| own.settings.get(key).is_none()) {
        if !profile::is_bound_to_machine(key, "") {
            recovery.restored.push(item("setting", key, "the default, since it was taken out"));
        }
    }
    for (home, quota) in former.quotas.present() {
        let (name, size) = (circle.name(*home), units::size(*quota));
        match own.quotas.get(home) {
            Some(here) if here == quota => recovery.restored.push(item("quota", &name, &size)),
            here => {
                let change = changed(&size, here.map(|here| units::size(*here)));
                recovery.replaced.push(item("quota", &name, &change));
            }
        }
    }
    for (vault, quota) in
        own.vault_quotas.present().filter(|it| former.vault_quotas.get(it.0).is_some())
    {
        recovery.restored.push(item("quota", &vault.to_string(), &units::size(*quota)));
    }
    for friend in circle.friends() {
        let value = match former.homes.get(&friend.home) {
            _ if friend.avoided => {
                recovery.restored.push(item("avoided", &friend.name, "avoided"));
                continue;
            }
            Some(Regard::Accepted) => "accepted",
            Some(Regard::Trusted) => "accepted, with all that it invites",
            _ => continue,
        };
        recovery.restored.push(item("friend", &friend.name, value));
    }
    let epoch = host.identity().certificate.epoch;
    for (name, login) in logins::all(owner)?.iter().filter(|(_, login)| login.epoch < epoch) {
        let vault = if login.vault.is_empty() { "of this home's devices" } else { &login.vault };
        let access = format!("the vault {vault}, {}", login.access.describe());
        recovery.restored.push(item("login", name, &access));
    }
    for (name, copy) in own.copies.present().filter(|(name, _)| former.copies.get(name).is_some()) {
        recovery.restored.push(item("copy", name, &copy.address.to_string()));
    }
    for (key, device) in host.devices().all() {
        let state = match (device.unconfirmed, device.revoked) {
            (true, _) => "shut out until you confirm it",
            (false, true) => "revoked",
            (false, false) => "confirmed",
        };
        if former.devices.get(&key).is_some() {
            let whose = device.vault.person().map(|it| format!(" for {it}")).unwrap_or_default();
            recovery.restored.push(item(
                "device",
                &device.name,
                &format!("{key:.8}{whose}, {state}"),
            ));
        }
    }
    Ok(recovery)
}

fn changed(was: &str, here: Option<String>) -> String {
    format!("was {was}; here it is {}", here.as_deref().unwrap_or("not set"))
}

fn remarks(gateway: &Gateway, former: &Profile) -> Vec<String> {
    if gateway.profiles.is_arriving() {
        return vec![
            "The settings, quotas, logins and list of devices have yet to come.".to_owned(),
        ];
    }
    let mut remarks = vec![
        "Check what came back: a thief may have changed a setting, or added a friend, a login, a copy or a device."
            .to_owned(),
    ];
    if *former == Profile::default() {
        remarks.push(
            "No settings, quotas or list of devices were found. Set storage.keep, alerts.webhook, \
             network.upload and whatever else you had again, and pair your devices."
                .to_owned(),
        );
    }
    let unheard = gateway.circle.unheard();
    if !unheard.is_empty() {
        remarks.push(format!("Later changes may still come from {}.", text::list(&unheard)));
    }
    remarks.push(
        "Ports, paths, caps on the line, the page's password and restic's porch-ca.pem belong to the old machine, and are left."
            .to_owned(),
    );
    if former.devices.present().any(|(_, device)| !device.revoked) {
        let address = ports::authority(gateway.lan_address);
        remarks.push(format!(
            "On a device that does not find this gateway, run `porch reconnect {address}`."
        ));
    }
    remarks
}
