//! Holds `latest` to a simple model, over random lives of real folders.
//! `PORCH_SEEDS=FIRST..END` plays other lives.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used, clippy::panic, reason = "tests fail by panicking")]

mod model;

use std::{
    collections::BTreeMap,
    fs::{self, Permissions},
    ops::Range,
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
};

use anyhow::Result;
use porch_core::{
    ids::{Kind, ObjectName},
    keys::SecretKey,
};
use porch_files::walk::{Input, rules::Rules, sources::Sources};
use porch_repo::{
    backup::{
        Backup,
        import::{Import, Original, source::Source},
    },
    choice::{self, Query},
    cipher::MasterKey,
    entry::NodeKind,
    store::{faulty::Faulty, folder::FolderStore},
    time::Time,
    vault::{Surroundings, Vault, index::Index, name_of, reader::TreeReader, snapshot, tree::Node},
};
use porch_state::settings::keep::Keep;
use porch_upkeep::retention;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use self::model::{Entry, Seen};

const SEEDS: Range<u64> = 0..60;
/// Later ones that have found a fault.
const KEPT_SEEDS: [u64; 5] = [108, 129, 182, 183, 211];
const STEPS: usize = 40;
const YEAR: i64 = 365 * 86_400;
const FOLDERS: [&str; 2] = ["a", "b"];
const FILES: [&str; 2] = ["f", "g"];

struct Clock(AtomicI64);

impl Surroundings for Clock {
    fn now(&self) -> Time {
        Time(self.0.load(Ordering::Relaxed), 0)
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn full_path(&self, typed: &Path) -> Option<PathBuf> {
        Some(typed.into())
    }

    fn threads(&self) -> usize {
        0
    }
}

struct Life {
    dice: StdRng,
    folder: tempfile::TempDir,
    now: i64,
    clock: Arc<Clock>,
    store: Arc<Faulty<FolderStore>>,
    vault: Vault,
    /// Another repository, whose snapshots are imported some time later.
    other: Vault,
    /// Every backup in the order of their making, with its snapshot in the vault once it has one.
    history: Vec<(Option<ObjectName>, Seen)>,
    /// The positions there of the snapshots that wait in the other repository.
    to_import: BTreeMap<ObjectName, usize>,
    writes: usize,
    log: Vec<String>,
}

fn key() -> MasterKey {
    MasterKey::from_bytes(&[7; 64])
}

fn content(len: usize) -> Vec<u8> {
    vec![b'x'; len]
}

impl Life {
    fn new(seed: u64) -> Self {
        // In memory, since every object is synced.
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        for name in ["vault", "other", "disk/a", "disk/b"] {
            fs::create_dir_all(folder.path().join(name)).unwrap();
        }
        let (now, at) = (50 * YEAR, |name| FolderStore(folder.path().join(name)));
        let (clock, store) = (Arc::new(Clock(now.into())), Arc::new(Faulty::new(at("vault"))));
        Self {
            dice: StdRng::seed_from_u64(seed),
            vault: Vault::open(store.clone(), &key(), clock.clone(), None).unwrap(),
            other: Vault::open(Arc::new(at("other")), &key(), clock.clone(), None).unwrap(),
            folder,
            now,
            clock,
            store,
            history: Vec::new(),
            to_import: BTreeMap::new(),
            writes: 0,
            log: Vec::new(),
        }
    }

    fn step(&mut self) {
        self.now += 3600;
        self.store.faults().now = self.now as u64;
        self.clock.0.store(self.now, Ordering::Relaxed);
        (0..3).for_each(|_| self.change_the_disk());
        match self.dice.random_range(0..16) {
            0..=7 => self.back_up(false),
            8 | 9 => self.back_up(true),
            10 => self.import(),
            11 => self.forget(),
            12 => self.forget_by_rules(),
            13 => {
                self.log.push("undelete".into());
                self.store.faults().trash.clear();
            }
            14 => {
                let mut faults = self.store.faults();
                let pack = faults.data_packs.last().copied();
                faults.lost.extend(pack);
                self.log.push("lose the last data".into());
            }
            _ => {}
        }
    }

    fn any_folder(&mut self, depth_min: usize) -> PathBuf {
        let mut path = self.folder.path().join("disk");
        for _ in 0..self.dice.random_range(depth_min..=2) {
            path.push(FOLDERS.choose(&mut self.dice).unwrap());
        }
        path
    }

    fn any_file(&mut self) -> PathBuf {
        self.any_folder(0).join(FILES.choose(&mut self.dice).unwrap())
    }

