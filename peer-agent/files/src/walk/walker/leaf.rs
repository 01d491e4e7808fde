//! The entries that are no folders.

use std::{ffi::OsStr, io};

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

use super::{Earlier, Level, Place, Walker, busy::Reading};
use crate::{
    platform::{self, FileSystem, Folder},
    walk::{changes::CLOCK_GRAIN_SECONDS, containers, sqlite},
};

impl Walker<'_, '_, '_> {
    pub(super) fn leaf(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        stat: &Stat,
        place: Place<'_>,
        (earlier, missed): Earlier<'_>,
        level: &mut Level,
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
                && !(sqlite::is_in_pages(stat.size) && sqlite::has_live_log(folder, name, stat))
        };
        if let Some(earlier) = earlier.filter(|it| stat.in_cloud || is_unchanged(it)) {
            node.content = Some(earlier.content().to_vec());
            node.extended_attributes.clone_from(&earlier.extended_attributes);
            self.content.progress.add(node.size);
        } else {
            let added = self.content.blobs.added_bytes;
            let (file, reading);
            (file, (node, reading)) = self.read(folder, name, place.route.is_some())?;
            forget_number(&mut node, place.system);
            self.attach(&mut node, platform::attributes(&file));
            match reading {
                Reading::Sound => {}
                Reading::Copied => level.copies.push(node.clone()),
                Reading::Torn => {
                    let why = "it changed while it was read, and is saved as it was read";
                    level.missing.push(self.found.gap(&self.path, Cause::Torn, why.into()));
                }
            }
            self.found.moved_in +=
                u64::from(earlier.is_none() && self.content.blobs.added_bytes == added);
        }
        let is_as_before = earlier.is_some_and(|it| it.content == node.content);
        if let Some(failed) = self.backup.failed_command
            && (failed.may_have_written(&self.path, node.modified())
                || is_as_before && missed.is_some_and(|it| it.cause == Cause::Spoilt))
        {
            level.missing.push(self.found.gap(&self.path, Cause::Spoilt, failed.why.clone()));
        }
        let (turnover, index) = (&mut self.found.turnover, self.trees.index);
        if is_as_before {
            turnover.stays(&node);
        } else {
            earlier.into_iter().for_each(|it| turnover.goes("".as_ref(), it, index));
            turnover.comes(&node, self.content.is_opaque, index);
        }
        self.count(&node, earlier);
        Ok(node)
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
