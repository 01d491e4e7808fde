//! The order in which snapshots were made, even where a clock was wrong.

use std::collections::HashMap;

use super::Listed;
use crate::platform::Time;

/// Clocks in one home may differ by this much before a snapshot's date counts as false.
pub const CLOCK_SLACK_SECONDS: i64 = 86_400;

/// Gives each snapshot its rank and the time that is believed of it.
///
/// Dates decide, except that a snapshot comes after its parent and after those of a lower sequence.
pub fn assign(all: &mut [Listed], now: Time) {
    for listed in &mut *all {
        let stored = Time(listed.state.stored.try_into().unwrap_or(i64::MAX), 0);
        let is_false = listed.time() > stored.max(now).plus(CLOCK_SLACK_SECONDS);
        listed.believed = if is_false { stored } else { listed.time() };
    }
    let believed: HashMap<_, _> = all.iter().map(|listed| (listed.id(), listed.believed)).collect();
    let sequence = |listed: &Listed| listed.snapshot.as_ref().map_or(0, |it| it.sequence);
    all.sort_by_key(sequence);
    let (mut keys, mut floor) = (HashMap::new(), Time(i64::MIN, 0));
    for equals in all.chunk_by(|a, b| sequence(a) == sequence(b)) {
        let before = floor;
        for listed in equals {
            let parent = listed.snapshot.as_ref().and_then(|it| believed.get(&it.parent?)).copied();
            let time = listed.believed.max(before).max(parent.unwrap_or(before));
            let follows_parent = parent == Some(time);
            keys.insert(
                listed.id(),
                (time, sequence(listed), follows_parent, listed.state.stored, listed.time()),
            );
            // Older programs give no sequence, so theirs may have come at any time.
            floor = if sequence(listed) > 0 { floor.max(time) } else { floor };
        }
    }
    all.sort_by_key(|listed| (keys.get(&listed.id()).copied(), listed.id()));
    all.iter_mut().enumerate().for_each(|(rank, listed)| listed.rank = rank);
}

#[cfg(test)]
mod tests {
    use porch_core::ids::ObjectName;

    use super::*;

    const DAY: i64 = 86_400;

    /// Snapshots given as date, sequence and parent, which were stored a day apart from day 100 on.
    fn order(made: &[(i64, u64, Option<u8>)]) -> Vec<u8> {
        let listed = |(&(day, sequence, parent), number): (&(i64, u64, Option<u8>), u8)| {
            let mut listed = Listed::sample(number, (100 + i64::from(number)) * DAY, &[]);
            let snapshot = listed.snapshot.as_mut().unwrap();
            (snapshot.time, snapshot.sequence) = (Time(day * DAY, 0), sequence);
            snapshot.parent = parent.map(|parent| ObjectName([parent; 32]));
            listed
        };
        let mut all: Vec<Listed> = made.iter().zip(0..).map(listed).collect();
        all.reverse();
        assign(&mut all, Time(110 * DAY, 0));
        all.iter().map(|listed| listed.id().0[0]).collect()
    }

    #[test]
    fn sequences_outrank_dates() {
        assert_eq!(
            order(&[(100, 1, None), (0, 2, None), (109, 3, None), (103, 4, None)]),
            [0, 1, 2, 3]
        );
    }

    #[test]
    fn without_sequences_parents_and_the_gateway_correct_the_dates() {
        assert_eq!(
            order(&[(100, 0, None), (0, 0, Some(0)), (9000, 0, None), (103, 0, None)]),
            [0, 1, 2, 3]
        );
        assert_eq!(
            order(&[(100, 1, None), (101, 0, None), (102, 2, None), (103, 0, None)]),
            [0, 1, 2, 3]
        );
    }
}
