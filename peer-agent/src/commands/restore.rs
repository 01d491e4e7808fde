//! `porch restore` and `porch restores`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, anyhow};
use porch_core::{
    ids::{ObjectName, RestoreId},
    text, units,
};
use serde_json::json;

use super::Done;
use crate::{
    context::Context,
    gateway::fetch::Fetch,
    interrupt,
    output::{self, AfterValue, Output, progress::Meter, shown},
    platform::full_path,
    restore::{Outcome, Restore, detached},
    vault::{index::Index, reader::TreeReader, short, snapshot},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// A snapshot's id, or `latest`
    snapshot: String,
    /// What to restore, each under its last name [default: everything, under its full path]
    #[arg(value_name = "PATH", value_parser = porch_terminal::path::parser())]
    paths: Vec<PathBuf>,
    /// The folder to restore into
    #[arg(long, value_name = "DIR", value_parser = porch_terminal::path::parser())]
    to: PathBuf,
    /// Replace files that differ from the snapshot's
    #[arg(long)]
    overwrite: bool,
    /// Leave the gateway fetching; `porch run` or the same command without this finishes it
    #[arg(long)]
    detach: bool,
    /// Give up after this long, such as 90s or 2h
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    timeout: Option<Duration>,
    /// With `latest`, the newest snapshot of this device
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
}

impl Arguments {
    pub fn run(self, context: &Context) -> Result<Done> {
        let (state, output) = (&context.state, context.output);
        interrupt::listen(&context.runtime)?;
        let to = full_path(&self.to).context("--to names no folder")?;
        let vault = context.vault_within(self.timeout)?;
        let (all, index) = (snapshot::list(&vault)?, Index::load(&vault)?);
        let mut trees = TreeReader::new(&vault, &index);
        let listed =
            snapshot::choose(&all, &self.snapshot, self.host.as_deref(), &self.paths, &mut trees)?;
        let restore = Restore::new(listed, &self.paths, to, self.overwrite, &mut trees)?;
        let (id, to) = (short(listed.id()), shown(&restore.to));
        let claim = |id| {
            let busy =
                || format!("`porch run` is restoring this into {to} already; see `porch restores`");
            Fetch::claim(state, id)?.with_context(busy)
        };
        let earlier = detached::find(state, &restore)?;

        if self.detach {
            let fetch = claim(earlier.unwrap_or(RestoreId(rand::random())))?;
            let (packs, whole) = restore.packs(listed, &mut trees)?;
            std::fs::create_dir_all(&restore.to)
                .with_context(|| format!("cannot restore into {to}"))?;
            detached::save(state, &fetch, restore)?;
            vault.gateway.want(fetch.id, &packs)?;
            if !whole {
                output::note("warning: some of this data is lost; the restore will name the files");
            }
            output.line(format!("The gateway is fetching snapshot {id}. This device may leave."));
            output.line(format!(
                "`porch run` will put the files in {to}; so will this command without --detach."
            ));
            output.value(&json!({"snapshot": listed.id(), "restore": fetch.id, "detached": true, "packs": packs.len()}));
            return Ok(Done::Wholly);
        }
        drop(trees);
        let run = |id| restore.run(&vault, &index, listed, id, &Meter::new("Restoring"));
        let outcome = match earlier.map(claim).transpose()? {
            Some(fetch) => run(fetch.id).inspect(|_| fetch.end(state, &vault.gateway)),
            None => Fetch::during(state, &vault.gateway, run),
        };
        report(output, listed.id(), &to, outcome?)
    }
}

fn report(output: Output, snapshot: ObjectName, to: &str, outcome: Outcome) -> Result<Done> {
    let (id, files, bytes) =
        (short(snapshot), text::count(outcome.files, "file"), units::size(outcome.bytes));
    output.line(format!("Restored {files} ({bytes}) of snapshot {id} into {to}."));
    if outcome.unchanged > 0 {
        output.line(format!("{} already there.", text::count(outcome.unchanged, "more file")));
    }
    if outcome.left_out.count > 0 {
        output.line(format!(
            "Left out or not exact: {}.",
            text::count(outcome.left_out.count, "file")
        ));
    }
    let mut value = serde_json::to_value(&outcome)?;
    value["snapshot"] = json!(snapshot);
    if outcome.lost.count > 0 {
        let error = format!(
            "snapshot {id} is incomplete: the data of {} is lost; an earlier snapshot may have it",
            text::count(outcome.lost.count, "file")
        );
        value["error"] = json!(error);
        output.value(&value);
        return Err(AfterValue(anyhow!(error)).into());
    }
    output.value(&value);
    Ok(if outcome.left_out.count == 0 { Done::Wholly } else { Done::LeavingOut })
}

#[derive(clap::Args)]
pub struct Pending {
    /// Call them all off; files that are already restored stay
    #[arg(long)]
    cancel: bool,
}

impl Pending {
    pub fn run(self, context: &Context) -> Result<()> {
        let state = &context.state;
        let all = detached::all(state)?;
        let gateway = (self.cancel && !all.is_empty()).then(|| context.connect()).transpose()?;
        let mut rows = context.output.rows();
        let listed = all.into_iter().try_for_each(|(id, Restore { snapshot, to, .. })| {
            let to = shown(to);
            if let Some(gateway) = &gateway {
                let busy =
                    || format!("the restore into {to} is being written; stop `porch run` first");
                Fetch::claim(state, id)?.with_context(busy)?.end(state, gateway);
            }
            let line = format!(
                "{} into {to}{}",
                short(snapshot),
                if self.cancel { ": called off" } else { "" }
            );
            rows.push(
                line,
                &json!({"restore": id, "snapshot": snapshot, "to": to, "cancelled": self.cancel}),
            );
            Ok(())
        });
        if rows.finish(listed)? == 0 {
            context.output.line("No detached restore is waiting.");
        }
        Ok(())
    }
}
