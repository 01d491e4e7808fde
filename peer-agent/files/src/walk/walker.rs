//! Turns folders into trees, reading only the files that have changed.

mod busy;
mod cloud;
mod entry;
mod leaf;
mod open;

use std::{
    collections::BTreeMap,
    ffi::{OsStr, OsString},
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use porch_repo::{
    backup::{
        Backup, Job,
        content::{ContentReader, Failure},
        found::{Found, Saved},
        partials::Partials,
        tally::Tally,
    },
    entry::{NodeKind, Stat},
    os::Os,
    report::shown,
    vault::{
        self, BlobId,
        entries::Entries,
        gaps::Gap,
        pack::BlobKind,
        reader::TreeReader,
        snapshot::Snapshot,
        tree::{Cause, Missing, Node, TreeBuilder},
    },
};
use porch_state::{clock, interrupt};

use self::open::Open;
use super::{
    ahead::{self, ReadAhead},
    changes::{self, Moves},
    databases::{self, Siblings},
    earlier::EarlierFolders,
    reading,
    scope::{self, Contents, Scope},
    sources::{Route, Sources},
};
use crate::platform::{self, FileSystem, Folder, Shadows};

/// Where the walk is.
#[derive(Clone, Copy)]
struct Place<'s> {
    /// Set on the way to a source, and at one.
    route: Option<&'s Route>,
    /// Set at a source and under it.
    scope: Option<&'s Scope>,
    depth: usize,
    device: u64,
    system: FileSystem,
}

impl Place<'_> {
    fn is_source(self) -> bool {
        self.route.is_some_and(|route| route.scope.is_some())
    }
}

/// What the entries of one folder add up to.
#[derive(Default)]
struct Level {
    tally: Tally,
    missing: Vec<Missing>,
    is_missing_below: bool,
    /// The databases that were saved as copies, which need no log.
    copies: Vec<Node>,
    /// The originals that Photos has moved from here to the cloud, in order.
    evicted: Vec<OsString>,
}

/// An entry in the last snapshot, or that one's word that it was missing.
type Earlier<'n> = (Option<&'n Node>, Option<&'n Missing>);

pub struct Walker<'a, 'b, 'v> {
    backup: &'a Backup<'a>,
    earlier: Option<&'a Snapshot>,
    trees: TreeReader<'a>,
    folders: Option<EarlierFolders>,
    content: ContentReader<'a, 'b>,
    moves: Moves<'a>,
    shadows: Shadows,
    ahead: ReadAhead,
    path: PathBuf,
    found: &'a mut Found<'v>,
    /// The folders that the walk is in, from the root on.
    open: Vec<Open>,
    partials: Option<&'a mut Partials<'v>>,
    /// The same as in a [`Level`], for the folders that are still to come.
    evicted: BTreeMap<PathBuf, Vec<OsString>>,
}

impl<'a, 'b, 'v> Walker<'a, 'b, 'v> {
    pub fn new(job: Job<'a, 'b, 'v>) -> Self {
        let Job { backup, trees, content, earlier, found, partials, .. } = job;
        let (moves, path) = (Moves::new(clock::now()), PathBuf::from("/"));
        Self {
            backup,
            earlier,
            trees,
            folders: None,
            content,
            moves,
            shadows: Shadows::default(),
            ahead: ReadAhead::default(),
            path,
            found,
            open: Vec::new(),
            partials,
            evicted: BTreeMap::new(),
        }
    }

    /// Saves `sources` under their full paths.
    pub fn files(mut self, sources: &'a Sources, folders: EarlierFolders) -> Result<BlobId> {
        self.folders = Some(folders);
        let root = Folder::root().context("cannot open the root folder")?;
        let stat = root.own_stat().unwrap_or_default();
        let (route, scope) = (Some(&sources.root), sources.root.scope.as_ref());
        let place =
            Place { route, scope, depth: 0, device: stat.identity.0, system: root.file_system() };
        let earlier = self.earlier.map(|snapshot| {
            let mut node = Node::folder("".as_ref(), snapshot.tree);
            node.missing.clone_from(&snapshot.missing);
            node
        });
        let mut node = Node::default();
        let walked = self.folder(&root, &stat, place, earlier.as_ref(), &mut node);
        if let (Ok(Some(tally)), Some(_)) = (&walked, scope) {
            let saved = Saved {
                node: &node,
                earlier: None,
                was_missing: None,
                tally: *tally,
                is_source: true,
            };
            let (_, missing) = self.found.judge(&self.path, &saved);
            self.found.missing.extend(missing);
        }
        self.found.missing.append(&mut node.missing);
        self.found.tell_losses();
        for arrival in self.moves.arrivals() {
            let why = "it was moved here during the backup, so the snapshot has it under its old name or not at all";
            self.found.unsteady.add(self.content.progress, "warning", &arrival.path, why);
            if let Some(path) = arrival.from {
                let why = format!("it was moved to {} during the backup", shown(&arrival.path));
                self.found.gap_by_path(Gap { path, cause: Cause::Moved, why });
            }
        }
        self.finish(walked.map(|_| node.subtree.unwrap_or_default()))
    }

