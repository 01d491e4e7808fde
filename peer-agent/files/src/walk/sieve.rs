//! Exclude patterns as they apply to a snapshot that is made already.

use std::{path::Path, sync::Arc};

use anyhow::Result;
use porch_repo::{
    os::Os,
    rewrite::Sieve,
    spelling,
    vault::{self, reader::TreeReader, snapshot::Snapshot},
};

use super::{
    excludes::{Excludes, Pattern, Surroundings},
    scope::Scope,
};

/// What a backup with these `patterns` would have left out of `snapshot`. A pattern may also name one of
/// its own paths; a folder above those goes only by its full path.
pub fn of(patterns: &[Pattern], snapshot: &Snapshot, trees: &mut TreeReader<'_>) -> Result<Sieve> {
    let is_from_windows =
        snapshot.paths.iter().any(|path| spelling::windows::names(path).is_some());
    let os = if is_from_windows { Os::Windows } else { Os::HERE };
    let around = |source: &Path| Surroundings { os, ..Surroundings::bare(source) };
    let (root, sources) = (around("/".as_ref()), snapshot.sources().collect::<Vec<_>>());
    let mut excludes = vec![Arc::new(Excludes::new(&root, patterns)?)];
    for source in &sources {
        let read = trees
            .find(snapshot.tree, source)
            .and_then(|it| trees.children(&it.unwrap_or_default()));
        let names = vault::undamaged(read)?.nodes.into_iter().map(|node| node.name).collect();
        excludes
            .push(Arc::new(Excludes::new(&Surroundings { names, ..around(source) }, patterns)?));
    }
    let is_full = |pattern: &&Pattern| {
        let text = root.expanded(&pattern.text);
        text.starts_with('/') || spelling::windows::names(&text).is_some()
    };
    let full: Vec<_> = patterns.iter().filter(is_full).cloned().collect();
    let scope = |excludes| Scope { excludes, device: None, own_folders: Vec::new() };
    let (named, within) = (scope(vec![Arc::new(Excludes::new(&root, &full)?)]), scope(excludes));
    Ok(Box::new(move |path, is_folder| {
        let is_above = sources.iter().any(|source| source != path && source.starts_with(path))
            && !sources.iter().any(|source| path.starts_with(source));
        if is_above { &named } else { &within }.would_exclude(path, is_folder)
    }))
}
