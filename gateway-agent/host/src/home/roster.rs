//! The circle's roster in the state folder.

use anyhow::{Context, Result};
use porch_core::{
    ids::{HomeId, Stamp},
    roster::{Entry, Home, Record, Roster, Standing},
};

use super::{folder::StateFolder, identity::Identity, ledger};

const FILE: &str = "circle";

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

/// The roster of a home that is alone.
pub fn found(identity: &Identity, name: String) -> Result<Roster> {
    let record = identity.attest(&Record { stamp: Stamp::default(), name, ..Record::default() });
    let standing = identity.attest(&Standing { home: identity.home(), round: 0, member: true });
    let mut roster = Roster::default();
    roster.merge(vec![Home::open(Entry { record, standing })?]);
    Ok(roster)
}
