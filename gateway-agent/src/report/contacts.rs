//! The friends that a recovery sheet names.

use porch_control::contents::Contact;
use porch_core::{
    ids::HomeId,
    roster::{Home, Roster},
};

/// The other members, by name, each with its Address line.
pub fn of(roster: &Roster, own: HomeId) -> Vec<Contact> {
    let contact = |home: &Home| {
        let line =
            porch_network::shared_addresses(&home.record.addresses, home.certificate.gateway)
                .join(" ");
        Contact { name: home.record.name.clone(), address: Some(line).filter(|it| !it.is_empty()) }
    };
    let friends = roster.homes().filter(|home| home.standing.member && home.id() != own);
    let mut contacts: Vec<Contact> = friends.map(contact).collect();
    contacts.sort_by(|a, b| a.name.cmp(&b.name));
    contacts
}