    /// Saves `stream` as the one file of a snapshot.
    pub fn stream(mut self, name: &OsStr, stream: impl Read) -> Result<BlobId> {
        let (uid, gid) = platform::own_ids();
        let (modified, changed) = (clock::now(), clock::now());
        let stat =
            Stat { permissions: 0o600, uid, gid, modified, changed, links: 1, ..Stat::default() };
        let mut node = Node::new(name, &stat);
        self.path.push(name);
        let tree = self.content.read(&mut stream.take(u64::MAX), None, &mut node).and_then(|()| {
            self.count(&node, None);
            let mut tree = TreeBuilder::default();
            tree.push(&node).map_err(io::Error::from)?;
            Ok(self.content.blobs.add(BlobKind::Tree, &tree.finish())?)
        });
        self.finish(tree)
    }

    fn finish(self, tree: Result<BlobId, Failure>) -> Result<BlobId> {
        self.found.summary.data_added = self.content.blobs.added_bytes;
        reading::note("".as_ref());
        match tree {
            Ok(tree) => Ok(tree),
            Err(Failure::Fatal(error)) => Err(error),
            Err(Failure::Unreadable(error)) => {
                Err(error).with_context(|| format!("cannot read {}", shown(&self.path)))
            }
        }
    }

    /// Gives `node` the entries of `folder`. Nothing if the folder is not to be saved at all.
    fn folder(
        &mut self,
        folder: &Folder,
        stat: &Stat,
        place: Place<'a>,
        before: Option<&Node>,
        node: &mut Node,
    ) -> Result<Option<Tally>, Failure> {
        let mut listed = match place.scope {
            Some(_) => scope::contents(folder, place.system, place.is_source())?,
            None => Contents { names: Vec::new(), is_partial: true, is_gateways: false },
        };
        let mut earlier = match before.and_then(|node| node.subtree) {
            Some(id) => match self.folders.as_mut().and_then(|it| it.take(&self.path, id)) {
                Some(entries) => entries,
                None => vault::undamaged(self.trees.entries(id))?,
            },
            None => Entries::default(),
        };
        let (mut level, mark) = (Level::default(), self.found.turnover.mark());
        let log = databases::server_log(folder, &listed.names);
        if place.scope.is_some() {
            level.evicted = self.enter_library();
            listed.names.extend_from_slice(&level.evicted);
            listed.names.sort();
        }
        match place.scope {
            Some(_) if listed.is_partial => self.pass_over(),
            Some(scope) => {
                self.moves.visit(&self.path, stat, &listed.names, scope);
                let is_gone = |it: &&Node| listed.names.binary_search(&it.name).is_err();
                for page in earlier.pages().flatten() {
                    for gone in page.nodes.iter().filter(is_gone) {
                        level.tally.gone += self.see_off(gone)?;
                        if self.moves.is_recent(stat.changed) {
                            self.moves.depart(self.path.join(&gone.name), Some(gone.inode));
                        }
                    }
                }
            }
            None => {}
        }
        if listed.is_gateways {
            self.content.progress.note(&format!(
                "note: {}: a Porch gateway's own files are passed over",
                shown(&self.path)
            ));
            if listed.is_only_gateways() && place.route.is_none() {
                return Ok(None);
            }
        }
        let was_missing = before.map_or(&[][..], |node| &node.missing);
        self.enter(node);
        let walked =
            self.entries(folder, &listed.names, place, (&mut earlier, was_missing), &mut level);
        if place.scope.is_some() {
            self.leave_library();
            let has = |name: &str| listed.names.iter().any(|it| it == name);
            self.found.turnover.leave(mark, &self.path, place.is_source(), has);
        }
        if log.is_some() && log != databases::server_log(folder, &listed.names) {
            let why = "its database server wrote while it was read; back up a dump of it instead";
            let missing = self.found.gap(&self.path, Cause::Torn, why.into());
            self.found
                .missing
                .push(Gap::new(self.path.parent().unwrap_or(&self.path), &missing).by_path());
        }
        drop((earlier, listed));
        let listing = self.leave(node);
        node.subtree = Some(walked.and_then(|()| Ok(listing.store(self.content.blobs)?))?);
        level.missing.sort_by(|a, b| a.name.cmp(&b.name));
        level.missing.dedup_by(|a, b| a.name == b.name);
        (node.missing, node.is_missing_below) = (level.missing, level.is_missing_below);
        Ok(Some(level.tally))
    }

