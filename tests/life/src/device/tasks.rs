//! What a device does with its vault, put together as `porch` does it.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, bail};
use porch_core::ids::{Kind, ObjectId, ObjectName, RestoreId, Stamp};
use porch_link::gateway::store::Line;
use porch_repo::{
    backup::Backup,
    choice::{self, Query},
    prune::Prune,
    rewrite::Rewrite,
    store::{Granted, PackReader, Store},
    vault::{
        BlobId, Damaged, Vault, folders,
        index::Index,
        narrowing,
        pack::{BlobKind, Opener},
        reader::TreeReader,
        snapshot::{self, Standing},
    },
};
use porch_state::settings::Settings;
use porch_upkeep::tidying::Tidying;
use porch_wire::{
    facts::{Report, ReportedFolder},
    lan::{self, ObjectInfo, SnapshotState, Terms},
};
use tokio::time::Instant;

use super::{Device, FOLDERS};
use crate::{files::Files, line::MemoryLine};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Task {
    Backup,
    Forget,
    Prune,
    Restore,
}

pub struct Failure {
    pub task: Task,
    pub error: anyhow::Error,
}

/// How a backup comes about.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Manner {
    ByHand,
    Scheduled,
    /// It is stopped once its packs are sent.
    Mistake,
    /// From a stream, which stalls for so long.
    Stream(Duration),
}

impl Device {
    /// Backs up some of its folders, and tells whether that ended well.
    pub async fn back_up(self: &Arc<Self>, names: &[&str], manner: Manner) -> bool {
        let mut folders = self.folders.lock().clone();
        folders.retain(|name, _| names.contains(&name.as_str()));
        let work = move |device: &Self, vault: &Vault, line: &Arc<MemoryLine>| {
            if manner == Manner::Mistake {
                line.make_a_mistake();
            }
            let stall = if let Manner::Stream(span) = manner { Some(span) } else { None };
            let has_partials = matches!(manner, Manner::ByHand | Manner::Scheduled);
            let backup = Backup {
                setup: None,
                input: &Files { folders, line: line.clone(), stall, has_partials },
                device: (&device.name, device.port.key),
                skipped: &[],
                failed_command: None,
                dry_run: None,
                reread: false,
                is_scheduled: manner == Manner::Scheduled,
            };
            backup.run(vault, &())?;
            device.report(vault, line)
        };
        let is_made = self.run(Task::Backup, work).await.is_some();
        if is_made {
            let mut diary = self.diary.lock();
            diary.backups += 1;
            diary.last_backup = Some(Instant::now());
        }
        is_made
    }

    /// Tells the gateway of its chosen folders, which it has if its agent runs.
    fn report(&self, vault: &Vault, line: &MemoryLine) -> Result<()> {
        if self.diary.lock().every.is_none() {
            return Ok(());
        }
        let all = snapshot::list(vault)?;
        let folder = |name: &str| ReportedFolder {
            id: folders::id(&vault.cipher, name.as_ref()),
            snapshots: folders::snapshots_of(&all, self.port.key, name.as_ref()),
            ..ReportedFolder::default()
        };
        let report =
            Report { folders: FOLDERS.map(folder).into(), is_scheduled: true, ..Report::default() };
        line.order(&lan::Request::Report { report: Box::new(report), run: None })
    }

    /// Lists the snapshots as `porch snapshots` does, which tells the gateway which are whole.
    pub async fn look(self: &Arc<Self>) {
        self.run(Task::Forget, |_, vault, _| narrowing::run(vault)).await;
    }

