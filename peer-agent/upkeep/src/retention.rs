//! Which snapshots go when rules say which to keep.

mod rules;

use std::collections::{BTreeMap, BTreeSet, HashMap};

pub use self::rules::{Candidate, Rules};
use anyhow::Result;
use jiff::Zoned;
use porch_core::ids::ObjectName;
use porch_repo::{
    choice,
    time::Time,
    vault::{
        Vault,
        reader::TreeReader,
        snapshot::{self, CLOCK_SLACK_SECONDS, Listed, Standing},
    },
};

/// What the rules come to.
#[derive(Default)]
pub struct Verdict {
    pub doomed: BTreeSet<ObjectName>,
    /// Those that no rule keeps, each with something that it is the last to have.
    pub spared: BTreeMap<ObjectName, String>,
}

/// Applies `rules` to the snapshots that are `chosen`: to each device's of each set of paths, and to
/// those made by hand apart from the scheduled. Partial snapshots are neither counted nor judged.
pub fn apply(
    vault: &Vault,
    all: &[Listed],
    rules: &Rules,
    chosen: impl Fn(&Listed) -> bool,
) -> Result<Verdict> {
    rules.check()?;
    let index = snapshot::index_for(vault, all)?;
    judge(
        all,
        rules,
        chosen,
        &vault.surroundings.now().timestamp().to_zoned(vault.surroundings.zone()),
        &mut TreeReader::new(vault, &index),
    )
}

fn judge(
    all: &[Listed],
    rules: &Rules,
    chosen: impl Fn(&Listed) -> bool,
    now: &Zoned,
    trees: &mut TreeReader<'_>,
) -> Result<Verdict> {
    let (mut groups, mut standings) = (BTreeMap::<_, Vec<&Listed>>::new(), HashMap::new());
    let whole = all.iter().filter(|it| !it.is_partial());
    for (listed, snapshot) in whole.filter_map(|it| Some((it, it.snapshot.as_ref()?))) {
        standings.insert(listed.id(), listed.standing(trees)?);
        if chosen(listed) {
            let group = (listed.maker(), &snapshot.paths, snapshot.is_scheduled);
            groups.entry(group).or_default().push(listed);
        }
    }
    let standing =
        |listed: &Listed| standings.get(&listed.id()).copied().unwrap_or(Standing::Incomplete);
    let is_safe = |listed: &Listed| standing(listed) == Standing::Safe;
    let horizon = Time::from(now.timestamp()).plus(CLOCK_SLACK_SECONDS);
    let mut verdict = Verdict::default();
    for group in groups.values_mut() {
        group.sort_by_key(|listed| listed.rank);
        let dated = truly_dated(group, horizon).map(|it| Candidate {
            id: it.id(),
            time: it.time(),
            standing: standing(it),
        });
        verdict.doomed.extend(rules.doomed(dated.collect(), now.time_zone()));
        for newest in group.last().into_iter().chain(group.iter().rfind(|it| is_safe(it))) {
            verdict.doomed.remove(&newest.id());
        }
    }
    for pinned in all.iter().filter(|it| it.label.is_pinned) {
        verdict.doomed.remove(&pinned.id());
    }
    for held in all.iter().filter(|it| it.state.is_held).map(Listed::id) {
        if verdict.doomed.remove(&held) {
            verdict.spared.insert(held, "the files that were deleted or scrambled after it".into());
        }
    }
    if !verdict.doomed.is_empty() {
        // What `latest` gives stays, and so does what it would give after a fire.
        let needed = [choice::needed(all, |_| true, trees)?, choice::needed(all, is_safe, trees)?];
        for (id, what) in needed.into_iter().flatten() {
            if verdict.doomed.remove(&id) {
                verdict.spared.insert(id, what);
            }
        }
    }
    Ok(verdict)
}

/// Those of a group, given in the order of their making, that rules can judge. One that is dated in the
/// future, or before an earlier one, was made on a wrong clock, and may be newer than it looks.
fn truly_dated<'a>(group: &[&'a Listed], horizon: Time) -> impl Iterator<Item = &'a Listed> {
    let mut latest = Time(i64::MIN, 0);
    group.iter().copied().filter(move |listed| {
        let is_true = (latest..=horizon).contains(&listed.time());
        if is_true && listed.time() <= listed.stored().plus(CLOCK_SLACK_SECONDS) {
            latest = listed.time();
        }
        is_true
    })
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
