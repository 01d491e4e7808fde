//! `porch forget` and `porch prune`.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, anyhow, ensure};
use jiff::{Zoned, tz::TimeZone};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    text, units,
};
use rustic_core::{KeepOptions, repofile::SnapshotFile};
use serde_json::json;

use crate::{
    context::Context,
    interrupt,
    platform::Time,
    prune::{self, Prune},
    vault::{
        Vault,
        index::Index,
        reader::TreeReader,
        short,
        snapshot::{self, Listed, Standing},
    },
};

/// Clocks of devices in one home may differ by this much before a snapshot's date counts as false.
const CLOCK_SLACK_SECONDS: i64 = 86_400;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true).multiple(true)
    .args(["ids", "keep_last", "keep_hourly", "keep_daily", "keep_weekly", "keep_monthly", "keep_yearly"]))]
pub struct Forget {
    /// Snapshots to remove
    #[arg(value_name = "ID", conflicts_with = "Rules")]
    ids: Vec<String>,
    #[command(flatten)]
    rules: Rules,
    /// Apply the rules only to this device's snapshots [default: each device's]
    #[arg(long, value_name = "NAME", conflicts_with = "ids")]
    host: Option<String>,
    /// Prune afterwards
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    pruning: PruneArguments,
}

/// They apply to the snapshots of each device and set of paths apart.
#[derive(clap::Args, Default)]
struct Rules {
    /// Keep the newest N snapshots
    #[arg(long, value_name = "N")]
    keep_last: Option<u16>,
    /// Keep the last snapshot of each of the newest N hours that have one
    #[arg(long, value_name = "N")]
    keep_hourly: Option<u16>,
    /// The same for days
    #[arg(long, value_name = "N")]
    keep_daily: Option<u16>,
    /// The same for weeks
    #[arg(long, value_name = "N")]
    keep_weekly: Option<u16>,
    /// The same for months
    #[arg(long, value_name = "N")]
    keep_monthly: Option<u16>,
    /// The same for years
    #[arg(long, value_name = "N")]
    keep_yearly: Option<u16>,
}

#[derive(clap::Args)]
pub struct PruneArguments {
    /// Say what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// When pruning, rewrite a pack if more than this much of it is unused
    #[arg(long, value_name = "PERCENT", default_value_t = prune::UNUSED_PERCENT_DEFAULT)]
    #[arg(value_parser = clap::value_parser!(u8).range(..=100))]
    max_unused: u8,
}

impl Forget {
    pub fn run(self, context: &Context) -> Result<()> {
        let (output, dry_run) = (context.output, self.pruning.dry_run);
        interrupt::listen(&context.runtime)?;
        let vault = context.vault()?;
        let all = snapshot::list(&vault)?;
        let doomed: BTreeSet<ObjectName> = if self.ids.is_empty() {
            self.by_rules(&vault, &all)?
        } else {
            self.ids.iter().map(|id| Ok(snapshot::by_id(&all, id)?.id())).collect::<Result<_>>()?
        };
        let (removed, kept): (Vec<_>, Vec<_>) =
            all.iter().partition(|it| doomed.contains(&it.id()));
        let ids = |list: &[&Listed]| list.iter().map(|listed| listed.id()).collect::<Vec<_>>();
        if !dry_run {
            let objects: Vec<_> =
                doomed.iter().map(|&name| ObjectId { kind: Kind::Snapshot, name }).collect();
            vault.gateway.remove(&objects, None)?;
        }
        let verb = if dry_run { "Would forget" } else { "Forgot" };
        for listed in &removed {
            output.line(format!("{verb} {} of {}", short(listed.id()), listed.time()));
        }
        output.line(format!(
            "{verb} {}, keeping {}.",
            text::count(removed.len() as u64, "snapshot"),
            kept.len()
        ));
        let pruned =
            self.prune.then(|| self.pruning.prune(&vault, &ids(&removed), context)).transpose()?;
        output.value(&json!({"removed": ids(&removed), "kept": ids(&kept), "dry_run": dry_run, "pruned": pruned}));
        Ok(())
    }

    fn by_rules(&self, vault: &Vault, all: &[Listed]) -> Result<BTreeSet<ObjectName>> {
        let index = if all.iter().any(Listed::is_in_doubt) {
            Index::load(vault)?
        } else {
            Index::default()
        };
        let mut trees = TreeReader::new(vault, &index);
        let mut groups: BTreeMap<_, Vec<Candidate>> = BTreeMap::new();
        let now = Zoned::now();
        let times: BTreeMap<_, _> = all.iter().map(|listed| (listed.id(), listed.time())).collect();
        for listed in all {
            let Some(snapshot) = &listed.snapshot else { continue };
            // One that is dated before its parent was made on a clock that had jumped back. It may
            // be the newest, so no rule judges it.
            let parent = snapshot.parent.and_then(|parent| times.get(&parent));
            let is_backdated =
                parent.is_some_and(|it| snapshot.time < *it && it.0 <= horizon(&now));
            if !is_backdated && self.host.as_ref().is_none_or(|host| *host == snapshot.hostname) {
                let candidate = (listed.id(), snapshot.time, listed.standing(&mut trees)?);
                groups.entry((&snapshot.hostname, &snapshot.paths)).or_default().push(candidate);
            }
        }
        let mut doomed = BTreeSet::new();
        for group in groups.values() {
            doomed.extend(self.rules.doomed(group, &now)?);
        }
        Ok(doomed)
    }
}

