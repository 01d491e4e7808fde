//! `porch restore` and `porch restores`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, anyhow};
use porch_browse::moment;
use porch_core::{ids::ObjectName, text, units};
use porch_files::{
    platform::full_path,
    restore::{Outcome, Restore, check_target},
};
use porch_link::gateway::fetch::Fetch;
use porch_repo::{
    choice::{self, Choice, Origin, Query},
    report::shown,
    time::Time,
    vault::{
        index::Index,
        reader::TreeReader,
        short,
        snapshot::{self, Listed},
        view::View,
    },
};
use porch_tasks::detached;
use serde_json::json;

use super::{Done, choosing, prompt};
use crate::{
    context::Context,
    output::{self, AfterValue, Output, progress::Meter},
};

#[derive(Default, clap::Args)]
pub struct Arguments {
    /// A snapshot's id, or `latest` for the newest state of everything that is asked for
    #[arg(required_unless_present = "at")]
    pub snapshot: Option<String>,
    /// What to restore, each under its last name [default: everything, under its full path]
    #[arg(value_name = "PATH", value_parser = porch_terminal::path::parser())]
    pub paths: Vec<PathBuf>,
    /// The folder to restore into
    #[arg(long, value_name = "DIR", value_parser = porch_terminal::path::parser())]
    pub to: PathBuf,
    /// Replace files that differ from the snapshot's
    #[arg(long)]
    pub overwrite: bool,
    /// Where a file differs, put the snapshot's beside it, with its date in the name
    #[arg(long, conflicts_with = "overwrite")]
    pub keep_both: bool,
    /// Leave the gateway fetching; `porch run` or the same command without this finishes it
    #[arg(long)]
    pub detach: bool,
    /// Give up after this long, such as 90s or 2h
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    pub timeout: Option<Duration>,
    /// With `latest`, only the snapshots of this device
    #[arg(long, value_name = "NAME")]
    pub host: Option<String>,
    /// With `latest`, the state at this time, such as yesterday or 2026-03-01
    #[arg(long, value_name = "TIME", value_parser = moment::parse)]
    pub at: Option<Time>,
    /// Where several devices have a path, a person is there to choose.
    #[arg(skip)]
    pub asks: bool,
}

impl Arguments {
    pub fn run(self, context: &Context) -> Result<Done> {
        let (state, output) = (&context.state, context.output);
        let to = full_path(&self.to).context("--to names no folder")?;
        check_target(&to, state)?;
        let vault = context.vault_within(self.timeout)?;
        let first = self.snapshot.as_deref().unwrap_or("latest");
        // The trash keeps the snapshot of a detached restore, whoever forgets it.
        let mut held: Vec<_> = detached::all(state)?.iter().map(|(_, it)| it.view.newest).collect();
        held.retain(|id| id.to_string().starts_with(first));
        let all = snapshot::list_with(&vault, &held)?;
        let mut index = match held.is_empty() {
            true => snapshot::index_for(&vault, &all)?,
            false => Index::load_with_trash(&vault)?,
        };
        let mut trees = TreeReader::new(&vault, &index);
        let (snapshot, paths) = choice::arguments(&all, first, &self.paths, self.at);
        let (host, at) = (self.host.as_deref(), self.at);
        let query = Query { snapshot, host, at, paths: &paths, ..Query::default() };
        let preferred = if self.asks { ask_whose(&all, query, &mut trees)? } else { Vec::new() };
        let query = Query { preferred: &preferred, ..query };
        let chosen = choosing::choose(&all, query, &mut trees)?;
        drop(trees);
        let restore =
            Restore { keep_both: self.keep_both, ..Restore::new(&chosen, to, self.overwrite)? };
        restore.look_up(&vault, &mut index, &all)?;
        let to = shown(&restore.to);
        if chosen.view.layers.is_empty() && self.at.is_some() {
            output.line(format!(
                "Taking snapshot {}.",
                snapshot::by_name(&all, chosen.view.newest)?.title()
            ));
        }
        for (id, path) in &chosen.view.layers {
            output.line(format!(
                "Taking {} from snapshot {}.",
                shown(path),
                snapshot::by_name(&all, *id)?.title()
            ));
        }

        if self.detach {
            let (packs, whole) = restore.packs(&vault, &index, &all)?;
            let (fetch, _) = detached::claim(state, &restore)?;
            detached::save(state, &fetch, restore)?;
            vault.remote.want(fetch.id, &packs)?;
            if !whole {
                output::note(
                    "warning: some of this data is missing; the restore will name the files",
                );
            }
            output.line(format!(
                "The gateway is fetching {}. This device may leave.",
                named(&chosen.view)
            ));
            output.line(format!(
                "`porch run` will put the files in {to}; so will this command without --detach."
            ));
            output.value(&json!({
                "snapshot": chosen.view.newest, "snapshots": chosen.view.snapshots(), "gaps": chosen.lacks,
                "contested": chosen.contests,
                "restore": fetch.id, "detached": true, "packs": packs.len(),
            }));
            return Ok(if chosen.is_short() { Done::LeavingOut } else { Done::Wholly });
        }
        let run = |id| {
            let outcome = restore.run(&vault, &index, &all, id, &Meter::new("Restoring"))?;
            if outcome.lost.count == 0 {
                return anyhow::Ok((chosen, outcome));
            }
            // A loss may have come to light only now, and `latest` then has another answer.
            let all = snapshot::list(&vault)?;
            let index = Index::load(&vault)?;
            let again = choice::choose(&all, query, &mut TreeReader::new(&vault, &index));
            let Some(again) = again.ok().filter(|it| it.view != chosen.view) else {
                return Ok((chosen, outcome));
            };
            again.remarks.iter().filter(|it| !chosen.remarks.contains(it)).for_each(output::note);
            let restore = Restore { view: again.view.clone(), ..restore.clone() };
            let rest = restore.run(&vault, &index, &all, id, &Meter::new("Restoring"))?;
            Ok((again, rest.after(&outcome)))
        };
        let earlier = detached::find(state, &restore)?;
        let (chosen, outcome) =
            match earlier.map(|_| detached::claim(state, &restore)).transpose()? {
                Some((fetch, _)) => run(fetch.id).inspect(|_| fetch.end(state, &vault.gateway)),
                None => Fetch::during(state, &vault.gateway, run),
            }?;
        report(output, &chosen, &to, outcome)
    }
}

