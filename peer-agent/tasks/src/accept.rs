//! A person's word that something which Porch has found is meant.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use porch_core::text::list;
use porch_files::platform::full_path;
use porch_repo::{report::shown, spelling::is_same_path, vault::snapshot};
use porch_state::settings::{self, Settings};

use crate::{device::Device, holds, record::Record, reporting};

/// Accepts that most of a folder went, or of each that did. Says what follows.
pub fn change(device: &Device, folder: Option<&Path>) -> Result<String> {
    let (vault, folder) = (device.vault()?, folder.map(full_path).transpose()?);
    let all = snapshot::list(&vault)?;
    let mut holds = holds::of(&vault, &all, device.state.pairing()?.key().public())?;
    holds.retain(|hold| folder.as_ref().is_none_or(|it| is_same_path(it, &hold.path)));
    ensure!(!holds.is_empty(), "no snapshot is held for that; `porch status` names those that are");
    holds.iter().try_for_each(|hold| hold.end(&vault))?;
    let folders: Vec<_> = holds.iter().map(|hold| shown(&hold.path)).collect();
    Ok(format!("The keep rules apply again to the earlier state of {}.", list(&folders)))
}

/// Accepts that a folder has files only in the cloud, or each that has. Says what follows.
pub fn cloud(device: &Device, folder: Option<&Path>) -> Result<String> {
    let (settings, omissions) =
        (Settings::load(&device.state)?, Record::load(&device.state).omissions);
    let mut folders = omissions.watched(&settings.folders);
    if let Some(folder) = folder.map(full_path).transpose()? {
        if let Some(around) = folders.iter().find(|it| folder.starts_with(it) && folder != **it) {
            bail!("this is accepted for a whole backed-up folder; name {}", shown(around));
        }
        folders = vec![folder];
    } else {
        folders.retain(|it| omissions.flaws(it, &settings).in_cloud > 0);
        ensure!(!folders.is_empty(), "the last backups found no file that is only in the cloud");
    }
    let new = folders.iter().filter(|it| !settings.accepts_cloud(it));
    let all: Vec<&PathBuf> = settings.cloud_accepted.iter().chain(new).collect();
    let words =
        all.into_iter().map(|path| settings::path_word(path)).collect::<Result<Vec<_>>>()?;
    settings::set(&device.state, "backup.cloud_accepted", &words)?;
    reporting::publish_if_near(device, None);
    let folders: Vec<_> = folders.iter().map(shown).collect();
    Ok(format!(
        "Files in {} that are only in the cloud are left to it, and not backed up.",
        list(&folders)
    ))
}
