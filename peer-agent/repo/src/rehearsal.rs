//! A trial restore: a few random files of a snapshot come back from friends alone, and are checked.

use std::{collections::BTreeSet, path::PathBuf};

use anyhow::{Context, Result};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey, RestoreId},
    limits,
};
use porch_wire::lan::{Safety, Task};

use crate::{
    report::shown,
    spelling,
    vault::{
        BlobId, Vault,
        index::{Entry, Index},
        is_damage,
        lease::Lease,
        pack::{BlobKind, Opener},
        reader::TreeReader,
        snapshot,
        tree::Node,
    },
};

/// Draws for a file. Those that would take too many stripes are dropped.
const DRAWS: usize = 64;
const FILES_MAX: usize = 16;
/// Of a larger file, only so many blobs are read.
const BLOBS_A_FILE_MAX: usize = 8;
/// One more is for the snapshot's own record.
const STRIPES_MAX: usize = (limits::REHEARSAL_BYTES_MAX / limits::STRIPE_BYTES_MAX) as usize - 1;

/// How it ended.
#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    Passed {
        files: u64,
        bytes: u64,
    },
    /// Nothing is proved either way, for this reason.
    Postponed(String),
    Failed(String),
}

/// Tries the device's newest snapshot that would survive a fire. The caller ends the `restore`.
pub fn run(vault: &Vault, device: PublicKey, restore: RestoreId) -> Result<Outcome> {
    match attempt(vault, device, restore) {
        Err(error) if is_damage(&error) => Ok(Outcome::Failed(format!("{error:#}"))),
        outcome => outcome,
    }
}

fn attempt(vault: &Vault, device: PublicKey, restore: RestoreId) -> Result<Outcome> {
    let tracker = vault.store.tracker().context("this vault is not stored at friends' homes")?;
    let _lease = Lease::take(vault, Task::Mount)?;
    let (all, index) = (snapshot::list(vault)?, Index::load(vault)?);
    let own = all.iter().filter(|it| it.maker().1 == Some(device) && !it.is_partial());
    let Some(listed) =
        own.filter(|it| it.state.safety > Safety::OnGateway).max_by_key(|it| it.rank)
    else {
        return Ok(Outcome::Postponed(
            "no backup of this device is at your friends' homes yet".into(),
        ));
    };
    let (root, mut trees) = (listed.readable()?.tree, TreeReader::new(vault, &index));
    let (mut sample, mut stripes) = (Vec::<(PathBuf, Vec<&Entry>)>::new(), BTreeSet::new());
    for _ in 0..DRAWS {
        let Some((path, file)) = draw(&mut trees, root)? else { continue };
        if sample.len() == FILES_MAX || sample.iter().any(|(other, _)| *other == path) {
            continue;
        }
        let blobs =
            file.content().iter().take(BLOBS_A_FILE_MAX).map(|id| index.find(BlobKind::Data, *id));
        let Some(entries) = blobs.collect::<Option<Vec<_>>>() else {
            return Ok(Outcome::Failed(format!("the data of {} is missing", shown(&path))));
        };
        let packs: Vec<_> = entries.iter().map(|entry| index.pack_of(entry).name).collect();
        let with_it: BTreeSet<_> =
            stripes.iter().copied().chain(tracker.stripes(&packs)?).collect();
        if with_it.len() <= STRIPES_MAX {
            stripes = with_it;
            sample.push((path, entries));
        }
    }
    if sample.is_empty() {
        return Ok(Outcome::Postponed("no file was found that is small enough to try".into()));
    }

    let entries = || sample.iter().flat_map(|(_, entries)| entries);
    let packs: BTreeSet<ObjectName> = entries().map(|entry| index.pack_of(entry).name).collect();
    let objects = packs.iter().map(|&name| ObjectId { kind: Kind::Pack, name });
    let recalled = tracker.recall(Some(
        objects.chain([ObjectId { kind: Kind::Snapshot, name: listed.id() }]).collect(),
    ))?;
    if recalled.failed_bytes > 0 {
        return Ok(Outcome::Failed("friends' blocks are damaged or gone".into()));
    }
    let out_of_reach = Outcome::Postponed("too few friends are in reach".into());
    if recalled.out_of_reach_bytes + recalled.unsent_bytes > 0 {
        return Ok(out_of_reach);
    }
    let read = |name| {
        let (mut opener, mut sealed) = (Opener::new(&vault.cipher), Vec::new());
        for Entry { blob, .. } in entries().filter(|entry| index.pack_of(entry).name == name) {
            let (from, len) = (blob.offset.into(), Some(blob.length.into()));
            vault.store.get(ObjectId { kind: Kind::Pack, name }, from, len, &mut sealed)?;
            opener.open(blob, &mut sealed, from)?;
        }
        Ok(())
    };
    let missed = tracker.read_in_reach(restore, &Vec::from_iter(packs), &read)?;
    if missed.is_empty() {
        let bytes = entries().map(|entry| entry.blob.plain_len()).sum();
        return Ok(Outcome::Passed { files: sample.len() as u64, bytes });
    }
    let is_lost =
        vault.list(Kind::Pack)?.iter().any(|pack| pack.lost && missed.contains(&pack.name));
    Ok(if is_lost {
        Outcome::Failed("friends' blocks are damaged or gone".into())
    } else {
        out_of_reach
    })
}

/// Goes down from the root by chance. Nothing if that ends in a folder without content.
fn draw(trees: &mut TreeReader<'_>, root: BlobId) -> Result<Option<(PathBuf, Node)>> {
    let (mut path, mut tree) = (PathBuf::from("/"), root);
    for _ in 0..limits::FOLDER_DEPTH_MAX {
        let mut nodes = trees.tree(tree)?.nodes;
        nodes.retain(|node| node.subtree.is_some() || !node.content().is_empty());
        let roll = u128::from_le_bytes(trees.vault.surroundings.random());
        let Some(at) = roll.checked_rem(nodes.len() as u128) else { break };
        let node = nodes.swap_remove(at as usize);
        path = spelling::child(&path, &node.name);
        match node.subtree {
            Some(inner) => tree = inner,
            None => return Ok(Some((path, node))),
        }
    }
    Ok(None)
}
