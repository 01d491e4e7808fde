//! What one snapshot knows of a path.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::limits;

use super::{
    cursor::{Cursor, Detour},
    gaps::{self, Gap},
    is_damage,
    reader::{TreeReader, is_within, names_in, path_of},
    snapshot::{Listed, Snapshot},
    tree::Node,
};
use crate::spelling;

/// A snapshot's word on a path.
pub enum Sight {
    /// It has the path.
    There,
    /// The path is a link, or leads through one.
    Link(Detour),
    /// It looked, and nothing was there.
    Absent,
    /// It did not look.
    Unknown,
    /// It failed to get the path, or a folder around it.
    Gap(Gap),
    /// The file's data is lost, or the list of a folder at or around the path.
    Lost,
}

/// Asks one snapshot about paths, which is quickest in their order.
pub struct Witness<'a> {
    listed: &'a Listed,
    snapshot: &'a Snapshot,
    sources: Vec<PathBuf>,
    cursor: Cursor,
}

impl<'a> Witness<'a> {
    /// Nothing if the snapshot's own record is lost.
    pub fn of(listed: &'a Listed) -> Option<Self> {
        let snapshot = listed.snapshot.as_ref()?;
        let sources = snapshot.sources().collect();
        Some(Self { listed, snapshot, sources, cursor: Cursor::new(snapshot.tree) })
    }

    /// Its word on `path`. What it was told to leave out counts as absent, unless that takes in all
    /// of `named`: a path at or around `path` that is wanted in its own right.
    pub fn look(&mut self, path: &Path, named: &Path, trees: &mut TreeReader<'_>) -> Result<Sight> {
        let source = self.sources.iter().filter(|it| is_within(path, it)).map(|it| depth(it)).max();
        for missing in self.snapshot.missing.iter().filter(|it| !it.cause.may_be_meant()) {
            let gap = Gap::new("/".as_ref(), missing);
            if is_within(path, &gap.path) && Some(depth(&gap.path)) >= source {
                return Ok(Sight::Gap(gap));
            }
        }
        let Some(source) = source else { return Ok(Sight::Unknown) };
        // Whatever its rules, a backup goes all the way to each of its own paths.
        let may_hide = source + 1..=depth(named);
        let mut passed_over = self.snapshot.passed_over.iter().map(Path::new);
        if passed_over.any(|it| is_within(path, it) && may_hide.contains(&depth(it))) {
            return Ok(Sight::Unknown);
        }

        let names = names_in(path);
        let is_list_lost = match self.cursor.descend(&names, trees) {
            Err(error) if is_damage(&error) => true,
            descended => descended.map(|()| false)?,
        };
        for (at, (folder, name)) in self.cursor.nodes().iter().zip(&names).enumerate() {
            let missing = folder.missing_entry(name).filter(|it| !it.cause.may_be_meant());
            if let Some(missing) = missing.filter(|_| at + 1 >= source) {
                return Ok(Sight::Gap(Gap::new(&path_of(&names[..at]), missing)));
            }
            if may_hide.contains(&(at + 1)) && folder.has_passed_over(name) {
                return Ok(Sight::Unknown);
            }
        }
        if is_list_lost {
            return Ok(Sight::Lost);
        }
        if let Some(detour) = self.cursor.detour(&names) {
            return Ok(Sight::Link(detour));
        }
        let reached = self.cursor.depth();
        if reached == names.len() {
            let is_lost = self.listed.may_lack_data() && is_lost(self.cursor.node(), trees)?;
            return Ok(if is_lost { Sight::Lost } else { Sight::There });
        }
        let may_have_passed = may_hide.contains(&(reached + 1)) && self.is_vague();
        let is_unknown = reached < source || self.snapshot.is_partial || may_have_passed;
        Ok(if is_unknown { Sight::Unknown } else { Sight::Absent })
    }

    /// The files and folders under `path` whose data or list is lost, in order.
    pub fn losses(&mut self, path: &Path, trees: &mut TreeReader<'_>) -> Result<Vec<PathBuf>> {
        let mut lost = Vec::new();
        if self.listed.may_lack_data() {
            let mut names = names_in(path);
            self.cursor.descend(&names, trees)?;
            add_losses(self.cursor.node(), &mut names, trees, &mut lost)?;
        }
        Ok(lost)
    }

    /// Whether it left things out where it last looked, and did not record which.
    fn is_vague(&self) -> bool {
        gaps::unlisted(self.listed).is_some()
            || !self.snapshot.excludes.is_empty()
            || self.cursor.node().has_passed_over_many()
    }
}

fn depth(path: &Path) -> usize {
    names_in(path).len()
}

fn is_lost(node: &Node, trees: &mut TreeReader<'_>) -> Result<bool> {
    match trees.entries_of(node) {
        Err(error) if is_damage(&error) => Ok(true),
        listed => listed.map(|_| !trees.index.has_all(node.content())),
    }
}

fn add_losses(
    folder: &Node,
    names: &mut Vec<OsString>,
    trees: &mut TreeReader<'_>,
    lost: &mut Vec<PathBuf>,
) -> Result<()> {
    let Some(id) = folder.subtree else { return Ok(()) };
    if names.len() > limits::FOLDER_DEPTH_MAX || trees.is_whole(id, &mut |_| {})? {
        return Ok(());
    }
    let path = path_of(names);
    for node in trees.tree(id)?.nodes {
        if is_lost(&node, trees)? {
            lost.push(spelling::child(&path, &node.name));
        } else {
            names.push(node.name.clone());
            add_losses(&node, names, trees, lost)?;
            names.pop();
        }
    }
    Ok(())
}
