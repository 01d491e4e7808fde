//! The paths that a backup was asked for, and which entries under them belong in it.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs, io,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::limits;

use super::excludes::{self, CACHE_TAG, Excludes};
use crate::{
    output::shown,
    platform::{Folder, Identity, NodeKind, Stat, full_path},
    vault::reader::{in_snapshot, names_in},
};

/// How to pick what is backed up.
#[derive(Default)]
pub struct Rules {
    pub patterns: Vec<String>,
    /// Porch's own folders, which are never backed up.
    pub own_folders: Vec<PathBuf>,
    pub one_file_system: bool,
    pub allow_empty: bool,
}

/// A step on the way from the root to the sources.
#[derive(Default)]
pub struct Route {
    pub next: BTreeMap<OsString, Route>,
    /// Set if this is a source itself.
    pub scope: Option<Scope>,
}

/// What applies under one source.
pub struct Scope {
    excludes: Excludes,
    /// The only file system to enter, if there is such a rule.
    device: Option<u64>,
}

/// Paths that exist, with their rules.
pub struct Sources {
    paths: Vec<PathBuf>,
    pub root: Route,
    own_folders: Vec<Identity>,
}

/// The full form of a path that can be backed up.
pub fn check(path: &Path, rules: &Rules) -> Result<PathBuf> {
    let cannot = || format!("cannot back up {}", shown(path));
    let full = full_path(path).with_context(cannot)?;
    let real = match full.canonicalize() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            bail!("{}: it does not exist; check the path, and that its disk is mounted", cannot())
        }
        real => real.with_context(cannot)?,
    };
    let mut own = rules.own_folders.iter().filter_map(|own| own.canonicalize().ok());
    ensure!(
        !own.any(|own| real.starts_with(own)),
        "{}: it is Porch's own state or lent space",
        cannot()
    );
    if real.is_dir() {
        let mut entries = fs::read_dir(&real).with_context(cannot)?;
        ensure!(
            rules.allow_empty || entries.next().is_some(),
            "{}: it is empty, like a disk that is not mounted; if that is right, pass --allow-empty",
            cannot()
        );
    } else {
        ensure!(
            real.is_file(),
            "{}: it is no file or folder; to save what can be read from it, use --stdin",
            cannot()
        );
        fs::File::open(&real).with_context(cannot)?;
    }
    Ok(full)
}

impl Sources {
    /// Checks every path, so that a mistake stops the backup before anything is sent.
    pub fn new(paths: &[PathBuf], rules: &Rules) -> Result<Self> {
        let mut paths = paths.iter().map(|path| check(path, rules)).collect::<Result<Vec<_>>>()?;
        paths.sort();
        paths.dedup();
        let identity = |path: &PathBuf| Some(Folder::open(path).ok()?.own_stat().ok()?.identity);
        let mut root = Route::default();
        for path in &paths {
            let steps = names_in(path).into_iter();
            let route = steps.fold(&mut root, |route, name| route.next.entry(name).or_default());
            let device = identity(path).filter(|_| rules.one_file_system).map(|(device, _)| device);
            route.scope = Some(Scope {
                excludes: Excludes::new(&in_snapshot(path), &rules.patterns)?,
                device,
            });
        }
        Ok(Self {
            paths,
            root,
            own_folders: rules.own_folders.iter().filter_map(identity).collect(),
        })
    }

    /// The paths as a snapshot records them.
    pub fn paths_as_text(&self) -> Vec<String> {
        self.paths.iter().map(|path| path.to_string_lossy().into_owned()).collect()
    }

    /// What applies under the source at `path`.
    pub fn scope_of(&self, path: &Path) -> Option<&Scope> {
        names_in(path)
            .iter()
            .try_fold(&self.root, |route, name| route.next.get(name))?
            .scope
            .as_ref()
    }

    /// Whether the entry at `path` belongs in the backup.
    pub fn admits(&self, scope: &Scope, path: &Path, stat: &Stat) -> bool {
        let is_folder = stat.kind == NodeKind::Folder;
        let is_own = is_folder && self.own_folders.contains(&stat.identity);
        stat.kind != NodeKind::Socket && !is_own && !scope.excludes.excludes(path, is_folder)
    }

    /// The bytes of all files, for an estimate. It stops early once `cancelled`.
    pub fn total_bytes(&self, cancelled: &AtomicBool) -> u64 {
        let mut outermost = self.paths.clone();
        outermost.dedup_by(|inner, outer| inner.starts_with(outer));
        let bytes = |path: &PathBuf| match Folder::open(path) {
            Ok(folder) => {
                Some(self.bytes_in(&folder, &in_snapshot(path), self.scope_of(path)?, 0, cancelled))
            }
            Err(_) => Some(path.metadata().ok()?.len()),
        };
        outermost.iter().filter_map(bytes).fold(0, u64::saturating_add)
    }

    fn bytes_in(
        &self,
        folder: &Folder,
        path: &Path,
        scope: &Scope,
        depth: usize,
        cancelled: &AtomicBool,
    ) -> u64 {
        if depth > limits::FOLDER_DEPTH_MAX || cancelled.load(Ordering::Relaxed) {
            return 0;
        }
        let bytes = |name: OsString| {
            let path = path.join(&name);
            let stat =
                folder.stat(&name, false).ok().filter(|stat| self.admits(scope, &path, stat))?;
            match stat.kind {
                NodeKind::File => Some(stat.size),
                NodeKind::Folder => Some(self.bytes_in(
                    &folder.folder(&name, false).ok()?,
                    &path,
                    scope,
                    depth + 1,
                    cancelled,
                )),
                _ => None,
            }
        };
        let names = scope.names(folder, depth == 0).unwrap_or_default();
        names.into_iter().filter_map(bytes).fold(0, u64::saturating_add)
    }
}

impl Scope {
    /// The names to look at in `folder`. A folder that was asked for by name is never a cache.
    pub fn names(&self, folder: &Folder, is_source: bool) -> io::Result<Vec<OsString>> {
        if let Some(device) = self.device
            && folder.own_stat()?.identity.0 != device
        {
            return Ok(Vec::new());
        }
        let names = folder.names()?;
        if !is_source && names.iter().any(|name| name == CACHE_TAG) && excludes::is_cache(folder) {
            return Ok(vec![CACHE_TAG.into()]);
        }
        Ok(names)
    }
}
