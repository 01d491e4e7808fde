//! The paths that a backup was asked for, and the way to each.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs, io,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::limits;
use porch_repo::{
    entry::NodeKind,
    os::Os,
    report::shown,
    vault::reader::{in_snapshot, names_in},
};

use super::{
    excludes::{Excludes, Pattern, Surroundings},
    marked, reading,
    rules::Rules,
    scope::{self, Look, Scope},
};
use crate::platform::{self, Folder, full_path};

/// A step on the way from the root to the sources.
#[derive(Default)]
pub struct Route {
    pub next: BTreeMap<OsString, Route>,
    /// Set if this is a source itself.
    pub scope: Option<Scope>,
    /// The folder that is read in its place: a file system's snapshot of it, or the current folder if
    /// it lies behind a closed one on the way there.
    pub stand_in: Option<PathBuf>,
}

/// Paths that exist, with their rules.
pub struct Sources {
    /// Each in full, and as it is read.
    paths: BTreeMap<PathBuf, PathBuf>,
    pub root: Route,
}

/// The full form of a path that can be backed up.
pub fn check(path: &Path, rules: &Rules) -> Result<PathBuf> {
    let Some((full, snapshot)) =
        full_path(path).ok().and_then(|it| Some((it.clone(), rules.read_from(&it)?)))
    else {
        return check_itself(path, path, rules);
    };
    ensure!(
        full.parent().is_some_and(Path::is_dir) && !snapshot.is_file(),
        "cannot save {} as {}: --as takes a folder, and a path whose own folder exists",
        shown(snapshot),
        shown(path)
    );
    check_itself(snapshot, &full, rules).map(|_| full)
}

/// The same for a path that is read, and is to be saved under the options of `named`.
fn check_itself(path: &Path, named: &Path, rules: &Rules) -> Result<PathBuf> {
    let cannot = || format!("cannot back up {}", shown(path));
    let explained = |error| Os::HERE.explained(error);
    reading::note(path);
    platform::map_remembered_drive(path).with_context(cannot)?;
    let full = full_path(path).with_context(cannot)?;
    let kind = match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            bail!("{}: it does not exist; check the path, and that its disk is mounted", cannot())
        }
        found => found.map_err(explained).with_context(cannot)?.file_type(),
    };
    let real = full.canonicalize().unwrap_or_else(|_| full.clone());
    let mut own = rules.own_folders.iter().filter_map(|own| own.canonicalize().ok());
    ensure!(
        !own.any(|own| real.starts_with(own)),
        "{}: it is Porch's own state or lent space",
        cannot()
    );
    let mut around = real.ancestors().filter_map(|it| Folder::reach(it).ok());
    ensure!(
        !around.any(|it| marked::is_mounted_vault(&it, it.file_system())),
        "{}: it is in a mount of Porch's own snapshots; copy or restore it to a disk first",
        cannot()
    );
    if kind.is_dir() {
        let folder = Folder::open(path).map_err(explained).with_context(cannot)?;
        let mut names = folder.names().map_err(explained).with_context(cannot)?;
        ensure!(
            !marked::drop_gateways(&folder, &mut names) || !names.is_empty(),
            "{}: it is a Porch gateway's own folder; `porch-gateway export` copies its vault",
            cannot()
        );
        ensure!(
            !names.is_empty()
                || rules.options(&full_path(named)?).any(|options| options.allow_empty),
            "{}: it is empty, like a disk that is not mounted; if that is right, pass --allow-empty",
            cannot()
        );
    } else {
        ensure!(
            kind.is_file(),
            "{}: it is no file or folder; to save what can be read from it, use --stdin",
            cannot()
        );
        let stat = |(folder, name)| Folder::reach(folder).ok()?.stat(name, true).ok();
        if !full.parent().zip(full.file_name()).and_then(stat).is_some_and(|it| it.in_cloud) {
            fs::File::open(path).map_err(explained).with_context(cannot)?;
        }
    }
    Ok(full)
}

impl Sources {
    /// Checks every path, so that a mistake stops the backup before anything is sent.
    pub fn new(given: &[PathBuf], rules: &Rules) -> Result<Self> {
        let checked = given.iter().map(|path| {
            let full = check(path, rules)?;
            let read = rules.read_from(&full).unwrap_or(path).to_owned();
            Ok((full, read))
        });
        let paths: BTreeMap<_, _> = checked.collect::<Result<_>>()?;
        let identity = |path: &PathBuf| Some(Folder::open(path).ok()?.own_stat().ok()?.identity);
        let own_folders: Vec<_> = rules.own_folders.iter().filter_map(identity).collect();
        let mut sources = Self { paths: paths.clone(), root: Route::default() };
        for (full, given) in &paths {
            let patterns = rules.patterns(full)?;
            let mut excludes = sources.inherited_by(full);
            excludes
                .push(Arc::new(Excludes::new(&surroundings(full, given, &patterns), &patterns)?));
            let is_confined = rules.options(full).any(|options| options.one_file_system);
            let device = identity(given).filter(|_| is_confined).map(|(device, _)| device);
            sources.route_to(full).scope =
                Some(Scope { excludes, device, own_folders: own_folders.clone() });
            sources.route_to(full).stand_in = rules.read_from(full).map(Path::to_owned);
            if given.is_relative() && full.metadata().is_err() {
                let here = std::env::current_dir()?;
                for closed in
                    here.ancestors().filter(|it| full.starts_with(&here) && it.metadata().is_err())
                {
                    sources.route_to(closed).stand_in = Some(".".into());
                }
            }
        }
        Ok(sources)
    }