    fn entries(
        &mut self,
        folder: &Folder,
        listed: &[OsString],
        place: Place<'a>,
        (earlier, was_missing): (&mut Entries, &[Missing]),
        level: &mut Level,
    ) -> Result<(), Failure> {
        let mut names: Vec<_> =
            listed.iter().chain(place.route.iter().flat_map(|it| it.next.keys())).collect();
        names.sort_unstable();
        names.dedup();
        let (mut siblings, mut absent) = (Siblings::default(), Vec::new());
        let mut asked = 0;
        for (at, &name) in names.iter().enumerate() {
            interrupt::check().map_err(anyhow::Error::from)?;
            let route = place.route.and_then(|route| route.next.get(name));
            let scope =
                place.scope.filter(|_| route.is_none() || listed.binary_search(name).is_ok());
            let inner = Place { route, scope, depth: place.depth + 1, ..place };
            let missed = was_missing
                .binary_search_by(|it| it.name.cmp(name))
                .ok()
                .map(|at| &was_missing[at]);
            // An entry that cannot be read there is simply read again.
            let earlier = (earlier.get(name).ok().flatten(), missed);
            if earlier.0.is_none() && level.tally.new > 0 && at + ahead::BATCH > asked {
                let from = asked.max(at + 1);
                asked = names.len().min(from + ahead::BATCH);
                self.read_ahead(folder, &names[from..asked], place);
            }
            let (warned, copies) = (self.found.unsteady.count, level.copies.len());
            self.path.push(name);
            reading::note(&self.path);
            if self.stand_in(name, scope, earlier, level)? {
                self.path.pop();
                continue;
            }
            let mut entry = self.entry(folder, name, inner, earlier, level);
            if entry.as_ref().is_err_and(Failure::is_absence) {
                // An editor may have been putting a new version in its place.
                entry = self.entry(folder, name, inner, earlier, level);
            }
            match entry {
                Ok(Some(node)) => {
                    let is_as_read = node.kind == NodeKind::File && level.copies.len() == copies;
                    if is_as_read && self.moves.is_recent(node.modified()) {
                        siblings.stirred(name, node.modified());
                    }
                    if is_as_read && route.is_none() && self.found.unsteady.count == warned {
                        siblings.saved(name, &node, clock::now());
                    }
                    self.list(&node)?;
                }
                Ok(None) => self.pass_over(),
                Err(failure) if failure.is_absence() && route.is_none() => {
                    self.moves.depart(self.path.clone(), earlier.0.map(|node| node.inode));
                    siblings.stirred(name, clock::now());
                    absent.push(name);
                }
                Err(Failure::Unreadable(error)) => {
                    level.missing.push(self.found.gap(
                        &self.path,
                        Cause::Unreadable,
                        Os::HERE.explained(error).to_string(),
                    ));
                }
                Err(fatal) => return Err(fatal),
            }
            self.path.pop();
        }
        // A file that was deleted a moment ago is as absent as one deleted yesterday.
        for name in changes::still_listed(folder, &absent) {
            let why =
                "its folder lists it, and then denies that it exists; rename it where it is stored";
            level.missing.push(self.found.gap(
                &self.path.join(name),
                Cause::Unreadable,
                why.into(),
            ));
        }
        for [first, later] in siblings.misfits(folder) {
            let whys = [
                (
                    first,
                    format!("it changed after it was read, and {} is from later", shown(later)),
                ),
                (
                    later,
                    format!("it was read later than {}, and both changed meanwhile", shown(first)),
                ),
            ];
            for (name, why) in whys {
                if level.missing.iter().all(|it| it.name != *name) {
                    level.missing.push(self.found.gap(&self.path.join(name), Cause::Torn, why));
                }
            }
        }
        Ok(())
    }

    /// New files come in runs, so those after one are likely to be read too.
    fn read_ahead(&mut self, folder: &Folder, names: &[&OsString], place: Place<'_>) {
        let Some(scope) = place.scope.filter(|_| place.system == FileSystem::Usual) else { return };
        let is_taken = |name: &&OsString| {
            let path = self.path.join(name);
            !scope.would_exclude(&path, false) && !scope.would_exclude(&path, true)
        };
        let names = names.iter().copied().filter(is_taken).cloned().collect();
        self.ahead.ask(folder, names);
    }

    /// Notes that `node` of the last snapshot is gone, and tells how many entries that is, folders aside.
    fn see_off(&mut self, node: &Node) -> Result<u64> {
        let (turnover, index, mut files) = (&mut self.found.turnover, self.trees.index, 0);
        let mut goes = |path: &Path, node: &Node| {
            files += u64::from(node.subtree.is_none());
            turnover.goes(path, node, index);
        };
        goes(node.name.as_ref(), node);
        match self.trees.walk(node, node.name.as_ref(), &mut goes) {
            Err(error) if !vault::is_damage(&error) => Err(error),
            _ => Ok(files),
        }
    }
}
