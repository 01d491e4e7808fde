//! What a typed path may mean in a snapshot, and what to suggest if it means nothing.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::text;

use crate::{
    output::shown,
    platform, spelling,
    vault::{
        BlobId, is_damage,
        reader::{TreeReader, in_snapshot, names_in},
        snapshot::{Listed, Snapshot},
    },
};

/// Backed-up folders that a message names.
const NAMED_MAX: usize = 8;
/// Snapshots that are searched for a path before the search is left to `porch find`.
const SEARCHED_MAX: usize = 200;

/// How freely a relative path is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// From the current folder, from the root, or as starting with a backed-up folder's name.
    Named,
    /// Also from inside a backed-up folder, which any snapshot might fit.
    Inside,
}

/// What `typed` may mean in `snapshots`, likeliest first.
pub fn readings(typed: &Path, snapshots: &[&Listed], reach: Reach) -> Vec<PathBuf> {
    let sources = sources(snapshots);
    let here = platform::full_path(typed).ok();
    let mut readings: Vec<PathBuf> = if typed.has_root() {
        [typed.to_owned()].into_iter().chain(here).collect()
    } else {
        let own = sources.iter().map(|(source, _)| source.as_path());
        let inside = own.clone().filter(|_| reach == Reach::Inside);
        let starts = [Path::new("/")].into_iter().chain(own.filter_map(Path::parent)).chain(inside);
        here.into_iter().chain(starts.map(|start| start.join(typed))).collect()
    };
    let mut seen = BTreeSet::new();
    readings.iter_mut().for_each(|path| *path = in_snapshot(path));
    readings
        .retain(|path| sources.iter().any(|(_, it)| it.touches(path)) && seen.insert(path.clone()));
    readings
}

/// The next step for somebody who asked `snapshots` in vain for `typed`.
pub fn hint(
    typed: &Path,
    snapshots: &[&Listed],
    all: &[Listed],
    trees: &mut TreeReader<'_>,
) -> Result<String> {
    let mut others: Vec<&Listed> = all.iter().collect();
    others.sort_by_key(|it| std::cmp::Reverse(it.rank));
    let meant = readings(typed, &others, Reach::Inside);
    let pairs = others.iter().filter_map(|it| Some((it, it.snapshot.as_ref()?)));
    let pairs = pairs.flat_map(|(it, snapshot)| {
        meant.iter().filter(|path| snapshot.touches(path)).map(move |path| (it, snapshot, path))
    });
    for (listed, snapshot, path) in pairs.take(SEARCHED_MAX) {
        if spelled(snapshot.tree, path, trees)?.is_some_and(|found| found == *path) {
            return Ok(format!("the last snapshot that has it is {}", listed.title()));
        }
    }
    // On a new laptop the home folder has another name, and the rest of the path is the same.
    let (sources, names) =
        (sources(snapshots), names_in(&platform::full_path(typed).unwrap_or_default()));
    for from in 0..names.len() {
        let tail: PathBuf = names[from..].iter().collect();
        for (source, snapshot) in &sources {
            for start in source.ancestors() {
                if let Some(found) = spelled(snapshot.tree, &start.join(&tail), trees)? {
                    return Ok(format!("did you mean {}?", shown(found)));
                }
            }
        }
    }
    let named: Vec<String> =
        sources.iter().take(NAMED_MAX).map(|(source, _)| shown(source)).collect();
    Ok(format!(
        "there are backups of {}, and `porch find NAME` searches all snapshots",
        text::list(&named)
    ))
}

/// Each backed-up path, with the first of `snapshots` that has it.
fn sources<'a>(snapshots: &[&'a Listed]) -> Vec<(PathBuf, &'a Snapshot)> {
    let mut seen = BTreeSet::new();
    let readable = snapshots.iter().filter_map(|listed| listed.snapshot.as_ref());
    let all =
        readable.flat_map(|snapshot| snapshot.sources().map(move |source| (source, snapshot)));
    all.filter(|(source, _)| seen.insert(source.clone())).collect()
}

/// `path` as the tree `root` spells it, whatever its case and the encoding of its accents.
fn spelled(root: BlobId, path: &Path, trees: &mut TreeReader<'_>) -> Result<Option<PathBuf>> {
    let (mut found, mut next) = (PathBuf::from("/"), Some(root));
    for name in names_in(path) {
        let tree = match next.map(|id| trees.tree(id)).transpose() {
            Err(error) if is_damage(&error) => None,
            tree => tree?,
        };
        let (tree, folded) = (tree.unwrap_or_default(), spelling::folded(&name.to_string_lossy()));
        let alike =
            || tree.nodes.iter().find(|it| spelling::folded(&it.name.to_string_lossy()) == folded);
        let Some(node) = tree.get(&name).or_else(alike) else { return Ok(None) };
        found.push(&node.name);
        next = node.subtree;
    }
    Ok(Some(found))
}