    /// Keeps the newest `kept` of the home, and forgets the others and all that are not whole.
    pub async fn forget(self: &Arc<Self>, kept: usize) {
        let work = move |_: &Self, vault: &Vault, _: &Arc<MemoryLine>| {
            let (mut all, index) = (snapshot::list(vault)?, Index::load(vault)?);
            all.sort_by_key(|listed| std::cmp::Reverse(listed.rank));
            let (mut trees, mut doomed, mut left) =
                (TreeReader::new(vault, &index), Vec::new(), kept);
            for listed in &all {
                if left > 0
                    && !listed.is_partial()
                    && listed.standing(&mut trees)? != Standing::Incomplete
                {
                    left -= 1;
                } else {
                    doomed.push(listed.id());
                }
            }
            vault.forget(doomed)
        };
        self.run(Task::Forget, work).await;
    }

    /// Prunes. A blunt one tells the gateway no more than restic does.
    pub async fn prune(self: &Arc<Self>, is_blunt: bool) {
        let work = move |device: &Self, vault: &Vault, line: &Arc<MemoryLine>| {
            let blunt =
                is_blunt.then(|| device.open(Arc::new(Untracked(vault.store.clone())), true));
            let blunt = blunt.transpose()?;
            let prune = Prune::USUAL;
            fetching(vault, line, |id| prune.run(blunt.as_ref().unwrap_or(vault), id, &()))
        };
        self.run(Task::Prune, work).await;
    }

    /// Takes the albums of photos whose numbers are multiples of `every` out of all snapshots.
    pub async fn rewrite(self: &Arc<Self>, every: u64) {
        let work = move |_: &Self, vault: &Vault, line: &Arc<MemoryLine>| {
            line.records().rewriting = every;
            let sieve = move |path: &Path, _| {
                let album = path.strip_prefix(format!("/{}", FOLDERS[0])).ok();
                let number = album.and_then(|it| it.to_str()?.parse::<u64>().ok());
                number.is_some_and(|number| number.is_multiple_of(every))
            };
            let prune = Prune::THOROUGH;
            let outcome =
                Rewrite { sieve_for: &|_, _| Ok(Box::new(sieve)), prune: &prune }.run(vault)?;
            while !outcome.try_to_finish(vault)? {
                line.pause()?;
            }
            let pruned = fetching(vault, line, |id| prune.run(vault, id, &()))?;
            let begins = pruned.deferred_bytes + pruned.out_of_reach_bytes == 0;
            line.ask(&lan::Request::Erase { begins }).map(drop)
        };
        self.run(Task::Prune, work).await;
    }

    /// Forgets and prunes as the background agent does after a backup.
    pub async fn tidy(self: &Arc<Self>, mut tidying: Tidying, settings: &Settings) -> Tidying {
        let (settings, before) = (settings.clone(), tidying);
        let work = move |device: &Self, vault: &Vault, line: &Arc<MemoryLine>| {
            vault.expire(tidying.doomed(vault, &settings, device.port.key)?)?;
            let now = vault.surroundings.now().0;
            if let Some(prune) = tidying.prune(now, &settings) {
                tidying.pruned(now, &fetching(vault, line, |id| prune.run(vault, id, &()))?);
            }
            Ok(tidying)
        };
        self.diary.lock().tidying_since = Some(Instant::now());
        let after = self.run(Task::Prune, work).await;
        self.diary.lock().tidying_since = None;
        after.unwrap_or(before)
    }

    /// Reads all of `latest`, if there is a snapshot.
    pub async fn restore_latest(self: &Arc<Self>) {
        let work = |_: &Self, vault: &Vault, line: &Arc<MemoryLine>| {
            let (all, index) = (snapshot::list(vault)?, Index::load(vault)?);
            if all.iter().all(|listed| listed.snapshot.is_none()) {
                return Ok(());
            }
            let mut trees = TreeReader::new(vault, &index);
            let chosen =
                choice::choose(&all, Query { snapshot: "latest", ..Query::default() }, &mut trees)?;
            let read = read_all(&mut trees, &[chosen.root], line);
            // It was forgotten and pruned before the index was read, so it never began.
            let is_forgotten = |id: &ObjectName| line.records().forgotten.contains(id);
            let is_too_late = chosen.view.snapshots().iter().any(is_forgotten)
                && !trees.is_whole(chosen.root, &mut |_| {})?;
            if is_too_late { Ok(()) } else { read }
        };
        let began = Instant::now();
        self.diary.lock().restores.push(began);
        self.run(Task::Restore, work).await;
        self.diary.lock().restores.retain(|other| *other != began);
    }