/// Has a person choose wherever several devices have a path. Gives a snapshot of each that was chosen.
fn ask_whose(
    all: &[Listed],
    query: Query<'_>,
    trees: &mut TreeReader<'_>,
) -> Result<Vec<ObjectName>> {
    let mut preferred = Vec::new();
    loop {
        let chosen = choice::choose(all, Query { preferred: &preferred, ..query }, trees)?;
        let is_chosen = |origin: &Origin| {
            let mut listed = all.iter().filter(|it| preferred.contains(&it.id()));
            listed.any(|it| it.is_by((&origin.host, origin.device)))
        };
        let Some(contest) = chosen.contests.iter().find(|it| !is_chosen(&it.taken)) else {
            return Ok(preferred);
        };
        let origins: Vec<_> = [&contest.taken].into_iter().chain(&contest.others).collect();
        output::note(format!("Several devices have backed up {}:", contest.path));
        for (number, origin) in (1..).zip(&origins) {
            output::note(format!("  {number}. {}", origin.words));
        }
        let answer = prompt::line("Whose do you want? Enter alone takes the newest, number 1: ")?;
        let number = if answer.is_empty() { Some(1) } else { answer.parse::<usize>().ok() };
        match number.and_then(|number| origins.get(number.checked_sub(1)?)) {
            Some(origin) => preferred.push(origin.snapshot),
            None => output::note(format!("Type a number from 1 to {}.", origins.len())),
        }
    }
}

fn named(view: &View) -> String {
    match view.snapshots().len() {
        1 => format!("snapshot {}", short(view.newest)),
        count => format!("{count} snapshots"),
    }
}

fn report(output: Output, chosen: &Choice, to: &str, outcome: Outcome) -> Result<Done> {
    let (files, bytes) = (text::count(outcome.files, "file"), units::size(outcome.bytes));
    output.line(format!("Restored {files} ({bytes}) of {} into {to}.", named(&chosen.view)));
    if outcome.copies > 0 {
        output::note(format!(
            "note: this disk takes no hard links, so it got copies of {}",
            text::count(outcome.copies, "file")
        ));
    }
    if outcome.without_metadata > 0 {
        output::note(format!(
            "warning: this disk did not take the owners, permissions or attributes of {}",
            text::count(outcome.without_metadata, "file")
        ));
    }
    let inexact = outcome.left_out.count
        + outcome.renamed.count
        + chosen.lacks.iter().filter(|it| it.is_shortfall()).count() as u64;
    if outcome.unchanged > 0 {
        output.line(format!("{} already there.", text::count(outcome.unchanged, "more file")));
    }
    if inexact > 0 {
        output.line(format!("Left out or not exact: {}.", text::count(inexact, "file")));
    }
    let mut value = serde_json::to_value(&outcome)?;
    value["snapshot"] = json!(chosen.view.newest);
    value["snapshots"] = json!(chosen.view.snapshots());
    value["gaps"] = json!(chosen.lacks);
    value["partial"] = json!(chosen.is_partial);
    value["contested"] = json!(chosen.contests);
    let loss = if outcome.lost.count > 0 {
        Some(format!(
            "{} is incomplete: the data of {} is missing; `porch versions PATH` shows whether an earlier snapshot has it",
            if chosen.view.layers.is_empty() { named(&chosen.view) } else { "a snapshot".into() },
            text::count(outcome.lost.count, "file")
        ))
    } else {
        chosen.incomplete.first().map(|id| {
            format!(
                "snapshot {} is incomplete, so what it lacks is restored as it was before",
                short(*id)
            )
        })
    };
    if let Some(error) = loss {
        value["error"] = json!(error);
        output.value(&value);
        return Err(AfterValue(anyhow!(error)).into());
    }
    output.value(&value);
    Ok(if inexact == 0 && !chosen.is_partial { Done::Wholly } else { Done::LeavingOut })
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
        for (id, why) in detached::damaged(state) {
            if !self.cancel {
                output::note(format!("warning: {why}"));
            } else if let Some(fetch) = Fetch::claim(state, id)? {
                fetch.end(state, &context.connect()?);
            }
        }
        let all = detached::all(state)?;
        let gateway = (self.cancel && !all.is_empty()).then(|| context.connect()).transpose()?;
        let mut rows = context.output.rows();
        let listed = all.into_iter().try_for_each(|(id, Restore { view, to, .. })| {
            let (snapshot, to) = (view.newest, shown(to));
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
