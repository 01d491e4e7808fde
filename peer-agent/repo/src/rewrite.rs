//! Taking files out of every snapshot that has them.
//!
//! Each such snapshot gets a successor without them, and is forgotten once that would survive a fire as
//! well. A rewrite that stops anywhere leaves both, and the next finds the successors and goes on.

mod sift;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use anyhow::{Result, bail, ensure};
use porch_core::ids::{Kind, ObjectId, ObjectName};
use porch_wire::{
    lan::{Safety, Task},
    refusal::Reason,
    stamps::Stamps,
};

use self::sift::{Sifted, Sifter};
use crate::{
    backup::blobs::{self, BlobSink},
    prune::{Incomplete, Prune, worth::Gain},
    store,
    vault::{
        Vault,
        index::Index,
        lease::Lease,
        narrowing, partial,
        reader::TreeReader,
        short,
        snapshot::{self, Listed, Snapshot},
        writer,
    },
};

/// Whether a path is to go, given whether it is a folder.
pub type Sieve = Box<dyn Fn(&Path, bool) -> bool>;

/// One rewrite.
pub struct Rewrite<'a> {
    /// The sieve for a device's snapshots of some folders, given the newest of them.
    pub sieve_for: &'a dyn Fn(&Listed, &mut TreeReader<'_>) -> Result<Sieve>,
    /// The prune that is to follow. With a dry run of that, nothing is stored.
    pub prune: &'a Prune<'a>,
}

/// What is taken out.
pub struct Outcome {
    /// The outermost paths as far as the limit goes, each with the most that it held in any snapshot.
    pub paths: BTreeMap<PathBuf, u64>,
    pub has_more_paths: bool,
    /// Stored bytes of them that stay, since other files have the same content.
    pub shared_bytes: u64,
    pub gain: Gain,
    pub successions: Vec<Succession>,
    seen: BTreeSet<ObjectName>,
}

/// A snapshot that has some of them.
pub struct Succession {
    pub former: ObjectName,
    /// Nothing in a dry run, and if nothing is left of it.
    pub successor: Option<ObjectName>,
}

/// A successor that has yet to be stored.
struct Draft<'a> {
    former: &'a Listed,
    sifted: Sifted,
    /// Its paths, and its gaps by their positions.
    paths: Vec<String>,
    has_gap: Vec<bool>,
    /// The position of its need set.
    needs: usize,
}

impl Rewrite<'_> {
    /// Stores the successors. [`Outcome::try_to_finish`] forgets the others.
    pub fn run(&self, vault: &Vault) -> Result<Outcome> {
        // Like a prune, it must work when the gateway is full.
        let take = || narrowing::run(vault).and_then(|()| Lease::take(vault, Task::Prune));
        let lease = (!self.prune.dry_run).then(take).transpose()?;
        let all = snapshot::list(vault)?;
        let index = Index::load(vault)?;
        let (mut sifter, mut drafts, mut sets) =
            (Sifter::new(vault, &index), Vec::new(), Vec::new());
        let mut sift = |sink: &mut BlobSink<'_>| {
            self.draft(&all, &mut sifter, sink, &mut sets).map(|made| drafts = made)
        };
        match &lease {
            None => sift(&mut BlobSink::discarding(&index))?,
            Some(lease) => drop(writer::write_packs(vault, (lease, &index), &|_| {}, |packs| {
                blobs::with_sealers(vault, &index, packs, sift)
            })?),
        }
        drafts.sort_by_key(|draft| draft.former.rank);
        let mut successions = Vec::new();
        for draft in drafts {
            let (former, needs) = (draft.former.id(), &sets[draft.needs]);
            let lease = lease.as_ref().filter(|_| !draft.paths.is_empty());
            match lease
                .map(|lease| draft.store(vault, lease, needs, &all, &successions))
                .transpose()
            {
                // It was forgotten meanwhile.
                Err(error) if store::reason(&error) == Some(Reason::NotFound) => {}
                stored => successions.push(Succession { former, successor: stored? }),
            }
        }
        Ok(Outcome {
            shared_bytes: sifter.shared_bytes(),
            gain: self.prune.foresee(&index, &sifter.used),
            has_more_paths: sifter.has_more_paths,
            paths: sifter.paths,
            successions,
            seen: all.iter().map(Listed::id).collect(),
        })
    }

    fn draft<'l>(
        &self,
        all: &'l [Listed],
        sifter: &mut Sifter<'_>,
        sink: &mut BlobSink<'_>,
        sets: &mut Vec<Stamps>,
    ) -> Result<Vec<Draft<'l>>> {
        let (mut groups, mut drafts, mut incomplete) =
            (BTreeMap::<_, Vec<_>>::new(), Vec::new(), Vec::new());
        for listed in all {
            match &listed.snapshot {
                Some(it) => {
                    groups.entry((listed.maker(), &it.paths)).or_default().push((listed, it))
                }
                None => incomplete.push(short(listed.id())),
            }
        }
        for mut group in groups.into_values() {
            // Each folder is read once, so a set takes in those before it. These must be no less safe.
            group.sort_by_key(|(listed, _)| Reverse((listed.state.safety, listed.rank)));
            let sieve = (self.sieve_for)(group[0].0, &mut sifter.trees)?;
            sifter.start_over();
            for alike in group.chunk_by(|a, b| a.0.state.safety == b.0.state.safety) {
                for &(former, snapshot) in alike {
                    let sifted = sifter.root(snapshot.tree, &sieve, sink)?;
                    if !sifted.is_whole {
                        incomplete.push(short(former.id()));
                    } else if sifted.tree != snapshot.tree {
                        let (paths, has_gap) = what_stays(snapshot, &sieve, &mut sifter.trees)?;
                        drafts.push(Draft { former, sifted, paths, has_gap, needs: sets.len() });
                    }
                }
                sets.push(sifter.trees.index.relied_on());
            }
        }
        if !incomplete.is_empty() {
            bail!(Incomplete { undone: "rewritten", snapshots: incomplete });
        }
        Ok(drafts)
    }
}

