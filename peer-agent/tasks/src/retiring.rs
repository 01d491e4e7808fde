//! Taking a folder or a device that is no longer backed up out of the answer. Its last state stays.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use porch_core::{
    ids::{ObjectName, PublicKey},
    text::list,
};
use porch_files::platform::full_path;
use porch_link::gateway::store::Line;
use porch_repo::{
    choice::{self, Query},
    report::shown,
    spelling::is_same_path,
    vault::{
        reader::{TreeReader, in_snapshot},
        short,
        snapshot::{self, Listed},
    },
};
use porch_state::settings::{self, Settings, options};
use porch_wire::lan::Request;
use serde::Serialize;

use crate::{
    device::{Device, HomeVault},
    record::Record,
    reporting,
};

/// The tag of a snapshot that is pinned for a folder's last state.
const TAG: &str = "retired";

/// What was retired.
#[derive(Default, Serialize)]
pub struct Retired {
    pub folders: Vec<String>,
    pub device: Option<String>,
    pub pinned: Vec<ObjectName>,
}

impl Retired {
    /// For people.
    pub fn words(&self) -> String {
        let pinned: Vec<_> = self.pinned.iter().map(|id| short(*id)).collect();
        let folders = (!self.folders.is_empty()).then(|| match pinned.is_empty() {
            true => format!("Retired {}, of which there is no backup.", list(&self.folders)),
            false => format!(
                "Retired {}. The last state is pinned, in snapshot {}.",
                list(&self.folders),
                list(&pinned)
            ),
        });
        let device = self
            .device
            .as_ref()
            .map(|name| format!("{name} is retired until it backs up again. Its snapshots stay."));
        folders.into_iter().chain(device).collect::<Vec<_>>().join(" ")
    }
}

/// The folders of this device that are answered for.
pub fn watched(device: &Device) -> Result<Vec<PathBuf>> {
    Ok(Record::load(&device.state).omissions.watched(&Settings::load(&device.state)?.folders))
}

/// Retires some of those. With the last of them, this device is retired too.
pub fn folders(device: &Device, typed: &[PathBuf]) -> Result<Retired> {
    let watched = watched(device)?;
    let find = |typed: &PathBuf| {
        let path = full_path(typed)?;
        if let Some(folder) = watched.iter().find(|it| is_same_path(it, &path)) {
            return Ok(folder.clone());
        }
        match watched.iter().find(|outer| path.starts_with(outer)) {
            Some(outer) => bail!(
                "{} is backed up as part of {}; retire that, or add it to backup.exclude",
                shown(&path),
                shown(outer)
            ),
            None => bail!(
                "{} is not being backed up; `porch status` lists the folders that are",
                shown(&path)
            ),
        }
    };
    let mut retired = typed.iter().map(find).collect::<Result<Vec<_>>>()?;
    retired.sort();
    retired.dedup();
    retire_own(device, &device.vault()?, &retired)
}

/// Retires a device by its name or the start of its id.
pub fn device(device: &Device, typed: &str) -> Result<Retired> {
    let (vault, pairing) = (device.vault()?, device.state.pairing()?);
    let (all, own) = (snapshot::list(&vault)?, pairing.key().public());
    let named = all.iter().rfind(|it| it.is_from(typed));
    if named.is_some() || typed != pairing.name {
        snapshot::check_hosts(&all, &[typed.to_owned()], own)?;
    }
    let Some(other) = named.filter(|it| it.maker().1 != Some(own)) else {
        return retire_own(device, &vault, &watched(device)?);
    };
    let key = other.maker().1.context("its snapshots were imported, so it is not in the status")?;
    vault.gateway.order(&Request::Retire { device: key })?;
    Ok(Retired { device: Some(other.maker_among(&all)), ..Retired::default() })
}

fn retire_own(device: &Device, vault: &HomeVault, folders: &[PathBuf]) -> Result<Retired> {
    let (state, pairing) = (&device.state, device.state.pairing()?);
    let (all, own) = (snapshot::list(vault)?, pairing.key().public());
    let mut retired =
        Retired { folders: folders.iter().map(shown).collect(), ..Retired::default() };
    for folder in folders {
        retired.pinned.extend(pin_last_state(vault, &all, own, folder)?);
    }
    retired.pinned.sort();
    retired.pinned.dedup();

    let stays = |it: &PathBuf| !folders.contains(it);
    let left: Vec<_> = Settings::load(state)?.folders.into_iter().filter(stays).collect();
    let words = left.iter().map(|it| settings::path_word(it)).collect::<Result<Vec<_>>>()?;
    settings::set(state, "backup.folders", &words)?;
    // Only a folder whose name is text can have options.
    for folder in folders.iter().filter(|it| it.to_str().is_some()) {
        options::save(state, folder, &Default::default())?;
    }
    Record::change(state, |record| {
        record.omissions.by_hand.retain(stays);
        record.omissions.keep_among(&left);
        record.backup_failure.take_if(|_| left.is_empty());
    })?;
    reporting::publish(
        device,
        &vault.gateway,
        &Settings::load(state)?,
        &Record::load(state),
        None,
    )?;
    if watched(device)?.is_empty() {
        vault.gateway.order(&Request::Retire { device: own })?;
        retired.device = Some(pairing.name);
    }
    Ok(retired)
}

/// Pins the snapshots from which `latest` takes a folder, and gives them.
fn pin_last_state(
    vault: &HomeVault,
    all: &[Listed],
    own: PublicKey,
    folder: &Path,
) -> Result<Vec<ObjectName>> {
    let has_it =
        |it: &Listed| it.snapshot.as_ref().is_some_and(|it| it.covers(&in_snapshot(folder)));
    if !all.iter().any(|it| it.maker().1 == Some(own) && has_it(it)) {
        return Ok(Vec::new());
    }
    let (index, host, paths) =
        (snapshot::index_for(vault, all)?, own.to_string(), [folder.to_owned()]);
    let query = Query { snapshot: "latest", host: Some(&host), paths: &paths, ..Query::default() };
    let last = choice::choose(all, query, &mut TreeReader::new(vault, &index))?.view.snapshots();
    for &id in &last {
        let mut label = snapshot::by_name(all, id)?.label.clone();
        label.is_pinned = true;
        label.add_tags(TAG)?;
        label.save(vault, id)?;
    }
    Ok(last)
}
