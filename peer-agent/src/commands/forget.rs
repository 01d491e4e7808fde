//! `porch forget` and `porch prune`.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::{ids::ObjectName, text, units};
use porch_link::gateway::fetch::Fetch;
use porch_repo::{
    prune::{self, Prune},
    report::shown,
    vault::{
        short,
        snapshot::{self, Listed},
    },
};
use porch_tasks::{device::HomeVault, forgetting};
use porch_upkeep::retention::{self, Rules, Verdict};
use serde_json::json;

use crate::{context::Context, output::progress::Meter};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true).multiple(true)
    .args(["ids", "all_of", "keep_last", "keep_hourly", "keep_daily", "keep_weekly", "keep_monthly", "keep_yearly"]))]
pub struct Forget {
    /// Snapshots to remove
    #[arg(value_name = "ID", conflicts_with = "Rules")]
    ids: Vec<String>,
    /// Remove every snapshot of that device, but for those that are pinned
    #[arg(long, value_name = "NAME", conflicts_with_all = ["ids", "Rules", "host", "all_hosts"])]
    all_of: Option<String>,
    #[command(flatten)]
    rules: Rules,
    /// Apply the rules to that device's snapshots; may be repeated [default: this device's]
    #[arg(long, value_name = "NAME", conflicts_with = "ids")]
    host: Vec<String>,
    /// Apply the rules to every device's snapshots
    #[arg(long, conflicts_with_all = ["ids", "host"])]
    all_hosts: bool,
    /// Prune afterwards
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    pruning: PruneArguments,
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
        let vault = context.vault()?;
        let all = snapshot::list(&vault)?;
        let own = context.state.pairing()?.key().public();
        snapshot::check_hosts(&all, &[&self.host, self.all_of.as_slice()].concat(), own)?;
        let is_chosen = |listed: &Listed| match &self.host[..] {
            [] => self.all_hosts || listed.maker().1 == Some(own),
            hosts => hosts.iter().any(|host| listed.is_from(host)),
        };
        let Verdict { doomed, spared } = if let Some(device) = &self.all_of {
            Verdict { doomed: forgetting::all_of(&all, device), ..Verdict::default() }
        } else if self.ids.is_empty() {
            retention::apply(&vault, &all, &self.rules, is_chosen)?
        } else {
            let named = self.ids.iter().map(|id| Ok(snapshot::by_id(&all, id)?.id()));
            Verdict { doomed: named.collect::<Result<_>>()?, ..Verdict::default() }
        };
        let (removed, kept): (Vec<_>, Vec<_>) =
            all.iter().partition(|it| doomed.contains(&it.id()));
        let ids = |list: &[&Listed]| list.iter().map(|listed| listed.id()).collect::<Vec<_>>();
        if !dry_run {
            forgetting::forget(context, &vault, &all, &doomed)?;
        }
        let verb = if dry_run { "Would forget" } else { "Forgot" };
        for listed in &removed {
            output.line(format!("{verb} {} of {}", short(listed.id()), listed.time()));
        }
        for (listed, what) in kept.iter().filter_map(|it| Some((it, spared.get(&it.id())?))) {
            output.line(format!(
                "Keeping {}: later backups lack {what}. To remove it all the same, name its id.",
                listed.title()
            ));
        }
        output.line(format!(
            "{verb} {}, keeping {}.",
            text::count(removed.len() as u64, "snapshot"),
            kept.len()
        ));
        let others = all.iter().filter(|it| !is_chosen(it)).count() as u64;
        if self.ids.is_empty() && self.all_of.is_none() && self.host.is_empty() && others > 0 {
            output.line(format!(
                "The rules were not applied to {} that this device did not make; --host or --all-hosts names such.",
                text::count(others, "snapshot")
            ));
        }
        let pruned =
            self.prune.then(|| self.pruning.prune(&vault, &ids(&removed), context)).transpose()?;
        output.value(&json!({"removed": ids(&removed), "kept": ids(&kept), "spared": spared.keys().collect::<Vec<_>>(), "dry_run": dry_run, "pruned": pruned}));
        Ok(())
    }
}

impl PruneArguments {
    pub fn run(self, context: &Context) -> Result<()> {
        context.output.value(&self.prune(&context.vault()?, &[], context)?);
        Ok(())
    }

    fn prune(
        &self,
        vault: &HomeVault,
        forgotten: &[ObjectName],
        context: &Context,
    ) -> Result<prune::Outcome> {
        let output = context.output;
        // A real prune goes by the vault alone, in which a snapshot may have come back meanwhile.
        let ignoring = if self.dry_run { forgotten } else { &[] };
        let prune = Prune {
            unused_percent: self.max_unused,
            dry_run: self.dry_run,
            ignoring,
            only_if_worth_it: false,
        };
        let run = |id| prune.run(vault, id, &Meter::new("Pruning"));
        let outcome = Fetch::during(&context.state, &vault.gateway, run)?;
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
        if outcome.out_of_reach_bytes > 0 {
            output.line(format!(
                "The packs that would free another {} are out of reach; prune again when friends are online.",
                units::size(outcome.out_of_reach_bytes)
            ));
        }
        if !outcome.kept_partial.is_empty() {
            let mut partial = snapshot::list(vault)?;
            partial.retain(|it| outcome.kept_partial.contains(&it.id()));
            ways_to_give_up(&partial).into_iter().for_each(|way| output.line(way));
        }
        Ok(outcome)
    }
}

/// How to be rid of each unfinished backup. It may be the last copy of its files, so a person decides.
fn ways_to_give_up(partial: &[Listed]) -> Vec<String> {
    let mut backups = BTreeMap::<_, Vec<String>>::new();
    for (listed, snapshot) in partial.iter().filter_map(|it| Some((it, it.snapshot.as_ref()?))) {
        backups.entry((listed.maker(), &snapshot.paths)).or_default().push(short(listed.id()));
    }
    let way = |((_, paths), ids): ((_, &Vec<String>), Vec<String>)| {
        format!(
            "Keeping the unfinished backup of {}. If you do not want it, run `porch forget {} --prune`, then `porch-gateway empty-trash`.",
            text::list(&paths.iter().map(shown).collect::<Vec<_>>()),
            ids.join(" ")
        )
    };
    backups.into_iter().map(way).collect()
}
