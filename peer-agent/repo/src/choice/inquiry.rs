//! The rule of `latest`: each path comes from the newest snapshot that knows what was there.
//!
//! A snapshot does not know what lies outside its own paths, in its gaps or in its lost data. Nor
//! does it know a path that another backup named, if it passed that over or stopped at a link.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use anyhow::Result;

use crate::vault::{
    cursor::{self, Detour},
    gaps::{self, Gap},
    reader::{TreeReader, is_within, names_in, path_of},
    sight::{Sight, Witness},
    snapshot::Listed,
    tree::Cause,
};

/// The paths that are asked about one by one, each with the nearest at or around it that a backup named.
pub type Regions = BTreeMap<PathBuf, PathBuf>;

/// A snapshot's failure to give a path that it set out to save.
#[derive(Clone)]
pub struct Miss<'a> {
    pub listed: &'a Listed,
    /// Nothing if it had the path, and that is lost.
    pub gap: Option<Gap>,
}

/// What one device's snapshots say of a region, or of something that is missing inside one.
pub struct Answer<'a> {
    pub region: &'a Path,
    pub path: PathBuf,
    named: PathBuf,
    /// A snapshot has failed at `named`, which no backup named itself.
    is_narrowed: bool,
    /// It is about the region as a whole.
    pub is_region: bool,
    /// It lies in a folder that may have been emptied on purpose.
    pub may_be_meant: bool,
    /// The newest that has it.
    pub found: Option<&'a Listed>,
    /// The newest that knows it not to be there.
    pub absent: Option<&'a Listed>,
    /// The newest that has a link at it or in the way, and that link.
    pub link: Option<(&'a Listed, PathBuf)>,
    /// The newest that failed to give it.
    pub miss: Option<Miss<'a>>,
    /// How many of the snapshots are asked.
    reach: usize,
}

/// The regions that make up `wanted` in `snapshots`, or everything if that is empty.
pub fn regions(
    snapshots: &[&Listed],
    wanted: &[PathBuf],
    trees: &mut TreeReader<'_>,
) -> Result<Regions> {
    let (mut seen, mut named) = (BTreeSet::new(), BTreeSet::new());
    for snapshot in snapshots.iter().filter_map(|it| it.snapshot.as_ref()) {
        for source in snapshot.sources().filter(|it| seen.insert(it.clone())) {
            named.extend(cursor::spellings(snapshot.tree, &source, trees)?);
        }
        let skipped = snapshot.missing.iter().filter(|it| it.cause == Cause::Skipped);
        named.extend(skipped.map(|it| PathBuf::from(&it.name)));
    }
    let mut regions = Regions::new();
    if wanted.is_empty() {
        regions.extend(named.iter().map(|it| (it.clone(), it.clone())));
    }
    for wanted in wanted {
        if let Some(around) = named.iter().rfind(|it| wanted.starts_with(it)) {
            regions.insert(wanted.clone(), around.clone());
        }
        let inside = named.iter().filter(|it| it.starts_with(wanted));
        regions.extend(inside.map(|it| (it.clone(), it.clone())));
    }
    Ok(regions)
}

/// Asks one device's `snapshots`, which come newest first with the partial ones last.
pub fn ask<'a>(
    snapshots: &[&'a Listed],
    regions: &'a Regions,
    trees: &mut TreeReader<'_>,
) -> Result<Vec<Answer<'a>>> {
    let whole_region = |(region, named): (&'a PathBuf, &PathBuf)| Answer {
        named: named.clone(),
        is_region: true,
        ..Answer::new(region, region.clone())
    };
    let mut open: Vec<Answer<'a>> = regions.iter().map(whole_region).collect();
    let mut answers = Vec::new();
    for (at, &listed) in snapshots.iter().enumerate() {
        let Some(mut witness) = Witness::of(listed) else { continue };
        let first_new = answers.len();
        for answer in open.iter_mut().filter(|it| at < it.reach && it.may_learn_from(listed)) {
            let sight = witness.look(&answer.path, &answer.named, trees)?;
            answer.learn(sight, snapshots, at, trees)?;
        }
        answers.extend(open.extract_if(.., |it| it.found.is_some()));
        if answers.len() == first_new {
            continue;
        }
        let gaps = gaps::of(listed.readable()?, trees)?;
        for outer in &answers[first_new..] {
            let inside = gaps.iter().filter(|gap| gap.path.starts_with(&outer.path));
            let lost = witness.losses(&outer.path, trees)?.into_iter().map(|path| (path, None));
            for (path, gap) in inside.map(|gap| (gap.path.clone(), Some(gap.clone()))).chain(lost) {
                // A region inside this one is asked about by itself.
                if path.ancestors().find(|it| regions.contains_key(*it)) == Some(outer.region) {
                    open.push(outer.inner(path, Miss { listed, gap }));
                }
            }
        }
        open.sort_by(|a, b| a.path.cmp(&b.path));
    }
    answers.append(&mut open);
    answers.sort_by(|a, b| a.path.cmp(&b.path));
    Ok(answers)
}

