//! `porch restore` and `porch restores`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, anyhow};
use porch_core::{text, units};
use serde_json::json;

use super::{Context, Done};
use crate::{
    backup::sources::full_path,
    interrupt,
    output::{self, AfterValue, Output, shown},
    progress::Meter,
    restore::{Outcome, Restore, record::Record},
    vault::{index::Index, reader::TreeReader, short, snapshot},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// A snapshot's id, or `latest`
    snapshot: String,
    /// What to restore, each under its last name [default: everything, under its full path]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The folder to restore into
    #[arg(long, value_name = "DIR")]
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
        let mut record =
            Record::of(state, Restore::new(listed, &self.paths, to, self.overwrite, &mut trees)?)?;
        let (id, to) = (short(listed.id()), shown(&record.restore.to));
        let claim = record.claim(state)?;
        let claim = claim.with_context(|| {
            format!("this restore into {to} is running already; see `porch restores`")
        })?;
        Record::end_abandoned(state, &vault.gateway)?;

        if self.detach {
            let (packs, whole) = record.restore.packs(listed, &mut trees)?;
            std::fs::create_dir_all(&record.restore.to)
                .with_context(|| format!("cannot restore into {to}"))?;
            record.detached = true;
            record.save(state)?;
            vault.gateway.want(record.id, &packs)?;
            if !whole {
                output::note("warning: some of this data is lost; the restore will name the files");
            }
            output.line(format!("The gateway is fetching snapshot {id}. This device may leave."));
            output.line(format!(
                "`porch run` will put the files in {to}; so will this command without --detach."
            ));
            output.value(&json!({"snapshot": listed.id(), "restore": record.id, "detached": true, "packs": packs.len()}));
            return Ok(Done::Wholly);
        }
        drop(trees);
        // A full disk is a likely reason to restore elsewhere, and the record only helps to tidy up.
        let _ = record.save(state);
        let outcome =
            record.restore.run(&vault, &index, listed, record.id, &Meter::new("Restoring"));
        if outcome.is_ok() || !record.detached {
            record.end(state, &vault.gateway, claim);
        }
        report(output, listed.id(), &to, outcome?)
    }
}

fn report(
    output: Output,
    snapshot: porch_core::ids::ObjectName,
    to: &str,
    outcome: Outcome,
) -> Result<Done> {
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
        let records: Vec<_> =
            Record::all(state)?.into_iter().filter(|record| record.detached).collect();
        let gateway =
            (self.cancel && !records.is_empty()).then(|| context.connect()).transpose()?;
        let mut rows = context.output.rows();
        let listed = records.into_iter().try_for_each(|record| {
            let (snapshot, to, id) =
                (record.restore.snapshot, shown(&record.restore.to), record.id);
            if let Some(gateway) = &gateway {
                let busy =
                    || format!("the restore into {to} is being written; stop `porch run` first");
                let claim = record.claim(state)?.with_context(busy)?;
                record.end(state, gateway, claim);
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
