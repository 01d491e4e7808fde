//! `porch check`.

use anyhow::{Result, anyhow};
use porch_core::{text, units::size};
use porch_link::gateway::fetch::Fetch;
use porch_repo::{
    check::{self, Report},
    store::Tracker,
};
use porch_tasks::rehearsal;
use porch_wire::lan::Recalled;
use serde_json::json;

use crate::{
    context::Context,
    output::{AfterValue, progress::Meter},
};

#[derive(clap::Args)]
pub struct Check {
    /// Also fetch everything from your friends' homes, and check each byte
    #[arg(long)]
    read_data: bool,
    /// With --read-data, take the gateway's own copy where it has one, which proves nothing of friends
    #[arg(long, requires = "read_data")]
    gateway_copy: bool,
    /// Only restore a few random files from your friends' homes, as a trial
    #[arg(long, conflicts_with = "read_data")]
    sample: bool,
}

impl Check {
    pub fn run(self, context: &Context) -> Result<()> {
        let output = context.output;
        if self.sample {
            let words = rehearsal::words(&rehearsal::run(context)?)?;
            output.line(&words);
            output.value(&json!({"passed": true, "summary": words}));
            return Ok(());
        }
        let vault = context.vault()?.without_cache();
        let asks_friends = self.read_data && !self.gateway_copy;
        let recalled =
            asks_friends.then(|| vault.remote.recall(None)).transpose()?.unwrap_or_default();
        let Report { snapshots, packs, bytes, incomplete, mut problems } = if self.read_data {
            let meter = Meter::new("Reading");
            Fetch::during(&context.state, &vault.gateway, |id| {
                check::run(&vault, Some(id), &meter)
            })?
        } else {
            check::run(&vault, None, &())?
        };
        let is_vault_sound = problems.is_empty();
        problems.extend(at_friends(&recalled));
        for problem in &problems {
            output.line(text::printable(problem));
        }
        let mut value = json!({
            "snapshots": snapshots, "packs": packs, "bytes": bytes,
            "data_read": self.read_data, "from_friends": asks_friends, "only_on_gateway_bytes": recalled.unsent_bytes,
            "incomplete": incomplete, "problems": problems,
        });
        if !problems.is_empty() {
            let count = text::count(problems.len() as u64, "problem");
            let error = match is_vault_sound {
                true => format!(
                    "the check met {count} at your friends' homes; the gateway's own copy is sound, and it mends any damage from that"
                ),
                false => format!(
                    "the vault has {count}; a new backup sends missing data again, and `porch snapshots` then shows what is still incomplete"
                ),
            };
            value["error"] = json!(error);
            output.value(&value);
            return Err(AfterValue(anyhow!(error)).into());
        }
        let (snapshots, all) = (text::count(snapshots as u64, "snapshot"), size(bytes));
        let source = match recalled.unsent_bytes {
            _ if self.gateway_copy => "from the gateway's own copy where it has one".to_owned(),
            0 => "as your friends hold it".to_owned(),
            unsent => format!(
                "as your friends hold it, but for {} that is only on the gateway",
                size(unsent)
            ),
        };
        output.line(match self.read_data {
            true => format!("Checked {snapshots} and read all {all} {source}: nothing is missing or damaged."),
            false => format!(
                "Checked {snapshots} by the gateway's records: nothing is missing. --read-data would read all {all} from your friends."
            ),
        });
        output.value(&value);
        Ok(())
    }
}

fn at_friends(recalled: &Recalled) -> Vec<String> {
    let Recalled { out_of_reach_bytes, failed_bytes, damaged_at, .. } = recalled;
    let problems = [
        (
            !damaged_at.is_empty(),
            format!("blocks were damaged or gone at {}", text::list(damaged_at)),
        ),
        (
            *failed_bytes > 0,
            format!("{} cannot be rebuilt from friends' blocks", size(*failed_bytes)),
        ),
        (
            *out_of_reach_bytes > 0,
            format!(
                "{} was not checked, as too few friends are in reach; try later, or add --gateway-copy",
                size(*out_of_reach_bytes)
            ),
        ),
    ];
    problems.into_iter().filter_map(|(holds, words)| holds.then_some(words)).collect()
}