    /// The paths in full.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.paths.keys()
    }

    /// The patterns that have matched nothing under any source.
    pub fn idle_patterns(&self) -> Vec<String> {
        let own = self.paths().filter_map(|path| self.scope_of(path)?.excludes.last());
        let mut uses = BTreeMap::new();
        for (label, is_used) in own.flat_map(|excludes| excludes.uses()) {
            *uses.entry(label).or_insert(false) |= is_used;
        }
        uses.into_iter()
            .filter(|(_, is_used)| !is_used)
            .map(|(label, _)| label.to_owned())
            .collect()
    }

    /// The bytes of all files, for an estimate. It stops early once `cancelled`.
    pub fn total_bytes(&self, cancelled: &AtomicBool) -> u64 {
        let mut outermost: Vec<_> = self.paths.iter().collect();
        outermost.dedup_by(|inner, outer| inner.0.starts_with(outer.0));
        let bytes = |(full, given): (&PathBuf, &PathBuf)| match Folder::open(given) {
            Ok(folder) => {
                Some(bytes_in(&folder, &in_snapshot(full), self.scope_of(full)?, 0, cancelled))
            }
            Err(_) => Some(given.metadata().ok()?.len()),
        };
        outermost.into_iter().filter_map(bytes).fold(0, u64::saturating_add)
    }

    fn route_to(&mut self, path: &Path) -> &mut Route {
        names_in(path)
            .into_iter()
            .fold(&mut self.root, |route, name| route.next.entry(name).or_default())
    }

    /// What applies under the source at `path`.
    pub fn scope_of(&self, path: &Path) -> Option<&Scope> {
        names_in(path)
            .iter()
            .try_fold(&self.root, |route, name| route.next.get(name))?
            .scope
            .as_ref()
    }

    /// The patterns of the sources around `path`, unless they would leave all of it out: then it was
    /// named as an exception to them.
    fn inherited_by(&self, path: &Path) -> Vec<Arc<Excludes>> {
        let (path, mut around) = (in_snapshot(path), path.ancestors().skip(1));
        let reaches = |outer: &&Scope| {
            !outer.would_exclude(&path.join("\u{1}"), false)
                && !path.ancestors().any(|step| outer.would_exclude(step, true))
        };
        let outer = around.find_map(|outer| self.scope_of(outer)).filter(reaches);
        outer.map(|outer| outer.excludes.clone()).unwrap_or_default()
    }
}

fn surroundings(full: &Path, given: &Path, patterns: &[Pattern]) -> Surroundings {
    let mut around = Surroundings::bare(in_snapshot(full));
    if patterns.is_empty() {
        return around;
    }
    around.names = Folder::open(given).and_then(|folder| folder.names()).unwrap_or_default();
    let real = full.canonicalize().unwrap_or_else(|_| full.to_owned());
    let real_home = around.home.as_ref().and_then(|home| home.canonicalize().ok());
    // Links are read only in folders that are known to answer, as a pattern may name one that hangs.
    let known = [Some(full), Some(&real), around.home.as_deref(), real_home.as_deref()];
    let answers = |folder: &Path| known.iter().flatten().any(|known| known.starts_with(folder));
    let mut links = Vec::new();
    for pattern in patterns.iter().map(|it| PathBuf::from(around.expanded(&it.text))) {
        let mut at = PathBuf::new();
        for step in pattern.parent().filter(|_| pattern.has_root()).into_iter().flatten() {
            let folder = at.clone();
            at.push(step);
            if answers(&folder)
                && let Ok(target) = at.read_link()
            {
                let target = folder.join(target);
                let leads_here = known.iter().flatten().any(|known| known.starts_with(&at));
                let target = if leads_here { at.canonicalize() } else { full_path(&target) }
                    .unwrap_or(target);
                links.push((std::mem::replace(&mut at, target.clone()), target));
            }
        }
    }
    links.dedup();
    Surroundings { real: in_snapshot(&real), links, ..around }
}

fn bytes_in(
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
        let Look::Take(stat) = scope.look(folder, &name, &path).ok()? else { return None };
        match stat.kind {
            _ if stat.in_cloud => None,
            NodeKind::File => Some(stat.size),
            NodeKind::Folder => Some(bytes_in(
                &folder.folder(&name, false).ok()?,
                &path,
                scope,
                depth + 1,
                cancelled,
            )),
            _ => None,
        }
    };
    let names = scope::contents(folder, folder.file_system(), depth == 0).map(|it| it.names);
    names.unwrap_or_default().into_iter().filter_map(bytes).fold(0, u64::saturating_add)
}