/// The paths of a snapshot that the sieve leaves, and for each of its gaps whether it leaves that.
fn what_stays(
    snapshot: &Snapshot,
    sieve: &Sieve,
    trees: &mut TreeReader<'_>,
) -> Result<(Vec<String>, Vec<bool>)> {
    let stays = |path: &Path, is_folder: bool| {
        let mut steps = path.ancestors().filter(|it| it.parent().is_some());
        !steps.any(|step| sieve(step, is_folder || step != path))
    };
    let mut paths = Vec::new();
    for (path, source) in snapshot.paths.iter().zip(snapshot.sources()) {
        let is_folder = trees.find(snapshot.tree, &source)?.is_none_or(|it| it.subtree.is_some());
        paths.extend(stays(&source, is_folder).then(|| path.clone()));
    }
    Ok((paths, snapshot.missing.iter().map(|gap| stays(gap.name.as_ref(), false)).collect()))
}

impl Draft<'_> {
    /// Stores it, unless it is among `all` from a rewrite that was cut off.
    fn store(
        self,
        vault: &Vault,
        lease: &Lease,
        needs: &Stamps,
        all: &[Listed],
        earlier: &[Succession],
    ) -> Result<ObjectName> {
        let Self { former, sifted, paths, has_gap, .. } = self;
        // A listing has changed what is its heir's.
        let mut snapshot: Snapshot =
            vault.load(ObjectId { kind: Kind::Snapshot, name: former.id() })?;
        let has_all_folders = paths == snapshot.paths;
        let is_successor = |listed: &&Listed| {
            let is_same = |it: &Snapshot| {
                (it.tree, it.time, &it.paths) == (sifted.tree, snapshot.time, &paths)
            };
            listed.maker() == former.maker() && listed.snapshot.as_ref().is_some_and(is_same)
        };
        if let Some(successor) = all.iter().find(is_successor) {
            return Ok(successor.id());
        }
        let (summary, mut has_gap) = (&mut snapshot.summary, has_gap.into_iter());
        summary.total_files_processed = summary.total_files_processed.saturating_sub(sifted.files);
        summary.total_bytes_processed = summary.total_bytes_processed.saturating_sub(sifted.bytes);
        snapshot.missing.retain(|_| has_gap.next().unwrap_or(true));
        let parent = earlier.iter().rfind(|it| Some(it.former) == snapshot.parent);
        snapshot.parent = parent.map_or(snapshot.parent, |it| it.successor);
        (snapshot.tree, snapshot.paths, snapshot.device) =
            (sifted.tree, paths, snapshot.device.or(former.sender));
        lease.save_snapshot(vault, &snapshot, needs, |name| {
            if snapshot.is_partial {
                partial::mark(vault, name)?;
            }
            vault
                .store
                .tracker()
                .map_or(Ok(()), |it| it.succeed(former.id(), name, has_all_folders))
        })
    }
}

impl Outcome {
    /// Forgets the former snapshots, unless one would survive a fire and its successor would not yet.
    pub fn try_to_finish(&self, vault: &Vault) -> Result<bool> {
        let states: BTreeMap<_, _> =
            vault.store.snapshots()?.into_iter().map(|it| (it.name, it)).collect();
        let mut done = Vec::new();
        for Succession { former, successor } in &self.successions {
            let Some(old) = states.get(former) else { continue };
            if let Some(name) = successor {
                // The keep rules may have taken either of the two.
                let new =
                    states.get(name).filter(|new| !new.may_be_incomplete || old.may_be_incomplete);
                ensure!(new.is_some(), Overtaken);
                if new.is_some_and(|new| new.safety < old.safety.min(Safety::Degraded)) {
                    return Ok(false);
                }
            }
            done.push(*former);
        }
        vault.forget(done).map(|()| true)
    }

    /// Whether snapshots have come since, which may have the files.
    pub fn has_missed_any(&self, vault: &Vault) -> Result<bool> {
        let successors: BTreeSet<_> =
            self.successions.iter().filter_map(|it| it.successor).collect();
        let all = vault.store.snapshots()?;
        Ok(all.iter().any(|it| !self.seen.contains(&it.name) && !successors.contains(&it.name)))
    }
}

/// A successor went before it had taken its place.
#[derive(Debug, thiserror::Error)]
#[error(
    "a rewritten snapshot was forgotten or lost meanwhile, so the old ones stay; run this again"
)]
pub struct Overtaken;