/// Dates after this Unix time are false.
fn horizon(now: &Zoned) -> i64 {
    now.timestamp().as_second().saturating_add(CLOCK_SLACK_SECONDS)
}

type Candidate = (ObjectName, Time, Standing);

impl Rules {
    /// The snapshots of one group, given oldest first, that no rule keeps.
    ///
    /// One that is incomplete or dated in the future neither goes nor uses up a rule. The newest
    /// safe one stays, as those after it could still be lost with the gateway.
    fn doomed(&self, group: &[Candidate], now: &Zoned) -> Result<Vec<ObjectName>> {
        let mut keep = KeepOptions::default();
        let mut kept_in_all = 0;
        for (rule, count) in [
            (&mut keep.keep_last, self.keep_last),
            (&mut keep.keep_hourly, self.keep_hourly),
            (&mut keep.keep_daily, self.keep_daily),
            (&mut keep.keep_weekly, self.keep_weekly),
            (&mut keep.keep_monthly, self.keep_monthly),
            (&mut keep.keep_yearly, self.keep_yearly),
        ] {
            *rule = count.map(i32::from);
            kept_in_all += rule.unwrap_or(0);
        }
        ensure!(
            kept_in_all > 0,
            "these rules keep nothing; to remove snapshots outright, name their ids"
        );
        let horizon = horizon(now);
        let judged: Vec<_> =
            group.iter().filter(|it| it.2 != Standing::Incomplete && it.1.0 <= horizon).collect();
        let newest_safe = judged.iter().rfind(|it| it.2 == Standing::Safe).map(|it| it.0);
        let zone: &TimeZone = now.time_zone();
        let files = judged.iter().map(|(id, time, _)| SnapshotFile {
            time: time.timestamp().to_zoned(zone.clone()),
            label: id.to_string(),
            ..SnapshotFile::default()
        });
        let verdicts = keep.apply(files.collect(), now).map_err(|error| anyhow!("{error}"))?;
        let unkept = verdicts.into_iter().filter(|verdict| !verdict.keep);
        Ok(unkept
            .filter_map(|it| it.snapshot.label.parse().ok())
            .filter(|&id| Some(id) != newest_safe)
            .collect())
    }
}

impl PruneArguments {
    pub fn run(self, context: &Context) -> Result<()> {
        interrupt::listen(&context.runtime)?;
        context.output.value(&self.prune(&context.vault()?, &[], context)?);
        Ok(())
    }

    fn prune(
        &self,
        vault: &Vault,
        forgotten: &[ObjectName],
        context: &Context,
    ) -> Result<prune::Outcome> {
        let output = context.output;
        // A real prune goes by the vault alone, in which a snapshot may have come back meanwhile.
        let ignoring = if self.dry_run { forgotten } else { &[] };
        let outcome = Prune { unused_percent: self.max_unused, dry_run: self.dry_run, ignoring }
            .run(vault, &context.state)?;
        output.line(format!(
            "{} {}: {} removed, {} rewritten. {} of unused data stays.",
            if self.dry_run { "Would free" } else { "Freed" },
            units::size(outcome.freed_bytes),
            text::count(outcome.packs_removed, "pack"),
            outcome.packs_rewritten,
            units::size(outcome.unused_bytes),
        ));
        if outcome.freed_bytes > 0 && !self.dry_run {
            output.line("Your friends get the space back once the gateway has emptied its trash.");
        }
        if outcome.deferred_bytes > 0 {
            let cure = match outcome.room_lacking_bytes {
                0 => "when they have the space back".to_owned(),
                lacking => format!("when they have {} more room", units::size(lacking)),
            };
            output.line(format!(
                "Friends have no room yet for the rewriting that frees another {}; prune again {cure}.",
                units::size(outcome.deferred_bytes)
            ));
        }
        Ok(outcome)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The days, out of `group`, that `rules` keep on day 100 of 1970.
    fn kept(rules: Rules, group: &[(u8, Standing)]) -> Vec<u8> {
        let noon = |day: u8| Time(i64::from(day) * 86_400 + 43_200, 0);
        let candidates: Vec<_> =
            group.iter().map(|&(day, it)| (ObjectName([day; 32]), noon(day), it)).collect();
        let doomed =
            rules.doomed(&candidates, &noon(100).timestamp().to_zoned(TimeZone::UTC)).unwrap();
        group
            .iter()
            .map(|it| it.0)
            .filter(|&day| !doomed.contains(&ObjectName([day; 32])))
            .collect()
    }

    #[test]
    fn rules_keep_the_last_of_each_day_week_and_month() {
        let daily: Vec<_> = (0..=100).map(|day| (day, Standing::Safe)).collect();
        let rules = Rules {
            keep_daily: Some(2),
            keep_weekly: Some(3),
            keep_monthly: Some(3),
            ..Rules::default()
        };
        // Days 87 and 94 are Sundays; 58 and 89 end February and March.
        assert_eq!(kept(rules, &daily), [58, 87, 89, 94, 99, 100]);
    }

    #[test]
    fn a_good_snapshot_is_not_pushed_out_by_worse_ones() {
        use Standing::*;
        let group =
            [(1, Safe), (2, Safe), (3, OnGateway), (4, OnGateway), (5, Incomplete), (200, Safe)];
        assert_eq!(kept(Rules { keep_last: Some(1), ..Rules::default() }, &group), [2, 4, 5, 200]);
    }
}
