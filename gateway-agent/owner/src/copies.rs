//! Copies: plain restic repositories, on disks and in buckets, that are kept in step with the vaults.
//!
//! restic must accept a copy at every moment. So an index arrives after the packs that it may list, a
//! snapshot after its need set, and what is purged goes in the reverse order.

pub mod checkpoint;
mod claim;
pub mod export;
pub mod fill;
mod plan;
pub(crate) mod retrieve;
pub(crate) mod status;
mod survey;
pub(crate) mod tend;
mod thin;

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use porch_control::status::CopyStatus;
use porch_core::{ids::Hash, limits, text};
use porch_host::home::copies::Copy;
use porch_places::{Address, Keys, Marker};

use crate::state::Owner;

/// Starts keeping a copy in a place that is empty, or has one of this home's. The same name and place
/// again give a copy new keys.
pub async fn add(
    owner: &Owner,
    name: &str,
    address: Address,
    keys: Keys,
    is_outside: bool,
) -> Result<String> {
    let (name, _alone) = (text::name(name)?, owner.copies.adding.lock().await);
    if let Some(why) = owner.circle.superseded() {
        bail!(why);
    }
    let (place, all) = ((owner.copies.open)(&address, &keys, None)?, listed(owner));
    let (home, found) = (owner.host.identity().home(), Marker::find(&*place).await?);
    ensure!(
        found.is_none_or(|it| it.home == home),
        "it holds a copy of another home; choose an empty place"
    );
    let namesake = all.get(&name);
    let emptied = namesake.filter(|it| it.address == address && !it.is_disk());
    let id = found
        .map(|it| it.copy)
        .or(emptied.map(|it| it.id))
        .unwrap_or_else(|| Hash(owner.host.dice().roll()));
    ensure!(
        namesake.is_none_or(|it| it.id == id),
        "another copy is called {name}; choose a new name, or end that one with `porch-gateway copy remove`"
    );
    if let Some((other, _)) = all.iter().find(|(other, it)| it.id == id && **other != name) {
        bail!("it is the copy {other} already; choose another place");
    }
    ensure!(
        namesake.is_some() || all.len() < limits::COPIES_MAX,
        "a gateway has at most {} copies; end one with `porch-gateway copy remove`",
        limits::COPIES_MAX
    );
    if found.is_none() {
        claim::mark(owner, &*place, id).await?;
    }
    owner.copies.set(&owner.host, &name, Some(Copy { id, address, keys, is_outside }))?;
    Ok(name)
}

/// Stops keeping a copy, and leaves its files as they are.
pub fn remove(owner: &Owner, name: &str) -> Result<Copy> {
    let Some(copy) = listed(owner).remove(name.trim()) else {
        bail!(
            "there is no copy \"{}\"; `porch-gateway copy list` shows them",
            text::printable(name)
        );
    };
    owner.copies.set(&owner.host, name.trim(), None)?;
    owner.note_news();
    Ok(copy)
}

/// All of them, by name.
pub fn listed(owner: &Owner) -> BTreeMap<String, Copy> {
    owner.copies.listed()
}

/// Takes over a former gateway's copy, unless this one keeps it already or has no room for it.
pub fn inherit(owner: &Owner, name: &str, copy: Copy) -> Result<()> {
    let all = listed(owner);
    match all.len() >= limits::COPIES_MAX
        || all.iter().any(|(other, it)| other == name || it.id == copy.id)
    {
        true => Ok(()),
        false => owner.copies.set(&owner.host, name, Some(copy)),
    }
}

/// How each stands.
pub fn statuses(owner: &Owner) -> Result<Vec<CopyStatus>> {
    Ok(status::all(owner)?.into_iter().map(|(status, _)| status).collect())
}

/// Fills the catalogue of a rescue from a copy or an export, which is only read.
pub async fn read_from(owner: &Owner, address: Address, keys: Keys) -> Result<()> {
    let tended =
        owner.copies.borrow(Copy { id: Hash::default(), address, keys, is_outside: false });
    survey::run(owner, &tended).await
}
