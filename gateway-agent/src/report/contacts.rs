//! The friends that a recovery sheet names.

use porch_control::contents::Contact;
use porch_core::{
    ids::HomeId,
    roster::{Home, Roster},
};

/// The other members, by name, each with the best address that it has published.
pub fn of(roster: &Roster, own: HomeId) -> Vec<Contact> {
    let contact = |home: &Home| {
        let shared =
            |address: &String| porch_network::shared_address(address, home.certificate.gateway);
        Contact {
            name: home.record.name.clone(),
            address: home.record.addresses.iter().find_map(shared),
        }
    };
    let friends = roster.homes().filter(|home| home.standing.member && home.id() != own);
    let mut contacts: Vec<Contact> = friends.map(contact).collect();
    contacts.sort_by(|a, b| a.name.cmp(&b.name));
    contacts
}
