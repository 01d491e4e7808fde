//! Moving to a new computer: the old one's files come into this user's home folder, and this device
//! then takes its place.

mod places;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use porch_browse::archive::{
    Archive, Scene,
    history::{self, Timeline},
};
use porch_core::{
    ids::{ObjectName, PublicKey},
    text,
};
use porch_files::restore::{Outcome, Restore, check_target};
use porch_link::gateway::fetch::Fetch;
use porch_repo::{
    report::{Progress, shown},
    spelling,
    time::Time,
    vault::{
        index::Index,
        reader::{in_snapshot, is_within},
        snapshot::{self, Listed, Setup},
    },
};
use porch_state::settings::{self, portable};

use self::places::Places;
use crate::{activity, detached, device::Device, naming};

/// How many entries of each folder are looked for, to see whether it has been restored.
const SAMPLES_PER_FOLDER: usize = 100;

/// What would go where.
pub struct Plan {
    /// The old device: its name for people, its own, and its key.
    pub device: String,
    name: String,
    key: Option<PublicKey>,
    /// Its newest backup.
    pub snapshot: ObjectName,
    pub time: Time,
    /// Each path in the backup, with its place here.
    pub moves: Vec<(PathBuf, PathBuf)>,
    pub restores: Vec<Restore>,
    /// What the backup lacks.
    pub remarks: Vec<String>,
    /// Where some of the folders' entries will lie.
    samples: Vec<PathBuf>,
    sources: Vec<PathBuf>,
    setup: Option<Setup>,
    places: Places,
}

/// The newest backup of each other device, the newest first.
pub fn candidates<'a>(device: &Device, all: &'a [Listed]) -> Result<Vec<Timeline<'a>>> {
    let own = Some(device.state.pairing()?.key().public());
    let mut timelines = history::timelines(all);
    timelines.retain(|it| it.snapshots[0].maker().1 != own);
    Ok(timelines)
}

impl Plan {
    /// For the device that was `typed`, or else the only other.
    pub fn named(device: &Device, archive: &Archive, typed: Option<&str>) -> Result<Self> {
        let all = archive.snapshots(Duration::ZERO)?;
        let others = candidates(device, &all)?;
        let names = text::list(&others.iter().map(|it| it.device.clone()).collect::<Vec<_>>());
        let is_meant =
            |it: &&Timeline<'_>| typed.is_none_or(|typed| it.snapshots[0].is_from(typed));
        match others.iter().filter(is_meant).collect::<Vec<_>>()[..] {
            [only] => Self::of(archive, &all, only),
            _ if others.is_empty() => bail!("no other device of this home has a backup"),
            _ => bail!("name the old device, or the start of its id; there are backups of {names}"),
        }
    }

    /// For the newest backup of one device.
    pub fn of(archive: &Archive, all: &[Listed], timeline: &Timeline<'_>) -> Result<Self> {
        let newest = timeline.snapshots[timeline.usual()];
        let scene = archive.scene_after(all, newest)?;
        let mut sources = Vec::new();
        for id in scene.view.snapshots() {
            sources.extend(snapshot::by_name(all, id)?.readable()?.sources());
        }
        sources.sort();
        sources.dedup_by(|inner, outer| is_within(inner, outer));
        let setup = newest.readable()?.setup.clone();
        let places = Places::here(setup.as_ref().map(|it| &*it.home), &sources);
        let mut plan = Self {
            device: timeline.device.clone(),
            name: newest.maker().0.to_owned(),
            key: newest.maker().1,
            snapshot: newest.id(),
            time: newest.time(),
            moves: Vec::new(),
            restores: Vec::new(),
            remarks: scene.remarks.clone(),
            samples: Vec::new(),
            places: places.context("this user has no home folder")?,
            sources,
            setup,
        };
        plan.lay_out(archive, &scene).map(|()| plan)
    }

    fn lay_out(&mut self, archive: &Archive, scene: &Scene) -> Result<()> {
        let mut into = BTreeMap::<PathBuf, Vec<PathBuf>>::new();
        let mut open: Vec<_> = self.sources.iter().rev().cloned().collect();
        while let Some(path) = open.pop() {
            let Some(node) = archive.find(scene, &path)? else { continue };
            let inner = || {
                let tree = archive.children(scene, &node)?;
                anyhow::Ok(
                    tree.nodes
                        .iter()
                        .map(|it| spelling::child(&path, &it.name))
                        .collect::<Vec<_>>(),
                )
            };
            if self.places.old_home.as_ref().is_some_and(|home| is_within(home, &path)) {
                open.extend(inner()?.into_iter().rev());
                continue;
            }
            let place = self.places.of(&path);
            // A restore keeps each path's last name.
            let is_renamed = node.subtree.is_some() && place.file_name() != path.file_name();
            match place.parent().filter(|_| !is_renamed) {
                Some(folder) => into.entry(folder.into()).or_default().push(path.clone()),
                None => into.entry(place.clone()).or_default().extend(inner()?),
            }
            // A folder that cannot be listed is for the restore to report.
            let entries = node.subtree.and_then(|_| inner().ok()).unwrap_or_default();
            let names =
                entries.iter().rev().take(SAMPLES_PER_FOLDER).filter_map(|it| it.file_name());
            self.samples.extend(names.map(|name| spelling::child(&place, name)));
            self.moves.push((path, place));
        }
        for (to, mut paths) in into {
            // Two of one name cannot be in one restore.
            while !paths.is_empty() {
                let mut names = std::collections::BTreeSet::new();
                let apart = paths
                    .extract_if(.., |it| names.insert(it.file_name().map(ToOwned::to_owned)))
                    .collect();
                let view = scene.view.clone();
                self.restores.push(Restore {
                    view,
                    paths: apart,
                    to: to.clone(),
                    overwrite: false,
                    keep_both: true,
                });
            }
        }
        Ok(())
    }

