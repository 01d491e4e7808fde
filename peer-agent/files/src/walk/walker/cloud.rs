//! The entries whose content is not on this device.

use std::ffi::OsString;

use porch_repo::{
    entry::{NodeKind, Stat},
    report::shown,
    vault::{
        gaps::Gap,
        tree::{Cause, Node},
    },
};

use super::{Earlier, Level, Walker};
use crate::{platform, walk::photos};

const IN_CLOUD: &str = "it is now only in the cloud";

impl Walker<'_, '_, '_> {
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
            level.missing.push(self.found.gap(&self.path, Cause::Cloud, IN_CLOUD.into()));
        }
    }

    /// The originals that Photos has moved out of the folder which the walk enters.
    pub(super) fn enter_library(&mut self) -> Vec<OsString> {
        if photos::is_library(&self.path) {
            match photos::absent_originals(&self.path) {
                Ok(absent) => self.evicted.extend(absent),
                Err(error) => self.content.progress.note(&format!(
                    "warning: {}: cannot tell whether originals are only in iCloud: {error:#}",
                    shown(&self.path)
                )),
            }
        }
        self.evicted.remove(&self.path).unwrap_or_default()
    }

    /// Counts those of a library whose very folders are gone.
    pub(super) fn leave_library(&mut self) {
        let library = Some(self.path.as_path()).filter(|path| photos::is_library(path));
        let left =
            self.evicted.extract_if(.., |path, _| library.is_some_and(|it| path.starts_with(it)));
        for (path, names) in left.filter(|(path, _)| !platform::local_path(path).exists()) {
            self.found.summary.in_cloud += names.len() as u64;
            *self.found.in_cloud.entry(path.clone()).or_default() += names.len() as u64;
            self.found.gap_by_path(Gap { path, cause: Cause::Cloud, why: IN_CLOUD.into() });
        }
    }

    /// The entry that such an original had while it was here, since Photos never changes one.
    pub(super) fn evicted_original(
        &mut self,
        earlier: Earlier<'_>,
        level: &mut Level,
    ) -> Option<Node> {
        let is_saved =
            |it: &&Node| it.kind == NodeKind::File && self.trees.index.reuses_all(it.content());
        let Some(node) = earlier.0.filter(is_saved) else {
            self.leave_in_cloud(earlier, false, level);
            return None;
        };
        self.found.turnover.stays(node);
        self.count(node, Some(node));
        let mut node = node.clone();
        node.forget_access();
        Some(node)
    }
}
