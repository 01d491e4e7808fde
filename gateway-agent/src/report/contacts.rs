//! The friends that a recovery sheet names, and whether the last one still does.

use anyhow::Result;
use porch_control::contents::Contact;
use porch_core::{
    ids::HomeId,
    regard::Regards,
    roster::{Home, Roster},
};
use porch_host::{
    disk::blocking,
    home::{folder::StateFolder, ledger},
};
use porch_wire::facts;

/// The other members, by name, each with its Address line.
pub fn of(regards: &Regards, roster: &Roster, own: HomeId) -> Vec<Contact> {
    let contact = |home: &Home| {
        let line =
            porch_network::shared_addresses(&home.record.addresses, home.certificate.gateway)
                .join(" ");
        Contact { name: home.record.name.clone(), address: Some(line).filter(|it| !it.is_empty()) }
    };
    let friends = roster.homes().filter(|home| regards.is_friend(home) && home.id() != own);
    let mut contacts: Vec<Contact> = friends.map(contact).collect();
    contacts.sort_by(|a, b| a.name.cmp(&b.name));
    contacts
}

/// Has the addresses on the last sheet.
const LEDGER: &str = "sheet";

fn addresses(contact: &Contact) -> impl Iterator<Item = &str> {
    contact.address.iter().flat_map(|line| line.split(' '))
}

/// Notes that a sheet with these friends was made.
pub fn note_sheet(folder: &StateFolder, friends: &[Contact]) -> Result<()> {
    ledger::save(folder, LEDGER, &friends.iter().flat_map(addresses).collect::<Vec<_>>())
}

/// Puts into `home` how the last sheet compares with the `friends` of today.
pub fn check_sheet(folder: &StateFolder, friends: &[Contact], home: &mut facts::Home) {
    let printed: Vec<String> =
        blocking(|| ledger::load(folder, LEDGER)).ok().flatten().unwrap_or_default();
    let known = friends.iter().filter(|it| it.address.is_some());
    let (listed, lacking): (Vec<_>, Vec<_>) =
        known.partition(|it| addresses(it).any(|address| printed.iter().any(|it| it == address)));
    home.is_sheet_outworn = listed.is_empty() && !printed.is_empty();
    home.sheet_lacks = lacking.iter().map(|it| it.name.clone()).collect();
}
