//! Restores that are to be finished even though no command waits for them.

use std::{ffi::OsString, path::PathBuf};

use anyhow::{Context, Result};
use porch_core::ids::{ObjectName, RestoreId};
use porch_files::restore::Restore;
use porch_link::gateway::fetch::Fetch;
use porch_repo::{report::shown, vault::view::View};
use porch_state::folder::{Damaged, State};
use serde::{Deserialize, Serialize};

/// Paths are the system's own bytes, which need not be text.
#[derive(Serialize, Deserialize)]
struct Saved {
    snapshot: ObjectName,
    #[serde(default)]
    layers: Vec<(ObjectName, OsString)>,
    paths: Vec<OsString>,
    to: OsString,
    overwrite: bool,
    #[serde(default)]
    keep_both: bool,
}

const CURE: &str = "it was a detached restore, so run `porch restores --cancel` and start it again";

/// Every detached restore whose record is whole.
pub fn all(state: &State) -> Result<Vec<(RestoreId, Restore)>> {
    let mut all = Vec::new();
    for id in Fetch::detached(state) {
        match load(state, id) {
            Err(error) if error.is::<Damaged>() => {}
            loaded => all.extend(loaded?.map(|restore| (id, restore))),
        }
    }
    Ok(all)
}

/// The others, which nothing will finish.
pub fn damaged(state: &State) -> Vec<(RestoreId, Damaged)> {
    let damage = |id| Some((id, load(state, id).err()?.downcast().ok()?));
    Fetch::detached(state).into_iter().filter_map(damage).collect()
}

/// The detached restore `id`, unless it has been finished or called off.
pub fn load(state: &State, id: RestoreId) -> Result<Option<Restore>> {
    Ok(state.read_or_advise(Fetch::detached_file(id), CURE)?.map(
        |Saved { snapshot, layers, paths, to, overwrite, keep_both }| {
            let paths = paths.into_iter().map(PathBuf::from).collect();
            let layers = layers.into_iter().map(|(id, path)| (id, path.into())).collect();
            Restore {
                view: View { newest: snapshot, layers },
                paths,
                to: to.into(),
                overwrite,
                keep_both,
            }
        },
    ))
}

/// The id of the detached restore that puts the same files in the same place as `restore`.
pub fn find(state: &State, restore: &Restore) -> Result<Option<RestoreId>> {
    let is_same = |other: &Restore| {
        Restore { overwrite: restore.overwrite, keep_both: restore.keep_both, ..other.clone() }
            == *restore
    };
    Ok(all(state)?.into_iter().find(|(_, other)| is_same(other)).map(|(id, _)| id))
}

/// Notes `restore` as detached.
pub fn save(state: &State, fetch: &Fetch, restore: Restore) -> Result<()> {
    let Restore { view: View { newest: snapshot, layers }, paths, to, overwrite, keep_both } =
        restore;
    let layers = layers.into_iter().map(|(id, path)| (id, path.into())).collect();
    let paths = paths.into_iter().map(OsString::from).collect();
    state.write(
        Fetch::detached_file(fetch.id),
        &Saved { snapshot, layers, paths, to: to.into(), overwrite, keep_both },
    )
}

/// Claims the detached restore that is the same as `restore`, or a new one, and makes its folder.
/// Tells whether there was one.
pub fn claim(state: &State, restore: &Restore) -> Result<(Fetch, bool)> {
    let (earlier, to) = (find(state, restore)?, shown(&restore.to));
    let fetch =
        Fetch::claim(state, earlier.unwrap_or(RestoreId(rand::random())))?.with_context(|| {
            format!("this is being restored into {to} already; see `porch restores`")
        })?;
    std::fs::create_dir_all(&restore.to).with_context(|| format!("cannot restore into {to}"))?;
    Ok((fetch, earlier.is_some()))
}
