//! What a walk has to tell besides its tree.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use porch_core::text::count;

use super::{tally::Tally, turnover::Turnover};
use crate::{
    report::{Problems, Progress},
    vault::{
        gaps::Gap,
        snapshot::Summary,
        tree::{Cause, Missing, Node},
    },
};

/// What a walk found.
pub struct Found<'a> {
    progress: &'a dyn Progress,
    pub summary: Summary,
    pub left_out: Problems,
    /// Saved as they were read, while something was writing to them or moving them.
    pub unsteady: Problems,
    /// Folders that hold far less than was expected.
    pub shrunk: Problems,
    pub gaps: Vec<Gap>,
    /// By folder, how many of its entries are only in the cloud.
    pub in_cloud: BTreeMap<PathBuf, u64>,
    /// Those of the gaps that no folder's entry records.
    pub missing: Vec<Missing>,
    /// The entries of the root that were not entered.
    pub passed_over: Vec<String>,
    /// New files whose content the vault had.
    pub moved_in: u64,
    pub turnover: Turnover,
    /// All files of the last snapshot.
    files_before: u64,
    losses: Vec<(PathBuf, u64, u64)>,
}

/// A folder that has been saved.
pub struct Saved<'a> {
    pub node: &'a Node,
    pub earlier: Option<&'a Node>,
    /// What the last snapshot recorded as missing under its name.
    pub was_missing: Option<&'a Missing>,
    pub tally: Tally,
    pub is_source: bool,
}

impl<'a> Found<'a> {
    /// For a walk after a snapshot of `files_before` files.
    pub fn after(files_before: u64, progress: &'a dyn Progress) -> Self {
        Self {
            progress,
            summary: Summary::default(),
            left_out: Problems::default(),
            unsteady: Problems::default(),
            shrunk: Problems::default(),
            gaps: Vec::new(),
            in_cloud: BTreeMap::new(),
            missing: Vec::new(),
            passed_over: Vec::new(),
            moved_in: 0,
            turnover: Turnover::default(),
            files_before,
            losses: Vec::new(),
        }
    }

    /// Notes a gap, and gives the record of it for the folder around it.
    pub fn gap(&mut self, path: &Path, cause: Cause, why: String) -> Missing {
        match cause {
            Cause::Unreadable | Cause::Unmounted => {
                self.left_out.add(self.progress, "left out", path, &why)
            }
            Cause::Excluded => self.shrunk.add(self.progress, "warning", path, &why),
            Cause::Torn => self.unsteady.add(self.progress, "warning", path, &why),
            Cause::Emptied
            | Cause::Skipped
            | Cause::Moved
            | Cause::Cloud
            | Cause::Spoilt
            | Cause::Doubtful => {}
        }
        self.gaps.push(Gap { path: path.to_owned(), cause, why: why.clone() });
        Missing { name: path.file_name().unwrap_or(path.as_os_str()).to_owned(), cause, why }
    }

    /// Notes a gap that the snapshot's own record has to hold.
    pub fn gap_by_path(&mut self, gap: Gap) {
        self.missing.push(gap.by_path());
        self.gaps.push(gap);
    }

    /// Compares the folder at `path` with what it held before. Gives its tally, and its gap if it is one.
    pub fn judge(&mut self, path: &Path, saved: &Saved<'_>) -> (Tally, Option<Missing>) {
        let Saved { node, earlier, was_missing, mut tally, is_source } = *saved;
        let has_lost_its_disk =
            earlier.is_some_and(|it| it.is_mount) && !node.is_mount && tally.gone > tally.saved;
        let carried = was_missing.filter(|_| tally.new == 0 && !node.is_mount).map(|it| it.cause);
        let is_main = is_source || tally.before() * 2 >= self.files_before;
        let (is_bare, loss) = (tally.saved + tally.excluded == 0, tally.loss(is_main));
        let gap = if is_source && tally.saved == 0 && tally.excluded > 0 {
            Some((Cause::Excluded, "the excludes leave no file of it"))
        } else if is_bare && !is_source && (has_lost_its_disk || carried == Some(Cause::Unmounted))
        {
            let why = "its disk is not mounted; mount it, or exclude or remove the empty folder";
            Some((Cause::Unmounted, why))
        } else {
            let lost = loss.or(has_lost_its_disk.then_some(tally.gone));
            self.losses.extend(lost.map(|lost| (path.to_owned(), lost, tally.before())));
            let is_emptied = has_lost_its_disk || is_bare && loss.is_some();
            (is_emptied || carried == Some(Cause::Emptied))
                .then_some((Cause::Emptied, "its files vanished at once"))
        };
        if gap.is_some() || loss.is_some() {
            tally.told = tally.gone;
        }
        (tally, gap.map(|(cause, why)| self.gap(path, cause, why.to_owned())))
    }

    /// Warns of the losses that neither git nor moves to other folders explain.
    pub fn tell_losses(&mut self) {
        for (path, lost, before) in std::mem::take(&mut self.losses) {
            if self.turnover.is_checked_out(&path) {
                continue;
            }
            if self.moved_in * 2 >= lost {
                self.moved_in = self.moved_in.saturating_sub(lost);
                continue;
            }
            let why = format!(
                "{lost} of its {} are gone since the last backup; if that is not meant, restore them from an earlier snapshot",
                count(before, "file")
            );
            self.shrunk.add(self.progress, "warning", path, why);
        }
    }
}
