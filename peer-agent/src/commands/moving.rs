//! `porch move-in`, `porch take-over` and `porch rename`.

use anyhow::{Result, anyhow};
use porch_core::{text::count, units::size};
use porch_files::restore::Outcome;
use porch_repo::report::shown;
use porch_tasks::{moving::Plan, naming};
use serde_json::json;

use super::Done;
use crate::{
    context::Context,
    output::{self, AfterValue, progress::Meter},
};

#[derive(clap::Args)]
pub struct Old {
    /// The old device's name, or the start of its id [default: the only other]
    device: Option<String>,
}

impl Old {
    fn plan(&self, context: &Context) -> Result<Plan> {
        Plan::named(context, &context.archive()?, self.device.as_deref())
    }

    pub fn move_in(&self, context: &Context, dry_run: bool) -> Result<Done> {
        let (output, plan) = (context.output, self.plan(context)?);
        plan.remarks.iter().for_each(output::note);
        output.line(format!("From the backup of {} of {}:", plan.device, plan.time));
        let moves = plan.moves.iter().map(|(from, to)| (shown(from), shown(to)));
        moves.clone().for_each(|(from, to)| output.line(format!("  {from} goes to {to}")));
        let outcomes = match dry_run {
            true => Vec::new(),
            false => plan.restore(context, || Box::new(Meter::new("Restoring")))?,
        };
        let sum = |part: fn(&Outcome) -> u64| outcomes.iter().map(part).sum::<u64>();
        let (files, bytes, lost) =
            (sum(|it| it.files), sum(|it| it.bytes), sum(|it| it.lost.count));
        let inexact = sum(|it| it.left_out.count + it.renamed.count);
        if !dry_run {
            output.line(format!("Restored {} ({}).", count(files, "file"), size(bytes)));
            output.line("To go on as that device, with its name, folders, settings and backups, run `porch take-over`.");
        }
        let moves: Vec<_> = moves.map(|(from, to)| json!({"from": from, "to": to})).collect();
        let mut value = json!({
            "host": plan.device, "snapshot": plan.snapshot, "moves": moves, "dry_run": dry_run,
            "files": files, "bytes": bytes, "lost": lost, "inexact": inexact,
        });
        let loss = (lost > 0).then(|| format!("the data of {} is missing; `porch versions PATH` shows whether an earlier snapshot has it", count(lost, "file")));
        loss.iter().for_each(|error| value["error"] = json!(error));
        output.value(&value);
        loss.map_or(Ok(if inexact == 0 { Done::Wholly } else { Done::LeavingOut }), |error| {
            Err(AfterValue(anyhow!(error)).into())
        })
    }

    pub fn take_over(&self, context: &Context) -> Result<()> {
        let words = self.plan(context)?.take_over(context)?;
        context.output.line(&words);
        if !context.state.is_locked("run") {
            context.output.line("To have it back up by itself, run `porch service install`.");
        }
        context.output.value(&json!({"name": context.state.pairing()?.name, "summary": words}));
        Ok(())
    }
}

pub fn rename(context: &Context, name: &str) -> Result<()> {
    let name = naming::rename(context, name, None)?;
    context.output.line(format!("This device is now called {name}."));
    context.output.value(&json!({"name": name}));
    Ok(())
}