    /// Restores all of it. What is interrupted is left to the agent or the page.
    pub fn restore(
        &self,
        device: &Device,
        meter: fn() -> Box<dyn Progress>,
    ) -> Result<Vec<Outcome>> {
        let (state, vault) = (&device.state, device.vault()?);
        let (all, index, mut fetches) = (snapshot::list(&vault)?, Index::load(&vault)?, Vec::new());
        self.restores.iter().try_for_each(|it| check_target(&it.to, state))?;
        for restore in &self.restores {
            let (fetch, _) = detached::claim(state, restore)?;
            detached::save(state, &fetch, restore.clone())?;
            fetches.push((restore, fetch));
        }
        let run = |(restore, fetch): (&Restore, Fetch)| {
            let outcome = restore.run(&vault, &index, &all, fetch.id, &*meter())?;
            fetch.end(state, &vault.gateway);
            Ok(outcome)
        };
        fetches.into_iter().map(run).collect()
    }

    /// Fails unless the files are here, or a backup of half of them would become the newest.
    pub fn check_restored(&self, device: &Device) -> Result<()> {
        ensure!(
            detached::all(&device.state)?.is_empty(),
            "a restore has not finished; let it end first"
        );
        let is_absent = |path: &&PathBuf| path.symlink_metadata().is_err();
        let kept = self.moves.iter().filter(|(from, to)| to.file_name() == from.file_name());
        // A new home has folders such as Documents already. Some entries may have been tidied away.
        let absent: Vec<_> = self.samples.iter().filter(is_absent).collect();
        let sample = absent.first().copied().filter(|_| absent.len() * 2 > self.samples.len());
        match kept.map(|(_, to)| to).find(is_absent).or(sample) {
            Some(path) => bail!("{} is not here yet; restore everything first", shown(path)),
            None => Ok(()),
        }
    }

    /// Takes the old device's name, folders, settings and snapshots, and shuts it out. Says so.
    pub fn take_over(&self, device: &Device) -> Result<String> {
        self.check_restored(device)?;
        let state = &device.state;
        let moved = |text: &str| {
            let path = in_snapshot(text.as_ref());
            let is_full = text.starts_with('/') || spelling::windows::names(text).is_some();
            let is_old =
                self.sources.iter().chain(&self.places.old_home).any(|it| is_within(&path, it));
            if is_full && is_old {
                self.place_of(&path).to_string_lossy().into_owned()
            } else {
                text.to_owned()
            }
        };
        let own = settings::Settings::load(state)?.folders;
        // The keep rules must be the old ones before its snapshots are this device's.
        let exported = self.setup.as_ref().map_or("", |it| &it.settings);
        let former = portable::export(state, None)?;
        portable::import(state, exported, &moved)?;
        let name = naming::rename(device, &self.name, self.key)
            .inspect_err(|_| drop(portable::import(state, &former, &str::to_owned)))?;
        let mut folders = settings::Settings::load(state)?.folders;
        if folders.is_empty() {
            folders = self.sources.iter().map(|it| self.place_of(it)).collect();
        }
        folders.extend(own);
        folders.sort();
        folders.dedup();
        folders.retain(|it| it.exists());
        let words = folders.iter().map(|it| settings::path_word(it)).collect::<Result<Vec<_>>>()?;
        settings::set(state, "backup.folders", &words)?;
        activity::request_backup(state)?;
        let settings = match exported {
            "" => "Its backups have no settings, so the defaults hold, and every snapshot is kept.",
            _ => "Its settings hold here, but for lent space and any commands around a backup.",
        };
        Ok(format!(
            "This computer is now {name}, with that one's earlier backups, and backs up {}. {settings}",
            text::list(&folders.iter().map(shown).collect::<Vec<_>>())
        ))
    }

    /// Of a backup of more than the home folder, the home folder is what is to be backed up here.
    fn place_of(&self, path: &Path) -> PathBuf {
        match &self.places.old_home {
            Some(home) if is_within(home, path) => self.places.home.clone(),
            _ => self.places.of(path),
        }
    }
}