    /// What cannot be done, as in a folder that is closed, is simply not.
    fn change_the_disk(&mut self) {
        let (folder, file) = (self.any_folder(1), self.any_file());
        let mode = |path: &Path, mode| fs::set_permissions(path, Permissions::from_mode(mode));
        let _ = match self.dice.random_range(0..24) {
            0 | 1 => fs::remove_file(file),
            2 => fs::remove_dir_all(folder),
            3 => mode(&file, 0),
            4 => mode(&folder, 0),
            5..=8 => mode(&folder, 0o700).and(mode(&file, 0o600)),
            9 => {
                // To another disk, or to a folder that is backed up too.
                let elsewhere = self.folder.path().join("elsewhere");
                let target =
                    [elsewhere, self.any_folder(1)].choose(&mut self.dice).unwrap().clone();
                let target = fs::create_dir_all(&target).and_then(|()| target.canonicalize());
                let _ = fs::remove_dir_all(&folder);
                target.and_then(|target| symlink(target, folder))
            }
            _ => {
                self.writes += 1;
                fs::create_dir_all(file.parent().unwrap())
                    .and_then(|()| fs::write(file, content(self.writes)))
            }
        };
    }

    fn back_up(&mut self, is_for_import: bool) {
        let mut paths = vec![self.any_folder(0)];
        match self.dice.random_range(0..8) {
            0 => paths.push(self.any_file()),
            1 => paths.push(self.any_folder(0)),
            _ => {}
        }
        let excluded: Vec<&str> =
            FOLDERS.into_iter().chain(FILES).filter(|_| self.dice.random_bool(0.12)).collect();
        let mut rules = Rules::default();
        rules.given.allow_empty = true;
        rules.given.exclude = excluded.iter().map(|name| name.to_string()).collect();
        let Ok(sources) = Sources::new(&paths, &rules) else { return };
        // The date of an import is all that there is to place it by.
        let errors = if is_for_import { [0; 5] } else { [0, 0, 0, -50 * YEAR, 20 * YEAR] };
        let error = *errors.choose(&mut self.dice).unwrap();
        self.clock.0.store(self.now + error, Ordering::Relaxed);
        let backup = Backup {
            setup: None,
            input: &Input::Files(sources.into()),
            device: ("laptop", SecretKey::from_seed(&[1; 32]).public()),
            skipped: &[],
            failed_command: None,
            dry_run: None,
            reread: false,
            is_scheduled: false,
        };
        let vault = if is_for_import { &self.other } else { &self.vault };
        let id = backup.run(vault, &()).unwrap().snapshot.unwrap();
        self.clock.0.store(self.now, Ordering::Relaxed);
        self.to_import.extend(is_for_import.then_some((id, self.history.len())));
        let seen = Seen::of(&paths, &excluded);
        self.log.push(format!("{id:.8} at {error:+}, for import: {is_for_import}: {seen:?}"));
        self.history.push(((!is_for_import).then_some(id), seen));
    }

    fn import(&mut self) {
        let store = Box::new(FolderStore(self.folder.path().join("other")));
        let source = Source::with_key(store, &key()).unwrap();
        let originals = Original::all(&source, &mut Vec::new()).unwrap();
        let mut import = Import::new(&source, &self.vault);
        for (at, original) in originals.iter().enumerate() {
            if let Some(position) = self.to_import.remove(&original.id) {
                self.history[position].0 =
                    Some(import.one(original, &originals[..at], &()).unwrap().id);
            }
        }
        self.log.push("import".into());
    }

    fn forget(&mut self) {
        let mut all = self.live();
        all.retain(|_| self.dice.random_bool(0.6));
        let ids: Vec<_> = all.into_iter().filter_map(|at| self.history[at].0).collect();
        self.log.push(format!(
            "forget {:?}",
            ids.iter().map(|id| format!("{id:.8}")).collect::<Vec<_>>()
        ));
        self.vault.forget(ids).unwrap();
    }

    fn forget_by_rules(&mut self) {
        let (before, all) = (self.expected(), snapshot::list(&self.vault).unwrap());
        let rules = Keep([1, 0, 0, 0, 0, 0]).into();
        let doomed = retention::apply(&self.vault, &all, &rules, |_| true).unwrap().doomed;
        self.log.push(format!(
            "rules forget {:?}",
            doomed.iter().map(|id| format!("{id:.8}")).collect::<Vec<_>>()
        ));
        self.vault.forget(doomed).unwrap();
        self.assert_same(&self.expected(), &before, "after the keep rules");
    }

