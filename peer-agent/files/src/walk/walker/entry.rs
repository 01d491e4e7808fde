//! One entry of a folder: whether it is read, and as what.

use std::{
    ffi::{OsStr, OsString},
    io,
};

use anyhow::Result;
use porch_core::limits;
use porch_repo::{
    backup::{content::Failure, found::Saved, tally::Tally},
    entry::{NodeKind, Stat},
    vault::{
        pack::BlobKind,
        reader,
        tree::{Cause, Node, TreeBuilder},
    },
};

use super::{Earlier, Level, Place, Walker, leaf::forget_number};
use crate::{
    platform::{FileSystem, Folder},
    walk::scope::{Look, Scope},
};

impl<'a> Walker<'a, '_, '_> {
    /// Deals with an entry that is not to be read, and tells whether it was one.
    pub(super) fn stand_in(
        &mut self,
        name: &OsString,
        scope: Option<&Scope>,
        earlier: Earlier<'_>,
        level: &mut Level,
    ) -> Result<bool> {
        let (is_evicted, empty) =
            (level.evicted.binary_search(name).is_ok(), level.empty_companion(name));
        if !is_evicted && empty.is_none() {
            return Ok(false);
        }
        if scope.is_some_and(|scope| scope.would_exclude(&self.path, false)) {
            self.pass_over();
        } else if let Some(node) = empty.or_else(|| self.evicted_original(earlier, level)) {
            level.tally.saved += 1;
            level.tally.new += u64::from(earlier.0.is_none());
            self.list(&node)?;
        }
        Ok(true)
    }

    pub(super) fn entry(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        mut place: Place<'a>,
        earlier: Earlier<'_>,
        level: &mut Level,
    ) -> Result<Option<Node>, Failure> {
        let look = |scope: &Scope| scope.look(folder, name, &self.path);
        let stat = match (place.route, place.scope.map(look)) {
            (Some(route), look) => {
                // Of a folder that only leads to a source, no more is saved than would be without it.
                let is_taken =
                    matches!(look, Some(Ok(Look::Take(stat))) if stat.kind == NodeKind::Folder);
                if look.is_some() && !is_taken && route.scope.is_none() {
                    self.pass_over();
                }
                place.scope = route.scope.as_ref().or(place.scope.filter(|_| is_taken));
                // Somebody who names a link, or a path through one, means what it leads to.
                match &route.stand_in {
                    Some(other) => Folder::reach(other)?.own_stat()?,
                    None => folder.stat(name, true)?,
                }
            }
            (None, look) => match look.transpose()? {
                Some(Look::Take(stat)) => stat,
                Some(Look::Boundary(stat)) => {
                    self.pass_over();
                    let mut node = Node::new(name, &stat);
                    node.subtree = Some(
                        self.content.blobs.add(BlobKind::Tree, &TreeBuilder::default().finish())?,
                    );
                    return Ok(Some(node));
                }
                look => {
                    level.tally.excluded += u64::from(matches!(look, Some(Look::Excluded)));
                    return Ok(None);
                }
            },
        };
        if stat.in_cloud && place.scope.is_some() && !self.has_saved(&stat, earlier.0) {
            self.leave_in_cloud(earlier, place.is_source(), level);
            return Ok(None);
        }
        if stat.kind == NodeKind::Folder {
            return self.subfolder(folder, name, &stat, place, earlier, level);
        }
        let node = self.leaf(folder, name, &stat, place, earlier, level)?;
        let replaced = earlier.0.filter(|earlier| earlier.subtree.is_some());
        let gone = replaced.map_or(Ok(0), |folder| self.see_off(folder))?;
        let new = u64::from(earlier.0.is_none() || replaced.is_some());
        level.tally += Tally { saved: 1, new, gone, ..Tally::default() };
        Ok(Some(node))
    }

    fn subfolder(
        &mut self,
        outer: &Folder,
        name: &OsStr,
        stat: &Stat,
        mut place: Place<'a>,
        (earlier, was_missing): Earlier<'_>,
        level: &mut Level,
    ) -> Result<Option<Node>, Failure> {
        if place.depth > limits::FOLDER_DEPTH_MAX {
            return Err(io::Error::other(reader::too_deep()).into());
        }
        let folder = match (place.route.and_then(|route| route.stand_in.as_deref()), place.scope) {
            (Some(other), _) => Folder::reach(other)?,
            (None, Some(_)) => outer.folder(name, place.route.is_some())?,
            (None, None) => outer.passage(name)?,
        };
        let mut node = match earlier.filter(|_| place.scope.is_none() && self.backup.is_scheduled) {
            // What happens beside a source is no change of it.
            Some(it) => {
                Node::new(name, &Stat { modified: it.modified(), changed: it.ctime, ..*stat })
            }
            None => Node::new(name, stat),
        };
        if stat.identity.0 != place.device {
            (node.is_mount, place.device, place.system) =
                (true, stat.identity.0, folder.file_system());
        }
        if place.system == FileSystem::MadeUp && place.is_source() {
            place.system = FileSystem::Usual;
        }
        forget_number(&mut node, place.system);
        if place.scope.is_some() {
            self.attach(&mut node, folder.own_attributes());
        } else if let Ok(attributes) = folder.attributes_of(".".as_ref()) {
            node.set_attributes(attributes);
        }
        let mark = self.found.turnover.mark();
        let Some(mut tally) = self.folder(&folder, stat, place, earlier, &mut node)? else {
            return Ok(None);
        };
        if place.scope.is_some() {
            let saved =
                Saved { node: &node, earlier, was_missing, tally, is_source: place.is_source() };
            let missing;
            (tally, missing) = self.found.judge(&self.path, &saved);
            if missing.as_ref().is_some_and(|it| it.cause == Cause::Unmounted) {
                self.found.turnover.forget(mark);
            }
            level.missing.extend(missing);
        }
        level.tally += tally;
        level.is_missing_below |= node.is_missing_below || !node.missing.is_empty();
        Ok(Some(node))
    }
}
