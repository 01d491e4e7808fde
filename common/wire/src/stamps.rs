//! Sets of objects. An object's stamp is its number: it is in every manifest, so it outlasts a fire.

use std::ops::Deref;

use porch_core::ids::Stamp;
use serde::{Deserialize, Serialize};

/// Stamps in order, none twice. Each is written as its distance from the one before.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<u64>", into = "Vec<u64>")]
pub struct Stamps(Vec<Stamp>);

impl Stamps {
    /// Whether this one is among them.
    pub fn has(&self, stamp: Stamp) -> bool {
        self.0.binary_search(&stamp).is_ok()
    }

    /// Whether any of `others` is.
    pub fn has_any(&self, others: &[Stamp]) -> bool {
        others.iter().any(|stamp| self.has(*stamp))
    }

    /// These and `others`.
    pub fn with(&self, others: &[Stamp]) -> Self {
        self.iter().chain(others).copied().collect()
    }

    /// These, but for `others`.
    pub fn without(&self, others: &Self) -> Self {
        let mut others = others.iter().peekable();
        let stays = |stamp: &Stamp| {
            while others.next_if(|other| *other < stamp).is_some() {}
            others.peek() != Some(&stamp)
        };
        Self(self.iter().copied().filter(stays).collect())
    }
}

impl Deref for Stamps {
    type Target = [Stamp];

    fn deref(&self) -> &[Stamp] {
        &self.0
    }
}

impl FromIterator<Stamp> for Stamps {
    fn from_iter<T: IntoIterator<Item = Stamp>>(stamps: T) -> Self {
        let mut stamps = Vec::from_iter(stamps);
        // This sort merges runs that are in order already.
        stamps.sort();
        stamps.dedup();
        Self(stamps)
    }
}

impl From<Vec<u64>> for Stamps {
    fn from(distances: Vec<u64>) -> Self {
        let step = |last: &mut u64, distance: u64| {
            *last = last.saturating_add(distance);
            Some(Stamp(*last))
        };
        distances.into_iter().scan(0, step).collect()
    }
}

impl From<Stamps> for Vec<u64> {
    fn from(stamps: Stamps) -> Self {
        let step = |last: &mut u64, stamp: &Stamp| Some(stamp.0 - std::mem::replace(last, stamp.0));
        stamps.iter().scan(0, step).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(numbers: &[u64]) -> Stamps {
        numbers.iter().copied().map(Stamp).collect()
    }

    #[test]
    fn sets_join_and_part_and_survive_any_distances() {
        let (odd, low) = (of(&[5, 1, 3, 3]), of(&[0, 1, 2, 3]));
        assert_eq!((odd.with(&low), odd.without(&low)), (of(&[0, 1, 2, 3, 5]), of(&[5])));
        assert_eq!(Vec::from(odd.clone()), [1, 2, 2]);
        assert_eq!(Stamps::from(vec![1, 0, 2, 2]), odd);
        assert_eq!(Stamps::from(vec![u64::MAX, 7]), of(&[u64::MAX]));
    }
}
