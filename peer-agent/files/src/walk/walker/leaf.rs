//! The entries that are no folders.

use std::{ffi::OsStr, fs::File, io};

use porch_repo::{
    backup::content::Failure,
    entry::{Attributes, NodeKind, Stat},
    os::Os,
    time::Time,
    vault::{
        snapshot::Snapshot,
        tree::{Cause, Node},
    },
};

use super::{Earlier, Level, Place, Walker};
use crate::{
    platform::{self, FileSystem, Folder},
    walk::{changes::CLOCK_GRAIN_SECONDS, containers},
};

impl Walker<'_, '_, '_> {
    pub(super) fn leaf(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        stat: &Stat,
        place: Place<'_>,
        earlier: Option<&Node>,
    ) -> Result<Node, Failure> {
        let mut node = Node::new(name, stat);
        forget_number(&mut node, place.system);
        if stat.kind != NodeKind::File {
            if stat.kind == NodeKind::Link {
                node.set_target(&folder.link_target(name)?);
            }
            self.attach(&mut node, folder.attributes_of(name));
            return Ok(node);
        }
        let open = || folder.read(name, place.route.is_some());
        let is_unchanged = |earlier: &Node| {
            self.is_unchanged(&node, earlier)
                && !containers::may_hide_changes(Os::HERE, place.system, node.size, open)
        };
        if let Some(earlier) = earlier.filter(|it| stat.in_cloud || is_unchanged(it)) {
            node.content = Some(earlier.content().to_vec());
            node.extended_attributes.clone_from(&earlier.extended_attributes);
            self.content.progress.add(node.size);
        } else {
            let added = self.content.blobs.added_bytes;
            let (file, is_steady);
            (file, (node, is_steady)) = self.read(folder, name, place.route.is_some())?;
            forget_number(&mut node, place.system);
            if !is_steady {
                let why = "it changed while it was read, and is saved as it was read";
                self.found.unsteady.add(self.content.progress, "warning", &self.path, why);
            }
            self.attach(&mut node, platform::attributes(&file));
            self.found.moved_in +=
                u64::from(earlier.is_none() && self.content.blobs.added_bytes == added);
        }
        self.count(&node, earlier);
        Ok(node)
    }

    /// The open file, its entry, and whether it held still.
    fn read(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        follow: bool,
    ) -> Result<(File, (Node, bool)), Failure> {
        let mut read = |file: io::Result<File>| {
            let file = file?;
            super::file::read(&mut self.content, name, &file).map(|read| (file, read))
        };
        match read(folder.read(name, follow)) {
            Err(Failure::Unreadable(refusal)) => read(self.shadows.read(folder, name, refusal)),
            outcome => outcome,
        }
    }

    /// Whether a file that has gone to the cloud was saved, as it is, while it was still here.
    pub(super) fn has_saved(&self, stat: &Stat, earlier: Option<&Node>) -> bool {
        let look = (stat.kind, stat.size, stat.modified);
        stat.kind == NodeKind::File
            && earlier.is_some_and(|it| {
                look == (it.kind, it.size, it.modified())
                    && self.trees.index.reuses_all(it.content())
            })
    }

    /// Counts an entry that is not fetched. It is a gap only if an older state can stand in for it.
    pub(super) fn leave_in_cloud(
        &mut self,
        (node, missing): Earlier<'_>,
        is_source: bool,
        level: &mut Level,
    ) {
        self.found.summary.in_cloud += 1;
        let place = self.path.parent().filter(|_| !is_source).unwrap_or(&self.path);
        *self.found.in_cloud.entry(place.to_owned()).or_default() += 1;
        if node.is_some() || missing.is_some() {
            let why = "it is now only in the cloud".to_owned();
            level.missing.push(self.found.gap(&self.path, Cause::Cloud, why));
        }
    }

    fn is_unchanged(&self, now: &Node, earlier: &Node) -> bool {
        let look = |node: &Node| (node.kind, node.size, node.modified(), node.ctime);
        let settled = |snapshot: &Snapshot| now.ctime < snapshot.time.plus(-CLOCK_GRAIN_SECONDS);
        !self.backup.reread
            && look(now) == look(earlier)
            && (now.inode == earlier.inode || now.inode == 0)
            && self.earlier.is_some_and(settled)
            && self.trees.index.reuses_all(earlier.content())
    }

    /// Attributes that cannot be read are no reason to leave the content out.
    pub(super) fn attach(&mut self, node: &mut Node, attributes: io::Result<Attributes>) {
        match attributes {
            Ok(attributes) => node.set_attributes(attributes),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => {
                // The next backup must look again.
                node.ctime = Time::default();
                let why = format!("its extended attributes cannot be read: {error}");
                self.found.left_out.add(self.content.progress, "partly left out", &self.path, why);
            }
        }
    }

    pub(super) fn count(&mut self, node: &Node, earlier: Option<&Node>) {
        let summary = &mut self.found.summary;
        summary.total_files_processed += 1;
        summary.total_bytes_processed = summary.total_bytes_processed.saturating_add(node.size);
        match earlier {
            Some(earlier) if earlier.content == node.content => {
                return summary.files_unmodified += 1;
            }
            Some(_) => summary.files_changed += 1,
            None => summary.files_new += 1,
        }
        if let Some(tell) = self.backup.dry_run {
            tell(&self.path);
        }
    }
}

/// A number that may differ at the next mount says nothing of a file, unless hard links need it.
pub(super) fn forget_number(node: &mut Node, system: FileSystem) {
    if system == FileSystem::Foreign && node.links <= 1 {
        node.inode = 0;
    }
}
