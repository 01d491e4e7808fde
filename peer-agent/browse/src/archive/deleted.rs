//! What a device's folders used to hold.

use std::{
    collections::{BTreeMap, HashSet},
    ffi::OsString,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::limits;
use porch_repo::{
    spelling,
    vault::{BlobId, snapshot::Listed, tree::Node, undamaged},
};

use super::{Archive, Scene};

/// A folder that went with more files than this is listed as one.
const FILES_LISTED_MAX: usize = 20;

/// Something that one backup had, and the next had not.
pub struct Gone<'a> {
    pub path: PathBuf,
    /// For a folder, how many files went with it.
    pub files: Option<u64>,
    pub last: &'a Listed,
    pub noticed: &'a Listed,
}

impl Archive {
    /// What `snapshots`, newest first, have anywhere under the folder at `path`, and `now` has not.
    /// Each comes with the last snapshot that has it, and after any folder that it lies in.
    pub fn deleted_below<'a>(
        &self,
        snapshots: &[&'a Listed],
        scene: &Scene,
        path: &Path,
    ) -> Result<Vec<(PathBuf, &'a Listed)>> {
        let mut earlier = Vec::new();
        for &listed in
            snapshots.iter().filter(|it| it.snapshot.as_ref().is_some_and(|it| it.touches(path)))
        {
            earlier.extend(
                undamaged(self.find(&Scene::of(listed)?, path))?.map(|node| (listed, node)),
            );
        }
        let (mut deleted, mut open) = (
            Vec::new(),
            vec![(path.to_owned(), self.find(scene, path)?.unwrap_or_default(), earlier)],
        );
        while let Some((path, now, mut earlier)) = open.pop() {
            let mut seen = HashSet::from([now.subtree, None]);
            earlier.retain(|(_, node)| seen.insert(node.subtree));
            let mut by_name = BTreeMap::<OsString, Vec<(&Listed, Node)>>::new();
            for (listed, folder) in earlier {
                for node in &undamaged(self.children(scene, &folder))?.nodes {
                    let versions = by_name.entry(node.name.clone()).or_default();
                    versions.extend(
                        (versions.is_empty() || node.subtree.is_some())
                            .then(|| (listed, node.clone())),
                    );
                }
            }
            let present = if by_name.is_empty() {
                Default::default()
            } else {
                undamaged(self.children(scene, &now))?
            };
            for (name, versions) in by_name {
                let path = spelling::child(&path, &name);
                deleted.extend(present.get(&name).is_none().then(|| (path.clone(), versions[0].0)));
                let newest = present.get(&name).unwrap_or(&versions[0].1).clone();
                open.extend(newest.subtree.map(|_| (path, newest, versions)));
            }
        }
        Ok(deleted)
    }

    /// What went between `snapshots`, newest first, and is not back in `scene`; at `most` so many.
    /// What only moved is not among them.
    pub fn recently_deleted<'a>(
        &self,
        snapshots: &[&'a Listed],
        scene: &Scene,
        most: usize,
    ) -> Result<Vec<Gone<'a>>> {
        let whole: Vec<_> = snapshots.iter().copied().filter(|it| !it.is_partial()).collect();
        let (mut gone, mut listed) = (Vec::new(), HashSet::new());
        for (at, &noticed) in whole.iter().enumerate().take(limits::RECENT_BACKUPS_MAX) {
            let (mut went, mut came) = (Vec::new(), Vec::new());
            for source in noticed.readable()?.sources() {
                let has_it =
                    |it: &&&Listed| it.snapshot.as_ref().is_some_and(|it| it.covers(&source));
                let Some(&last) = whole[at + 1..].iter().find(has_it) else { continue };
                let [old, new] =
                    [last, noticed].map(|it| undamaged(self.find(&Scene::of(it)?, &source)));
                if let Some((old, new)) = old?.zip(new?) {
                    self.compare(
                        scene,
                        (source, old, new),
                        &mut |path, node| went.push((path, node, last)),
                        &mut came,
                    )?;
                }
            }
            let mut moved = HashSet::<Vec<BlobId>>::new();
            for node in came.iter().filter(|_| !went.is_empty()) {
                moved.extend(
                    self.files_of("".as_ref(), node)?
                        .into_iter()
                        .map(|it| it.1)
                        .filter(|it| !it.is_empty()),
                );
            }
            went.sort_by(|a, b| a.0.cmp(&b.0));
            for (path, node, last) in went {
                let mut files = self.files_of(&path, &node)?;
                files.retain(|(_, content)| !moved.contains(content));
                let rows = match files.len() {
                    ..=FILES_LISTED_MAX => {
                        files.into_iter().map(|(path, _)| (path, None)).collect()
                    }
                    many => vec![(path, Some(many as u64))],
                };
                for (path, files) in rows {
                    if undamaged(self.find(scene, &path))?.is_none() && listed.insert(path.clone())
                    {
                        gone.push(Gone { path, files, last, noticed });
                    }
                    if gone.len() >= most {
                        return Ok(gone);
                    }
                }
            }
        }
        Ok(gone)
    }

    /// Tells of the outermost entries that only the first of two folders has, and of those that
    /// are new or changed in the second.
    fn compare(
        &self,
        scene: &Scene,
        folders: (PathBuf, Node, Node),
        went: &mut dyn FnMut(PathBuf, Node),
        came: &mut Vec<Node>,
    ) -> Result<()> {
        let mut open = vec![folders];
        while let Some((path, old, new)) = open.pop() {
            if old.subtree == new.subtree {
                came.extend((old.content() != new.content()).then_some(new));
                continue;
            }
            let both = self
                .children(scene, &old)
                .and_then(|old| Ok(Some((old, self.children(scene, &new)?))));
            let Some((old, new)) = undamaged(both)? else { continue };
            came.extend(new.nodes.iter().filter(|it| old.get(&it.name).is_none()).cloned());
            for node in &old.nodes {
                match new.get(&node.name) {
                    Some(same)
                        if (same.subtree, same.content()) == (node.subtree, node.content()) => {}
                    Some(other) => {
                        open.push((spelling::child(&path, &node.name), node.clone(), other.clone()))
                    }
                    None => went(spelling::child(&path, &node.name), node.clone()),
                }
            }
        }
        Ok(())
    }

    /// The path and content of `node`, or of all but the folders under it.
    fn files_of(&self, path: &Path, node: &Node) -> Result<Vec<(PathBuf, Vec<BlobId>)>> {
        if node.subtree.is_none() {
            return Ok(vec![(path.to_owned(), node.content().to_vec())]);
        }
        undamaged(self.with_trees(|trees| {
            let mut files = Vec::new();
            trees.walk(node, path, &mut |path, node| {
                files.extend(
                    node.subtree.is_none().then(|| (path.to_owned(), node.content().to_vec())),
                );
            })?;
            Ok(files)
        }))
    }
}
