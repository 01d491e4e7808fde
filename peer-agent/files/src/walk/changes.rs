//! Noticing what moves or changes under a walk, which sees each entry at another moment.

use std::{
    collections::HashMap,
    ffi::{OsStr, OsString},
    hash::{DefaultHasher, Hash, Hasher},
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use porch_core::limits;
use porch_repo::{
    entry::{NodeKind, Stat},
    time::Time,
};

use super::scope::{self, Look, Scope};
use crate::platform::{self, Folder};

/// The coarsest clock of a file system (FAT's). A file changed this close to a moment may have
/// changed after it without its times showing it.
pub const CLOCK_GRAIN_SECONDS: i64 = 2;
/// Longer than a tick of the clock that gives folders their times.
pub const SETTLE: Duration = Duration::from_millis(20);
const LOOKS_MAX: usize = 3;
/// No system opens a longer path in one go.
const PATH_BYTES_MAX: usize = 4096;

/// A folder as it was listed.
struct Visited<'s> {
    path: PathBuf,
    times: (Time, Time),
    names: Box<[u32]>,
    scope: &'s Scope,
}

/// An entry that came to a folder after that was listed, and is older than the walk.
pub struct Arrival {
    pub path: PathBuf,
    /// Where the last snapshot had it, if it is known to be missing from there too.
    pub from: Option<PathBuf>,
}

/// Remembers enough of a walk to find what slipped past it.
pub struct Moves<'s> {
    began: Time,
    visited: Vec<Visited<'s>>,
    /// Something may have left a folder before it was read there.
    is_suspected: bool,
    departed: HashMap<u64, PathBuf>,
}

impl<'s> Moves<'s> {
    pub fn new(began: Time) -> Self {
        Self { began, visited: Vec::new(), is_suspected: false, departed: HashMap::new() }
    }

    /// Whether something with this time may have changed since the walk began.
    pub fn is_recent(&self, time: Time) -> bool {
        time >= self.began.plus(-CLOCK_GRAIN_SECONDS)
    }

    /// Notes a folder that `stat` described just before it was found to hold `names`.
    pub fn visit(&mut self, path: &Path, stat: &Stat, names: &[OsString], scope: &'s Scope) {
        self.is_suspected |= self.is_recent(stat.changed);
        if path.as_os_str().len() < PATH_BYTES_MAX {
            let mut names: Box<[u32]> = names.iter().map(|name| digest(name)).collect();
            names.sort_unstable();
            self.visited.push(Visited {
                path: path.to_owned(),
                times: (stat.changed, stat.modified),
                names,
                scope,
            });
        }
    }

    /// Notes an entry that has lately left `path`, with its number in the last snapshot.
    pub fn depart(&mut self, path: PathBuf, inode: Option<u64>) {
        self.is_suspected = true;
        if self.departed.len() < limits::PROBLEMS_LISTED_MAX {
            self.departed.extend(inode.filter(|inode| *inode != 0).map(|inode| (inode, path)));
        }
    }

    /// Looks again at the folders that have changed since they were listed.
    pub fn arrivals(&self) -> Vec<Arrival> {
        let visited = self.visited.iter().filter(|_| self.is_suspected);
        visited.flat_map(|visited| self.arrivals_in(visited).unwrap_or_default()).collect()
    }

    fn arrivals_in(&self, visited: &Visited<'_>) -> io::Result<Vec<Arrival>> {
        let folder = Folder::open(&platform::local_path(&visited.path))?;
        let now = folder.own_stat()?;
        let mut arrivals = Vec::new();
        if (now.changed, now.modified) != visited.times {
            let mut names = folder.names()?;
            names.retain(|name| visited.names.binary_search(&digest(name)).is_err());
            self.find_old(&folder, &visited.path, names, visited.scope, 0, &mut arrivals);
        }
        Ok(arrivals)
    }

    /// What is new belongs to the next backup, but a new folder may have been made for old files.
    fn find_old(
        &self,
        folder: &Folder,
        path: &Path,
        names: Vec<OsString>,
        scope: &Scope,
        depth: usize,
        arrivals: &mut Vec<Arrival>,
    ) {
        for name in names {
            let path = path.join(&name);
            let Ok(Look::Take(stat)) = scope.look(folder, &name, &path) else { continue };
            if stat.modified < self.began {
                arrivals.push(Arrival { path, from: self.departed.get(&stat.identity.1).cloned() });
            } else if stat.kind == NodeKind::Folder
                && depth < limits::FOLDER_DEPTH_MAX
                && let Ok(inner) = folder.folder(&name, false)
            {
                self.find_old(
                    &inner,
                    &path,
                    scope::contents(&inner, inner.file_system(), false)
                        .map(|it| it.names)
                        .unwrap_or_default(),
                    scope,
                    depth + 1,
                    arrivals,
                );
            }
        }
    }
}

fn digest(name: &OsStr) -> u32 {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish() as u32
}

/// Of the `names` that were listed and then not found, those that `folder` goes on listing. Some
/// shares do that to names which they cannot convert.
pub fn still_listed<'n>(folder: &Folder, names: &[&'n OsString]) -> Vec<&'n OsString> {
    let times = || folder.own_stat().ok().map(|stat| (stat.changed, stat.modified));
    for _ in 0..LOOKS_MAX {
        let before = times();
        let listed = || {
            let mut listed = folder.names().unwrap_or_default();
            listed.sort_unstable();
            names.iter().copied().filter(move |name| listed.binary_search(name).is_ok())
        };
        if names.is_empty() || listed().next().is_none() {
            break;
        }
        // A name that comes and goes shows in the folder's times.
        std::thread::sleep(SETTLE);
        let is_denied = |name: &&OsString| match folder.stat(name, false).map(|stat| stat.kind) {
            Ok(NodeKind::File) => folder.read(name, false).is_err(),
            Ok(NodeKind::Folder) => folder.folder(name, false).and_then(|it| it.names()).is_err(),
            Ok(NodeKind::Link) => folder.link_target(name).is_err(),
            other => other.is_err(),
        };
        let denied = listed().filter(is_denied).collect();
        if times() == before {
            return denied;
        }
    }
    Vec::new()
}
