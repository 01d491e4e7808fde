//! The circle's roster in the state folder, and this home's regard for the others in it.

use anyhow::{Context, Result};
use porch_core::{
    ids::{HomeId, Stamp},
    regard::Regards,
    roster::{Entry, Home, Record, Roster, Standing},
};

use super::{folder::StateFolder, identity::Identity, ledger};

const FILE: &str = "circle";
const REGARDS: &str = "regards";

/// The roster in the state folder.
pub fn load(folder: &StateFolder, own: HomeId) -> Result<Roster> {
    let entries: Vec<Entry> = ledger::load(folder, FILE)?.unwrap_or_default();
    let mut roster = Roster::default();
    roster.merge(entries.into_iter().map(Home::open).collect::<Result<_, _>>()?);
    roster.get(own).with_context(|| {
        format!("the circle's roster is missing from {folder}; move the folder aside and run `porch-gateway recover`")
    })?;
    Ok(roster)
}

/// Saves a roster in the state folder.
pub fn save(folder: &StateFolder, roster: &Roster) -> Result<()> {
    ledger::save(folder, FILE, &roster.homes().map(|home| &home.entry).collect::<Vec<_>>())
}

/// The regards in the state folder. A gateway from before there were any has accepted every member.
pub fn load_regards(folder: &StateFolder, roster: &Roster) -> Result<Regards> {
    let cure = "remove both, start the gateway, and remove again the homes that you do not want";
    let mut regards = ledger::load_or_advise(folder, REGARDS, cure)?.unwrap_or_else(|| {
        let mut regards = Regards::default();
        regards.accept_members(roster, |_| true);
        regards
    });
    regards.note_members(roster);
    Ok(regards)
}

/// Saves them.
pub fn save_regards(folder: &StateFolder, regards: &Regards) -> Result<()> {
    ledger::save(folder, REGARDS, regards)
}

/// The roster of a home that is alone.
pub fn found(identity: &Identity, name: String) -> Result<Roster> {
    let record = identity.attest(&Record { stamp: Stamp::default(), name, ..Record::default() });
    let standing = identity.attest(&Standing { home: identity.home(), round: 0, member: true });
    let mut roster = Roster::default();
    roster.merge(vec![Home::open(Entry { record, standing })?]);
    Ok(roster)
}