impl Miss<'_> {
    /// Whether the user may have wanted it so.
    pub fn may_be_meant(&self) -> bool {
        self.gap.as_ref().is_some_and(|gap| gap.cause.may_be_meant())
    }
}

impl<'a> Answer<'a> {
    fn new(region: &'a Path, path: PathBuf) -> Self {
        Self {
            region,
            named: path.clone(),
            path,
            is_narrowed: false,
            is_region: false,
            may_be_meant: false,
            found: None,
            absent: None,
            link: None,
            miss: None,
            reach: usize::MAX,
        }
    }

    fn inner(&self, path: PathBuf, miss: Miss<'a>) -> Self {
        let may_be_meant = self.may_be_meant || miss.may_be_meant();
        Self { may_be_meant, miss: Some(miss), ..Self::new(self.region, path) }
    }

    /// The snapshot whose word holds.
    pub fn decider(&self) -> Option<&'a Listed> {
        self.found.or(self.link.as_ref().map(|(listed, _)| *listed)).or(self.absent)
    }

    fn may_learn_from(&self, listed: &Listed) -> bool {
        // The count tells a folder that could not be read from one that was emptied.
        let mark = |it: &Listed| {
            it.snapshot.as_ref().and_then(|it| Some((it.gaps_mark?, it.summary.left_out)))
        };
        // A file that stays unreadable gives thousands of snapshots the same gaps.
        let has_the_same_gap = self.miss.as_ref().is_some_and(|miss| {
            miss.gap.is_some() && mark(listed).is_some() && mark(listed) == mark(miss.listed)
        });
        let is_doubtful = |cause| cause == Cause::Doubtful;
        let is_as_doubtful = self.miss.as_ref().and_then(|it| it.gap.as_ref()).is_some_and(|gap| {
            let mut missing = listed.snapshot.iter().flat_map(|it| &it.missing);
            is_doubtful(gap.cause) && missing.any(|it| is_doubtful(it.cause) && gap.path == it.name)
        });
        !has_the_same_gap
            && !is_as_doubtful
            && self.absent.is_none_or(|it| listed.is_partial() && listed.rank > it.rank)
    }

    fn learn(
        &mut self,
        sight: Sight,
        snapshots: &[&'a Listed],
        at: usize,
        trees: &mut TreeReader<'_>,
    ) -> Result<()> {
        let listed = snapshots[at];
        match sight {
            Sight::Unknown => {}
            Sight::There => self.found = Some(listed),
            Sight::Absent => self.absent = Some(listed),
            Sight::Lost => {
                self.narrow_to(self.path.clone());
                self.miss = self.miss.take().or(Some(Miss { listed, gap: None }));
            }
            Sight::Gap(gap) => {
                self.narrow_to(gap.path.clone());
                if self.miss.is_none() && !is_no_longer_wanted(&gap, listed, &snapshots[..at]) {
                    self.miss = Some(Miss { listed, gap: Some(gap) });
                }
            }
            Sight::Link(Detour { link, .. }) if !self.is_region => {
                self.found = (link == self.path).then_some(listed);
            }
            // No backup was asked to go through it.
            Sight::Link(Detour { link, .. })
                if self.is_narrowed || !is_within(&self.named, &link) =>
            {
                if is_within(&link, &self.named) {
                    self.reach = 0;
                    self.link = Some((listed, link));
                }
            }
            Sight::Link(_) if self.link.is_some() => {}
            Sight::Link(detour) => {
                self.reach = self.reach_behind(&detour, snapshots, trees)?;
                self.link = Some((listed, detour.link));
            }
        }
        Ok(())
    }

    /// Earlier snapshots are asked for what a later one failed to give, as if a backup had named it.
    /// So one file comes from the same snapshot whether it is restored alone or with its folder.
    fn narrow_to(&mut self, failed: PathBuf) {
        if !is_within(&self.named, &failed) {
            self.named = failed;
            self.is_narrowed = true;
            self.reach = usize::MAX;
        }
    }

    /// How many snapshots may have been made through a link after the last of where it leads.
    fn reach_behind(
        &self,
        detour: &Detour,
        snapshots: &[&Listed],
        trees: &mut TreeReader<'_>,
    ) -> Result<usize> {
        let mut names = names_in(&detour.onward);
        let below_named = names_in(&self.path).len() - names_in(&self.named).len();
        names.truncate(names.len() - below_named);
        let target = path_of(&names);
        for (at, listed) in snapshots.iter().enumerate() {
            let Some(mut witness) = Witness::of(listed) else { continue };
            if matches!(witness.look(&target, &target, trees)?, Sight::There) {
                return Ok(at + 1);
            }
        }
        Ok(snapshots.len())
    }
}

/// Whether a folder that `listed` skipped has been taken off the schedule since.
fn is_no_longer_wanted(gap: &Gap, listed: &Listed, newer: &[&Listed]) -> bool {
    let sources = || listed.snapshot.iter().flat_map(|it| it.sources());
    let mut newer = newer.iter().filter_map(|it| it.snapshot.as_ref());
    gap.cause == Cause::Skipped && newer.any(|it| sources().all(|path| it.covers(&path)))
}
