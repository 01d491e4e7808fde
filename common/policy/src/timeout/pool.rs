//! The absences of all nodes together.

use super::CEILING_HOURS;
use crate::history::History;

/// What a circle's histories say about absences in general.
#[derive(Debug, Default, Clone)]
pub struct Pool {
    /// Absences that ended in a return.
    pub(super) returned: Tail,
    /// Those that ended in the last week.
    pub(super) returned_last_week: Tail,
    /// Nodes written off and not seen since.
    pub(super) departed: u32,
}

impl Pool {
    /// Pools the histories of nodes of one kind: the homes of a circle, or a home's devices.
    pub fn of<'a>(histories: impl Iterator<Item = &'a History>) -> Pool {
        let histories: Vec<&History> = histories.collect();
        let nodes = || histories.iter();
        Pool {
            returned: Tail::of(nodes().flat_map(|node| node.absences())),
            returned_last_week: Tail::of(nodes().flat_map(|node| node.absences_last_week())),
            departed: nodes().map(|node| u32::from(node.is_written_off())).sum(),
        }
    }

    /// The share of absences that ended in a return, of those that ended or were written off.
    pub fn return_rate(&self) -> Option<f64> {
        let (returned, departed) = (f64::from(self.returned.total()), f64::from(self.departed));
        (returned + departed > 0.0).then(|| returned / (returned + departed))
    }
}

/// For each number of hours up to the ceiling, how many absences were longer.
#[derive(Debug, Clone)]
pub(super) struct Tail([u32; CEILING_HOURS as usize + 1]);

impl Tail {
    pub(super) fn of(absences: impl Iterator<Item = u32>) -> Self {
        let mut longer = Self::default().0;
        for hours in absences {
            longer[hours.saturating_sub(1).min(CEILING_HOURS) as usize] += 1;
        }
        for hours in (0..CEILING_HOURS as usize).rev() {
            longer[hours] += longer[hours + 1];
        }
        Self(longer)
    }

    pub(super) fn longer_than(&self, hours: u32) -> u32 {
        self.0[hours.min(CEILING_HOURS) as usize]
    }

    pub(super) fn total(&self) -> u32 {
        self.longer_than(0)
    }
}

impl Default for Tail {
    fn default() -> Self {
        Self([0; CEILING_HOURS as usize + 1])
    }
}
