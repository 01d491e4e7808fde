//! Forgetting by the rules in the settings, and pruning when that is worth its traffic.

use std::time::Duration;

use anyhow::Result;
use porch_core::ids::{ObjectName, PublicKey};
use porch_repo::{
    prune::{Outcome, Prune, worth},
    vault::{Vault, snapshot},
};
use porch_state::settings::Settings;
use serde::{Deserialize, Serialize};

use crate::retention;

/// Weighing a prune reads every list of files, so it is done once in this many backups, or daily.
const BACKUPS_A_WEIGHING: u32 = 24;
const DAY: Duration = Duration::from_secs(86_400);

/// What is remembered between turns.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tidying {
    /// When a prune was last weighed, in Unix seconds.
    weighed: Option<i64>,
    /// Snapshots were forgotten since.
    has_forgotten: bool,
}

impl Tidying {
    /// The snapshots to forget. They go by the `device`'s key, so that a namesake's and those of a
    /// former computer are left alone.
    pub fn doomed(
        &mut self,
        vault: &Vault,
        settings: &Settings,
        device: PublicKey,
    ) -> Result<Vec<ObjectName>> {
        let (all, rules) = (snapshot::list(vault)?, settings.keep.into());
        let doomed =
            retention::apply(vault, &all, &rules, |it| it.maker().1 == Some(device))?.doomed;
        self.has_forgotten |= !doomed.is_empty();
        Ok(doomed.into_iter().collect())
    }

    /// The prune to run at `now`, if it is time to weigh one.
    pub fn prune(&self, now: i64, settings: &Settings) -> Option<Prune<'static>> {
        let gap = settings.every.saturating_mul(BACKUPS_A_WEIGHING).min(DAY);
        let is_time = self.weighed.is_none_or(|then| now.abs_diff(then) >= gap.as_secs());
        (self.has_forgotten && is_time).then_some(Prune {
            unused_percent: worth::UNUSED_PERCENT,
            dry_run: false,
            ignoring: &[],
            only_if_worth_it: true,
        })
    }

    /// Notes what came of the prune that began at `now`.
    pub fn pruned(&mut self, now: i64, outcome: &Outcome) {
        *self = Self {
            weighed: Some(now),
            has_forgotten: outcome.deferred_bytes + outcome.out_of_reach_bytes > 0,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prune_is_weighed_daily_while_something_is_left_to_free() {
        let settings = Settings { every: Duration::from_secs(3600), ..Settings::default() };
        let is_due = |tidying: Tidying, now| tidying.prune(now, &settings).is_some();
        let mut tidying = Tidying { has_forgotten: true, weighed: None };
        assert!(is_due(tidying, 0) && !is_due(Tidying::default(), 0));
        tidying.pruned(0, &Outcome { deferred_bytes: 1, ..Outcome::default() });
        assert!(!is_due(tidying, 86_399) && is_due(tidying, 86_400));
        tidying.pruned(86_400, &Outcome::default());
        assert!(!is_due(tidying, 999_999));
    }
}
