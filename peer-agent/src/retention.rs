//! Which snapshots go when rules say which to keep.

mod rules;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;
use jiff::Zoned;
use porch_core::ids::ObjectName;

pub use self::rules::{Candidate, Rules};
use crate::{
    output::shown,
    platform::Time,
    vault::{
        Vault, gaps,
        index::Index,
        reader::TreeReader,
        snapshot::{CLOCK_SLACK_SECONDS, Listed, Standing},
    },
};

/// What the rules come to.
#[derive(Default)]
pub struct Verdict {
    pub doomed: BTreeSet<ObjectName>,
    /// Those that no rule keeps, each with something that it is the last to have.
    pub spared: BTreeMap<ObjectName, String>,
}

/// Applies `rules` to each device's snapshots of each set of paths, or only to those of `host`.
/// Partial snapshots are neither counted nor judged.
pub fn apply(vault: &Vault, all: &[Listed], rules: &Rules, host: Option<&str>) -> Result<Verdict> {
    let has_gaps = |it: &Listed| it.snapshot.as_ref().is_some_and(|it| it.gaps_mark.is_some());
    let needs_trees = all.iter().any(|listed| listed.is_in_doubt() || has_gaps(listed));
    let index = if needs_trees { Index::load(vault)? } else { Index::default() };
    judge(all, rules, host, &Zoned::now(), &mut TreeReader::new(vault, &index))
}

fn judge(
    all: &[Listed],
    rules: &Rules,
    host: Option<&str>,
    now: &Zoned,
    trees: &mut TreeReader<'_>,
) -> Result<Verdict> {
    rules.check()?;
    let (mut groups, mut standings) = (BTreeMap::<_, Vec<&Listed>>::new(), HashMap::new());
    let whole = all.iter().filter(|it| !it.is_partial());
    for (listed, snapshot) in whole.filter_map(|it| Some((it, it.snapshot.as_ref()?))) {
        standings.insert(listed.id(), listed.standing(trees)?);
        groups.entry((listed.maker(), &snapshot.paths)).or_default().push(listed);
    }
    let standing =
        |listed: &Listed| standings.get(&listed.id()).copied().unwrap_or(Standing::Incomplete);
    let horizon = Time::from(now.timestamp()).plus(CLOCK_SLACK_SECONDS);
    let (mut verdict, mut newest) = (Verdict::default(), Vec::<&Listed>::new());
    for group in groups.values_mut() {
        group.sort_by_key(|listed| listed.rank);
        if host.is_none_or(|host| group.iter().all(|it| it.is_from(host))) {
            let dated = truly_dated(group, horizon).map(|it| Candidate {
                id: it.id(),
                time: it.time(),
                standing: standing(it),
            });
            verdict.doomed.extend(rules.doomed(dated.collect(), now.time_zone()));
        }
        newest.extend(group.last());
        newest.extend(group.iter().rfind(|it| standing(it) == Standing::Safe));
    }
    for listed in &newest {
        verdict.doomed.remove(&listed.id());
    }
    spare(all, newest, &standing, &mut verdict, trees)?;
    Ok(verdict)
}

/// Those of a group, given in the order of their making, that rules can judge. One that is dated in the
/// future, or before an earlier one, was made on a wrong clock, and may be newer than it looks.
fn truly_dated<'a>(group: &[&'a Listed], horizon: Time) -> impl Iterator<Item = &'a Listed> {
    let mut latest = Time(i64::MIN, 0);
    group.iter().copied().filter(move |listed| {
        let is_true = (latest..=horizon).contains(&listed.time());
        let stored = Time(listed.state.stored.try_into().unwrap_or(i64::MAX), 0);
        if is_true && listed.time() <= stored.plus(CLOCK_SLACK_SECONDS) {
            latest = listed.time();
        }
        is_true
    })
}

/// Keeps, for each gap of the `open` snapshots, the last one that has it and the last safe one that
/// does, and so on for the gaps of those.
fn spare<'a>(
    all: &'a [Listed],
    mut open: Vec<&'a Listed>,
    standing: &dyn Fn(&Listed) -> Standing,
    verdict: &mut Verdict,
    trees: &mut TreeReader<'_>,
) -> Result<()> {
    let mut seen = BTreeSet::new();
    while let Some(listed) = open.pop() {
        if !seen.insert(listed.id()) {
            continue;
        }
        let gaps = gaps::of(listed.readable()?, trees)?;
        let mut earlier = gaps::before(all, listed);
        earlier.retain(|it| standing(it) != Standing::Incomplete);
        let safe: Vec<_> =
            earlier.iter().copied().filter(|it| standing(it) == Standing::Safe).collect();
        for earlier in [earlier, safe] {
            let lasts = gaps::last_with(&gaps, &earlier, trees)?;
            let named = gaps.iter().map(|gap| shown(&gap.path)).zip(lasts);
            let fuller =
                gaps::unlisted(listed).and_then(|_| gaps::last_with_fewer(listed, &earlier));
            for (what, last) in named.chain([("some files".to_owned(), fuller)]) {
                let Some(last) = last else { continue };
                if verdict.doomed.remove(&last.id()) {
                    verdict.spared.insert(last.id(), what);
                }
                open.push(last);
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_rule_judges_a_snapshot_from_a_wrong_clock() {
        let days = [10, 0, 11, 200, 12].into_iter().zip(0..);
        let all: Vec<_> =
            days.map(|(day, number)| Listed::sample(number, day * 86_400, &[])).collect();
        let group: Vec<_> = all.iter().collect();
        let judged = truly_dated(&group, Time(100 * 86_400, 0));
        assert_eq!(judged.map(|it| it.rank).collect::<Vec<_>>(), [0, 2, 4]);
    }
}