    /// Reads all of some snapshots, and gives the error if that fails.
    pub async fn restore(self: &Arc<Self>, snapshots: Vec<ObjectName>) -> Result<()> {
        let work = move |_: &Self, vault: &Vault, line: &Arc<MemoryLine>| {
            let (all, index) = (snapshot::list(vault)?, Index::load(vault)?);
            let root = |id| Ok(snapshot::by_name(&all, id)?.readable()?.tree);
            let roots = snapshots.into_iter().map(root).collect::<Result<Vec<_>>>()?;
            read_all(&mut TreeReader::new(vault, &index), &roots, line)
        };
        let read = self.run(Task::Restore, work).await;
        read.ok_or_else(|| self.diary.lock().failures.pop().unwrap().error)
    }
}

/// Fetches each blob under `roots`, and checks it against its name.
fn read_all(trees: &mut TreeReader<'_>, roots: &[BlobId], line: &MemoryLine) -> Result<()> {
    let (vault, index, mut needed) = (trees.vault, trees.index, BTreeSet::new());
    for root in roots {
        if !trees.is_whole(*root, &mut |at| needed.extend([at]))? {
            bail!(Damaged("a blob is in no pack".into()));
        }
    }
    let mut packs = BTreeMap::<_, Vec<_>>::new();
    for entry in
        needed.into_iter().map(|at| &index.entries[at]).filter(|it| it.blob.kind == BlobKind::Data)
    {
        packs.entry(index.pack_of(entry).name).or_default().push(entry.blob);
    }
    let read = |name| {
        let (mut bytes, mut opener) = (Vec::new(), Opener::new(&vault.cipher));
        vault.store.get(ObjectId { kind: Kind::Pack, name }, 0, None, &mut bytes)?;
        packs[&name].iter().try_for_each(|blob| Ok(opener.open(blob, &mut bytes, 0).map(drop)?))
    };
    let names: Vec<_> = packs.keys().copied().collect();
    match fetching(vault, line, |id| vault.store.read_packs(id, &names, 1, &read))?[..] {
        [] => Ok(()),
        [pack, ..] => bail!(Damaged(format!("pack {pack:.8} is lost"))),
    }
}

/// Runs `work` with the id of a restore, and ends that afterwards, however the task ended.
fn fetching<T>(
    vault: &Vault,
    line: &MemoryLine,
    work: impl FnOnce(RestoreId) -> Result<T>,
) -> Result<T> {
    let restore = RestoreId(vault.surroundings.random());
    let outcome = work(restore);
    line.end_restore(restore);
    outcome
}

/// A store that is told nothing but what restic's protocol can say.
struct Untracked(Arc<dyn Store>);

impl Store for Untracked {
    fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        self.0.list(kind)
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        self.0.get(object, offset, len, into)
    }

    fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<Stamp> {
        self.0.put(object, bytes, terms)
    }

    fn remove(&self, objects: &[ObjectId]) -> Result<()> {
        self.0.remove(objects)
    }

    fn snapshots(&self) -> Result<Vec<SnapshotState>> {
        self.0.snapshots()
    }

    fn lease(&self, task: lan::Task) -> Result<Granted> {
        self.0.lease(task)
    }

    fn end_lease(&self, lease: Stamp) -> bool {
        self.0.end_lease(lease)
    }

    fn read_packs(
        &self,
        id: RestoreId,
        packs: &[ObjectName],
        threads: usize,
        read: &PackReader<'_>,
    ) -> Result<Vec<ObjectName>> {
        self.0.read_packs(id, packs, threads, read)
    }
}
