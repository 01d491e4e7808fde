//! The newest state of some paths, from as many snapshots and devices as that takes.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::ids::ObjectName;

use super::{
    Choice, Contest, Origin,
    inquiry::{self, Answer},
};
use crate::{
    report::shown,
    spelling,
    vault::{
        BlobId, gaps, is_damage,
        reader::TreeReader,
        short,
        snapshot::{self, Listed, Standing},
        tree::{Cause, Node, Tree},
        view::View,
    },
};

/// The snapshots to take from.
#[derive(Clone, Copy)]
pub struct Candidates<'a> {
    /// Newest first, with the partial ones last.
    pub snapshots: &'a [&'a Listed],
    /// A snapshot of each device that is to win over a newer one, the foremost first.
    pub preferred: &'a [ObjectName],
}

/// Joins what `candidates` have of `wanted`; of everything, if that is empty.
pub fn compose(
    all: &[Listed],
    candidates: Candidates<'_>,
    wanted: &[PathBuf],
    trees: &mut TreeReader<'_>,
) -> Result<Choice> {
    let snapshots = candidates.snapshots;
    let regions = inquiry::regions(snapshots, wanted, trees)?;
    let devices = by_device(snapshots);
    let mut answers = Vec::new();
    for (device, own) in devices.iter().enumerate() {
        answers.extend(inquiry::ask(own, &regions, trees)?.into_iter().map(|it| (device, it)));
    }
    let mut choice = Choice::new(View::of(ObjectName::default()), trees.make(Tree::default()));
    let winners = decide(all, candidates, &devices, &answers, &mut choice.contests);
    let is_old = |contest: &Contest, other: &Origin| {
        let [new, old] = [&contest.taken, other].map(|it| snapshot::by_name(all, it.snapshot).ok());
        new.zip(old).is_some_and(|(new, old)| {
            candidates.preferred.is_empty() && new.is_newcomer_beside(old, all)
        })
    };
    let mut hidden = Vec::new();
    for contest in &choice.contests {
        let old = contest.others.iter().find(|it| is_old(contest, it));
        choice
            .remarks
            .push(old.map_or_else(|| contest.remark(), |old| contest.remark_on_joining(old)));
        hidden.extend(old.map(|it| (it.snapshot, contest.place.clone())));
    }
    answers.retain(|(device, answer)| winners.get(answer.region) == Some(device));
    answers.sort_by(|a, b| a.1.path.cmp(&b.1.path));

    let layers = layers(answers.iter().map(|(_, answer)| answer), trees)?;
    let mut used: Vec<&Listed> = layers.iter().map(|(listed, _)| *listed).collect();
    used.sort_by_key(|listed| listed.rank);
    used.dedup_by_key(|listed| listed.rank);
    if let Some(lost) = snapshots.iter().find(|it| it.snapshot.is_none()) {
        choice.note_lost_record(lost, used.last().copied(), snapshots, trees)?;
    }
    let mut told = HashSet::new();
    for (device, answer) in &answers {
        let remarks = choice.note(answer, &devices[*device], &used, trees)?;
        choice.remarks.extend(remarks.into_iter().filter(|it| told.insert(it.clone())));
    }
    for &listed in &used {
        choice.note_unlisted_gaps(listed, all);
        choice.note_if_partial(listed);
    }
    // All of one snapshot would also bring what a newer one knows to be gone.
    let is_any_gone = answers.iter().any(|(_, it)| it.is_region && it.absent.is_some());
    if used.len() > 1 || is_any_gone || !hidden.is_empty() {
        choice.view.layers = layers.iter().map(|(it, path)| (it.id(), path.into())).collect();
    }
    if let Some(newest) = used.last() {
        choice.view.newest = newest.id();
        choice.root = choice.view.root(all, trees)?;
    }
    for (old, place) in hidden {
        let old_root = snapshot::by_name(all, old)?.readable()?.tree;
        let lacking = lacking([old_root, choice.root], place, trees)?;
        choice.view.layers.extend(lacking.into_iter().map(|path| (old, path)));
        if used.is_empty() {
            choice.view.newest = old;
        }
        choice.root = choice.view.root(all, trees)?;
    }
    Ok(choice)
}

/// The outermost paths at or under `place` that the first root has, and the second has not.
fn lacking(roots: [BlobId; 2], place: PathBuf, trees: &mut TreeReader<'_>) -> Result<Vec<PathBuf>> {
    let [old, new] = roots.map(|root| trees.find(root, &place));
    let (mut lacking, mut open) = (Vec::new(), Vec::new());
    // What is lost of either is told of when that device's own files are asked for.
    open.extend(old.ok().flatten().zip(new.ok()).map(|(old, new)| (place, old, new)));
    while let Some((path, old, new)) = open.pop() {
        let Some(new) = new else {
            lacking.push(path);
            continue;
        };
        if new.subtree.is_none() || new.subtree == old.subtree {
            continue;
        }
        match trees.children(&old).and_then(|old| Ok((old, trees.children(&new)?))) {
            Err(error) if is_damage(&error) => {}
            both => {
                let (old, new) = both?;
                let pair =
                    |it: Node| (spelling::child(&path, &it.name), new.get(&it.name).cloned(), it);
                open.extend(
                    old.nodes.into_iter().map(pair).map(|(path, new, old)| (path, old, new)),
                );
            }
        }
    }
    Ok(lacking)
}

