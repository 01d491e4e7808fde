//! Whether every snapshot has all that it needs.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::ids::{Kind, ObjectId, ObjectName, RestoreId};

use crate::{
    report::Progress,
    threads,
    vault::{Vault, index::Index, name_of, pack::Opener, reader::TreeReader, short, snapshot},
};

/// What was checked, and what is wrong with it.
pub struct Report {
    pub snapshots: usize,
    pub packs: usize,
    pub bytes: u64,
    pub incomplete: Vec<ObjectName>,
    pub problems: Vec<String>,
}

/// Checks the trees, and every byte if it has an id for `reading` the packs. The caller ends that.
pub fn run(vault: &Vault, reading: Option<RestoreId>, progress: &dyn Progress) -> Result<Report> {
    let (all, mut index) = (snapshot::list(vault)?, Index::load(vault)?);
    let bytes: u64 = index.packs.iter().map(|pack| pack.len).sum();
    let mut problems = index.unreadable.clone();
    if let Some(id) = reading {
        progress.set_total(bytes);
        let bad = read_data(vault, &index, id, progress, &mut problems)?;
        index.remove(|at| bad.contains(&at));
    }
    let (mut trees, mut incomplete) = (TreeReader::new(vault, &index), Vec::new());
    for listed in &all {
        let root = listed.snapshot.as_ref().map(|snapshot| snapshot.tree);
        if !root.map_or(Ok(false), |root| trees.is_whole(root, &mut |_| {}))? {
            problems.push(format!("snapshot {} is incomplete", listed.title()));
            incomplete.push(listed.id());
        }
    }
    Ok(Report { snapshots: all.len(), packs: index.packs.len(), bytes, incomplete, problems })
}

/// Reads every pack, and returns the positions in the index of blobs that cannot be had.
fn read_data(
    vault: &Vault,
    index: &Index,
    restore: RestoreId,
    progress: &dyn Progress,
    problems: &mut Vec<String>,
) -> Result<HashSet<usize>> {
    let names: Vec<ObjectName> = index.packs.iter().map(|pack| pack.name).collect();
    let entries: HashMap<_, _> = names.iter().copied().zip(index.by_pack()).collect();
    let found = Mutex::new((HashSet::new(), problems));

    let lost = vault.store.read_packs(restore, &names, threads::busy_threads(), &|name| {
        let (mut bytes, mut opener) = (Vec::new(), Opener::new(&vault.cipher));
        vault.store.get(ObjectId { kind: Kind::Pack, name }, 0, None, &mut bytes)?;
        if name_of(&bytes) != name {
            found.lock().1.push(format!("pack {} does not match its name", short(name)));
        }
        for &at in &entries[&name] {
            if let Err(damaged) = opener.open(&index.entries[at].blob, &mut bytes, 0) {
                let (bad, problems) = &mut *found.lock();
                bad.insert(at);
                problems.push(format!("in pack {}, {damaged}", short(name)));
            }
        }
        progress.add(bytes.len() as u64);
        Ok(())
    });

    let (mut bad, problems) = found.into_inner();
    for name in lost? {
        bad.extend(&entries[&name]);
        problems.push(format!("pack {} is missing", short(name)));
    }
    Ok(bad)
}
