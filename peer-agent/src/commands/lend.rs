//! `porch lend`.

use std::path::PathBuf;

use anyhow::Result;
use porch_core::units;
use porch_repo::report::shown;
use porch_tasks::lent::{self, Offered};
use serde_json::json;

use crate::context::Context;

#[derive(clap::Args)]
pub struct Lend {
    /// How much, such as 200GB; 0 gives the blocks back
    size: String,
    /// An empty folder to store the blocks in [default: one in the state folder]
    #[arg(long, value_name = "DIR", value_parser = porch_terminal::path::parser())]
    folder: Option<PathBuf>,
}

impl Lend {
    pub fn run(self, context: &Context) -> Result<()> {
        let output = context.output;
        let Offered { capacity, folder, is_gateway_told, awaits_disk } =
            lent::offer(context, &self.size, self.folder.as_deref())?;
        anyhow::ensure!(
            !awaits_disk,
            "the offer is saved, and waits for {}; mount its disk, or if that is gone for good, name another folder with --folder",
            shown(&folder)
        );
        output.line(match capacity {
            0 => "No space is offered. The gateway takes any blocks back while `porch run` runs."
                .into(),
            _ => format!(
                "Offering {} in {}, while `porch run` runs.",
                units::size(capacity),
                shown(&folder)
            ),
        });
        if !is_gateway_told {
            output.line("The gateway is out of reach; `porch run` will tell it.");
        }
        output.value(
            &json!({"capacity": capacity, "folder": shown(&folder), "gateway_told": is_gateway_told}),
        );
        Ok(())
    }
}