/// The snapshots that each device's newest state comes from, or that have the last of a folder that
/// was emptied. Each comes with something that it is needed for.
pub fn needed(
    snapshots: &[&Listed],
    trees: &mut TreeReader<'_>,
) -> Result<BTreeMap<ObjectName, String>> {
    let regions = inquiry::regions(snapshots, &[], trees)?;
    let mut needed = BTreeMap::new();
    for own in by_device(snapshots) {
        for answer in inquiry::ask(&own, &regions, trees)? {
            let Some(mut listed) = answer.decider() else { continue };
            if answer.found.is_some() || answer.is_region {
                needed.entry(listed.id()).or_insert_with(|| shown(&answer.path));
            }
            while let Some(fuller) = gaps::last_with_fewer(listed, after(&own, listed)) {
                needed.entry(fuller.id()).or_insert_with(|| "some files".into());
                listed = fuller;
            }
        }
    }
    Ok(needed)
}

/// Each device's snapshots. One that names no key goes with the newest device of its name.
fn by_device<'a>(snapshots: &[&'a Listed]) -> Vec<Vec<&'a Listed>> {
    let readable = snapshots.iter().copied().filter(|it| it.snapshot.is_some());
    let (keyed, others): (Vec<_>, Vec<_>) = readable.clone().partition(|it| it.maker().1.is_some());
    let mut makers = Vec::new();
    for listed in keyed.into_iter().chain(others) {
        if !makers.iter().any(|maker| listed.is_by(*maker)) {
            makers.push(listed.maker());
        }
    }
    let mut devices = vec![Vec::new(); makers.len()];
    for listed in readable {
        if let Some(device) = makers.iter().position(|maker| listed.is_by(*maker)) {
            devices[device].push(listed);
        }
    }
    devices
}

/// For each region, the device whose word is the newest. Those that lose with something to give
/// go to `contests`.
fn decide<'a>(
    all: &[Listed],
    candidates: Candidates<'_>,
    devices: &[Vec<&Listed>],
    answers: &[(usize, Answer<'a>)],
    contests: &mut Vec<Contest>,
) -> HashMap<&'a Path, usize> {
    let places: HashMap<_, _> = candidates.snapshots.iter().map(|it| it.id()).zip(0..).collect();
    let preference = |device: usize| {
        let is_own = |id: &ObjectName| devices[device].iter().any(|it| it.id() == *id);
        candidates.preferred.iter().position(is_own).unwrap_or(usize::MAX)
    };
    let mut claims = BTreeMap::<&Path, Vec<_>>::new();
    for (device, answer) in answers.iter().filter(|(_, it)| it.is_region) {
        let decider = answer.decider();
        if let Some(listed) = decider.or(answer.miss.as_ref().map(|miss| miss.listed)) {
            let order = (decider.is_none(), preference(*device), places.get(&listed.id()));
            claims.entry(answer.region).or_default().push((order, *device, listed, answer));
        }
    }
    let mut winners = HashMap::new();
    let mut told: Vec<(&Path, usize, usize)> = Vec::new();
    for (region, mut claims) in claims {
        claims.sort_by_key(|(order, ..)| *order);
        let Some((&(_, winner, taken, _), losers)) = claims.split_first() else { continue };
        winners.insert(region, winner);
        let mut others = Vec::new();
        for &(_, loser, listed, _) in losers.iter().filter(|(.., it)| it.found.is_some()) {
            let is_told = |(outer, a, b): &(&Path, usize, usize)| {
                region.starts_with(outer) && (*a, *b) == (winner, loser)
            };
            if !told.iter().any(is_told) {
                told.push((region, winner, loser));
                others.push(Origin::of(listed, all));
            }
        }
        if !others.is_empty() {
            contests.push(Contest::new(region, Origin::of(taken, all), others));
        }
    }
    winners
}

/// What to take from where, the outermost first.
fn layers<'a>(
    answers: impl Iterator<Item = &'a Answer<'a>> + Clone,
    trees: &mut TreeReader<'_>,
) -> Result<Vec<(&'a Listed, &'a Path)>> {
    let taken = answers.clone().filter(|it| !it.may_be_meant);
    let found: HashMap<&Path, &Listed> =
        taken.filter_map(|it| Some((&*it.path, it.found?))).collect();
    let mut layers = Vec::new();
    for answer in answers {
        let link = answer.link.as_ref().filter(|_| answer.found.is_none());
        // A link does not go over an entry of what was found at or around it.
        if let Some((_, link)) = link
            && let Some(outer) = link.ancestors().find_map(|it| found.get(it))
        {
            match trees.find(outer.readable()?.tree, link) {
                Ok(Some(_)) => continue,
                Err(error) if !is_damage(&error) => return Err(error),
                _ => {}
            }
        }
        layers.extend(layer(answer));
    }
    layers.sort_by_key(|(listed, path)| (*path, listed.rank));
    let mut around: Vec<(&Listed, &Path)> = Vec::new();
    layers.retain(|&(listed, path)| {
        while around.pop_if(|(_, outer)| !path.starts_with(outer)).is_some() {}
        let is_new = around.last().is_none_or(|(outer, _)| outer.id() != listed.id());
        around.push((listed, path));
        is_new
    });
    Ok(layers)
}

