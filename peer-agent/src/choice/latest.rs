//! The newest state of some paths, from as many snapshots as that takes.

use std::path::PathBuf;

use anyhow::{Result, bail};
use porch_core::ids::ObjectName;

use super::{
    Choice,
    layers::{self, Layer, Stack, shared},
};
use crate::{
    output::shown,
    vault::{
        gaps::{self, Gap},
        reader::{TreeReader, is_within},
        short,
        snapshot::{Listed, Standing},
        tree::{Cause, Tree},
        view::View,
    },
};

/// Joins what `candidates`, newest first, have of `wanted`; of everything, if that is empty.
pub fn compose(
    all: &[Listed],
    candidates: &[&Listed],
    wanted: &[PathBuf],
    trees: &mut TreeReader<'_>,
) -> Result<Choice> {
    let everything = [PathBuf::from("/")];
    let wanted = if wanted.is_empty() { &everything[..] } else { wanted };
    let Stack { mut taken, rivals, misdated, unfinished } = layers::stack(candidates, wanted);
    let newest = taken.first().map(|layer| layer.listed);
    let mut choice = Choice::new(View::of(ObjectName::default()), trees.make(Tree::default()));
    choice.remarks.extend(check_records(candidates, newest, trees)?);
    for (rival, winner) in rivals {
        choice.remarks.push(format!(
            "note: {} is taken from {}, snapshot {}; that leaves the one from {}, snapshot {}, which --host or its id chooses",
            shown(&rival.path), winner.maker_among(all), winner.title(), rival.listed.maker_among(all), rival.listed.title()
        ));
    }
    for (earlier, winner) in misdated {
        choice.remarks.push(format!(
            "note: a clock was wrong: snapshot {} is taken, since it was made after {}",
            winner.title(),
            earlier.title()
        ));
    }
    if let Some(partial) = unfinished {
        choice.remarks.push(format!(
            "note: a later backup did not finish; its id chooses what it saved, in snapshot {}",
            partial.title()
        ));
    }
    fill_gaps(&mut choice, &mut taken, candidates, wanted, trees)?;
    taken.sort_by_key(|layer| (layer.path.components().count(), layer.listed.rank));
    let mut used: Vec<&Listed> = taken.iter().map(|layer| layer.listed).collect();
    used.sort_by_key(|listed| listed.rank);
    used.dedup_by_key(|listed| listed.rank);
    for &listed in &used {
        choice.note_unlisted_gaps(listed, all);
        choice.note_if_partial(listed);
        if listed.standing(trees)? == Standing::Incomplete {
            let is_alike = |other: &&Listed| {
                let mut own = taken.iter().filter(|layer| layer.listed.id() == listed.id());
                other
                    .snapshot
                    .as_ref()
                    .is_some_and(|other| own.any(|layer| other.touches(&layer.path)))
            };
            let earlier: Vec<_> = after(candidates, listed).filter(is_alike).collect();
            choice.remarks.push(format!("warning: {}", incomplete(listed, &earlier, trees)?));
        }
    }
    if used.len() > 1 {
        choice.view.layers =
            taken.iter().map(|layer| (layer.listed.id(), layer.path.clone())).collect();
    }
    if let Some(newest) = used.last() {
        choice.view.newest = newest.id();
        choice.root = choice.view.root(all, trees)?;
    }
    Ok(choice)
}

/// Fails if a snapshot whose record is lost is newer than `newest`, since it may be the one that is
/// meant. Remarks on an older one.
pub fn check_records(
    candidates: &[&Listed],
    newest: Option<&Listed>,
    trees: &mut TreeReader<'_>,
) -> Result<Option<String>> {
    let Some(lost) = candidates.iter().find(|it| it.snapshot.is_none()) else { return Ok(None) };
    if newest.is_none_or(|newest| lost.believed >= newest.believed) {
        bail!(incomplete(lost, candidates, trees)?);
    }
    Ok(Some(format!(
        "warning: the record of snapshot {} is lost, so nothing is taken from it",
        lost.title()
    )))
}

fn incomplete(listed: &Listed, others: &[&Listed], trees: &mut TreeReader<'_>) -> Result<String> {
    let mut instead = "no earlier one is whole".to_owned();
    for other in others {
        if !other.is_partial() && other.standing(trees)? != Standing::Incomplete {
            instead = format!("the newest whole one is {}", other.title());
            break;
        }
    }
    Ok(format!("the latest snapshot, {}, is incomplete; {instead}", short(listed.id())))
}

fn after<'a>(candidates: &[&'a Listed], listed: &Listed) -> impl Iterator<Item = &'a Listed> {
    candidates.iter().copied().skip_while(move |it| it.id() != listed.id()).skip(1)
}

/// Adds a layer for each gap from the last snapshot that has it, and so on for the gaps of those.
fn fill_gaps<'a>(
    choice: &mut Choice,
    taken: &mut Vec<Layer<'a>>,
    candidates: &[&'a Listed],
    wanted: &[PathBuf],
    trees: &mut TreeReader<'_>,
) -> Result<()> {
    // Newest first, so that each snapshot has all its layers by its turn.
    for (at, &listed) in candidates.iter().enumerate() {
        let is_own = |layer: &&Layer<'_>| layer.listed.id() == listed.id();
        let own: Vec<PathBuf> =
            taken.iter().filter(is_own).map(|layer| layer.path.clone()).collect();
        let Some(snapshot) = listed.snapshot.as_ref().filter(|_| !own.is_empty()) else { continue };
        let mut gaps = Vec::new();
        for gap in gaps::of(snapshot, trees)? {
            let paths = if gap.cause == Cause::Skipped { wanted } else { &own };
            let parts = paths.iter().filter_map(|path| shared(path, &gap.path));
            gaps.extend(parts.map(|path| Gap { path, ..gap.clone() }));
        }
        // A gap that a newer snapshot has closed is none.
        gaps.retain(|gap| {
            let around = taken.iter().filter(|layer| is_within(&gap.path, &layer.path));
            let nearest =
                around.max_by_key(|layer| (layer.path.components().count(), layer.listed.rank));
            nearest
                .is_none_or(|layer| candidates[..at].iter().all(|it| it.id() != layer.listed.id()))
        });
        gaps.dedup_by(|a, b| a.path == b.path);
        let earlier: Vec<_> = after(candidates, listed)
            .filter(|it| it.is_by(listed.maker()) && !it.is_partial())
            .collect();
        for (gap, last) in gaps.iter().zip(gaps::last_with(&gaps, &earlier, trees)?) {
            let donor = last.filter(|_| !gap.cause.may_be_meant());
            choice.lack(listed, gap, last, donor.is_some());
            if let Some(donor) = donor {
                taken.retain(|it| {
                    !is_within(&it.path, &gap.path)
                        || it.listed.rank > donor.rank && it.listed.id() != listed.id()
                });
                taken.push(Layer { listed: donor, path: gap.path.clone() });
            }
        }
    }
    Ok(())
}
