//! `porch check`.

use anyhow::{Result, anyhow};
use porch_core::{text, units};
use porch_link::gateway::fetch::Fetch;
use porch_repo::check::{self, Report};
use serde_json::json;

use crate::{
    context::Context,
    output::{AfterValue, progress::Meter},
};

#[derive(clap::Args)]
pub struct Check {
    /// Also fetch every pack, from the friends' homes if need be, and check each byte
    #[arg(long)]
    read_data: bool,
}

impl Check {
    pub fn run(self, context: &Context) -> Result<()> {
        let output = context.output;
        let vault = context.vault()?.without_cache();
        let Report { snapshots, packs, bytes, incomplete, problems } = if self.read_data {
            let meter = Meter::new("Reading");
            Fetch::during(&context.state, &vault.gateway, |id| {
                check::run(&vault, Some(id), &meter)
            })?
        } else {
            check::run(&vault, None, &())?
        };
        for problem in &problems {
            output.line(text::printable(problem));
        }
        let mut value = json!({
            "snapshots": snapshots, "packs": packs, "bytes": bytes,
            "data_read": self.read_data, "incomplete": incomplete, "problems": problems,
        });
        if !problems.is_empty() {
            let error = format!(
                "the vault has {}; a new backup sends missing data again, and `porch snapshots` then shows what is still incomplete",
                text::count(problems.len() as u64, "problem")
            );
            value["error"] = json!(error);
            output.value(&value);
            return Err(AfterValue(anyhow!(error)).into());
        }
        let (snapshots, size) = (text::count(snapshots as u64, "snapshot"), units::size(bytes));
        output.line(match self.read_data {
            true => {
                format!("Checked {snapshots} and read all {size}: nothing is missing or damaged.")
            }
            false => format!(
                "Checked {snapshots}: nothing is missing. --read-data would read all {size} too."
            ),
        });
        output.value(&value);
        Ok(())
    }
}