fn layer<'a>(answer: &'a Answer<'a>) -> Option<(&'a Listed, &'a Path)> {
    if answer.may_be_meant {
        return None;
    }
    if let Some(listed) = answer.found {
        return Some((listed, &answer.path));
    }
    if let Some((listed, link)) = &answer.link {
        return Some((listed, link));
    }
    // What is lost keeps its entry, so that a restore names it.
    let is_skipped = |gap: &gaps::Gap| gap.cause == Cause::Skipped;
    let miss = answer.miss.as_ref().filter(|it| !it.gap.as_ref().is_some_and(is_skipped))?;
    answer.is_region.then_some((miss.listed, &answer.path))
}

/// Those of `snapshots` that follow `listed`.
fn after<'a, 'b>(snapshots: &'b [&'a Listed], listed: &Listed) -> &'b [&'a Listed] {
    let at = snapshots.iter().position(|it| it.id() == listed.id());
    at.map_or(&[], |at| &snapshots[at + 1..])
}

impl Choice {
    /// Notes what `answer`, from the snapshots `own`, lacks. Gives the remarks that others may repeat.
    fn note(
        &mut self,
        answer: &Answer<'_>,
        own: &[&Listed],
        used: &[&Listed],
        trees: &mut TreeReader<'_>,
    ) -> Result<Vec<String>> {
        let mut remarks = Vec::new();
        // What is missing from a folder that is not restored is of no interest.
        let miss = answer.miss.as_ref().filter(|it| it.may_be_meant() == answer.may_be_meant);
        if let Some(miss) = miss {
            if miss.gap.is_none() && self.incomplete.insert(miss.listed.id()) {
                let mut earlier = after(own, miss.listed).to_vec();
                earlier
                    .retain(|it| it.snapshot.as_ref().is_some_and(|it| it.touches(&answer.path)));
                self.remarks.push(incomplete(miss.listed, &earlier, trees)?);
            }
            if miss.gap.is_some() || answer.found.is_some() {
                self.lack(&answer.path, miss, answer.found, !answer.may_be_meant);
            }
        }
        let Some(found) = answer.found.filter(|_| answer.is_region) else { return Ok(remarks) };
        if let Some((listed, link)) = &answer.link {
            remarks.push(format!(
                "note: {} is only a link in snapshot {}; what was backed up through it is taken from snapshot {}",
                shown(link), short(listed.id()), found.title()
            ));
        }
        let mut others = after(own, found).iter().filter(|it| {
            (it.time() > found.time() || it.rank > found.rank)
                && it.snapshot.as_ref().is_some_and(|it| it.touches(&answer.path))
        });
        let is_misdated = |it: &&&Listed| it.rank < found.rank && !it.is_partial();
        if let Some(earlier) = others.clone().find(is_misdated) {
            remarks.push(format!(
                "note: a clock was wrong: snapshot {} is taken, since it was made after {}",
                found.title(),
                earlier.title()
            ));
        }
        let is_used = |listed: &Listed| used.iter().any(|it| it.id() == listed.id());
        let unfinished = others.find(|it| it.is_partial() && it.rank > found.rank);
        if let Some(partial) = unfinished.filter(|it| !found.is_partial() && !is_used(it)) {
            remarks.push(format!(
                "note: a later backup did not finish; its id chooses what it saved, in snapshot {}",
                partial.title()
            ));
        }
        Ok(remarks)
    }

    /// A snapshot whose record is lost may have had anything, so it matters if it is the newest.
    fn note_lost_record(
        &mut self,
        lost: &Listed,
        newest: Option<&Listed>,
        others: &[&Listed],
        trees: &mut TreeReader<'_>,
    ) -> Result<()> {
        let title = lost.title();
        self.remarks.push(format!(
            "warning: the record of snapshot {title} is missing, so nothing is taken from it"
        ));
        if newest.is_none_or(|newest| lost.believed >= newest.believed) {
            self.incomplete.insert(lost.id());
            self.remarks.push(incomplete(lost, others, trees)?);
        }
        Ok(())
    }
}

fn incomplete(listed: &Listed, others: &[&Listed], trees: &mut TreeReader<'_>) -> Result<String> {
    let mut instead = "no earlier one is whole".to_owned();
    for other in others {
        if !other.is_partial() && other.standing(trees)? != Standing::Incomplete {
            instead = format!("the newest whole one is {}", other.title());
            break;
        }
    }
    Ok(format!("warning: snapshot {} is incomplete; {instead}", short(listed.id())))
}