    /// The positions in the history of the snapshots that the vault lists.
    fn live(&self) -> Vec<usize> {
        let listed = self.vault.list(Kind::Snapshot).unwrap();
        let is_listed = |at: &usize| listed.iter().any(|it| Some(it.name) == self.history[*at].0);
        (0..self.history.len()).filter(is_listed).collect()
    }

    fn expected(&self) -> BTreeMap<PathBuf, Entry> {
        let index = Index::load(&self.vault).unwrap();
        let history: Vec<_> = self.live().into_iter().map(|at| &self.history[at].1).collect();
        model::latest(&history, &|len| !index.has_all(&[name_of(&content(len))]))
    }

    /// The files and links that `latest` has of `paths`, and the paths that it took them for.
    fn actual(&self, paths: &[PathBuf]) -> Result<(BTreeMap<PathBuf, Entry>, Vec<PathBuf>)> {
        let (all, index) = (snapshot::list(&self.vault)?, Index::load(&self.vault)?);
        let mut trees = TreeReader::new(&self.vault, &index);
        let chosen = choice::choose(
            &all,
            Query { snapshot: "latest", paths, ..Query::default() },
            &mut trees,
        )?;
        let mut found = BTreeMap::new();
        let mut add = |path: &Path, node: &Node| match node.kind {
            NodeKind::Link => drop(found.insert(path.into(), Entry::Link(node.target().into()))),
            NodeKind::File if index.has_all(node.content()) => {
                assert_eq!(node.content(), [name_of(&content(node.size as usize))]);
                found.insert(path.into(), Entry::File(node.size as usize));
            }
            _ => {}
        };
        let top = chosen.paths.first().cloned().unwrap_or("/".into());
        let node = trees.find(chosen.root, &top)?.unwrap();
        add(&top, &node);
        trees.walk(&node, &top, &mut add)?;
        Ok((found, chosen.paths))
    }

    fn check(&mut self) -> usize {
        if self.live().is_empty() {
            return 0;
        }
        let expected = self.expected();
        self.assert_same(&self.actual(&[]).unwrap().0, &expected, "for everything");
        for path in [self.any_folder(0), self.any_file()] {
            // A path that leads through a link is taken for another.
            let outcome = self.actual(std::slice::from_ref(&path));
            let what =
                format!("for {path:?} ({:?})", outcome.as_ref().err().map(ToString::to_string));
            let (actual, taken) = outcome.unwrap_or_default();
            let taken = taken.first().unwrap_or(&path);
            let mut inside = expected.clone();
            inside.retain(|it, entry| {
                it.starts_with(taken)
                    && (!actual.is_empty() || it != taken || matches!(entry, Entry::File(_)))
            });
            self.assert_same(&actual, &inside, &what);
        }
        expected.len()
    }

    fn assert_same(
        &self,
        actual: &BTreeMap<PathBuf, Entry>,
        expected: &BTreeMap<PathBuf, Entry>,
        what: &str,
    ) {
        let paths = actual.keys().chain(expected.keys());
        let Some(path) = paths.into_iter().find(|it| actual.get(*it) != expected.get(*it)) else {
            return;
        };
        let told = format!(
            "{what}, {path:?} is {:?} and not {:?}, after\n{}",
            actual.get(path),
            expected.get(path),
            self.log.join("\n")
        );
        panic!("{}", told.replace(self.folder.path().to_str().unwrap(), ""));
    }
}

/// Root reads every file, so this thread becomes nobody for the file system.
#[allow(unsafe_code, reason = "the standard library cannot do that for one thread")]
fn give_up_roots_access() {
    // SAFETY: the call takes only a number.
    unsafe { libc::setfsuid(65534) };
}

#[test]
fn latest_gives_each_path_from_the_newest_snapshot_that_knows_it() {
    give_up_roots_access();
    let seeds = std::env::var("PORCH_SEEDS").map_or(SEEDS, |typed| {
        let (first, end) = typed.split_once("..").unwrap();
        first.parse().unwrap()..end.parse().unwrap()
    });
    let mut compared = 0;
    for seed in seeds.clone().chain(KEPT_SEEDS) {
        let mut life = Life::new(seed);
        life.log.push(format!("seed {seed}"));
        for _ in 0..STEPS {
            life.step();
            compared += life.check();
        }
        let _ = std::process::Command::new("chmod")
            .arg("-R")
            .arg("u+rwx")
            .arg(life.folder.path())
            .status();
    }
    assert!(compared > seeds.count() * STEPS, "the lives had hardly any files");
}
