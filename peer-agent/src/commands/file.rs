//! `porch cat` and `porch versions`.

use std::{io, path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, bail, ensure};
use porch_browse::{
    archive::history::{self, Found, Version},
    moment,
};
use porch_core::units;
use porch_repo::{
    choice::{self, Query},
    entry::NodeKind,
    report::shown,
    time::Time,
    vault::short,
};
use serde_json::json;

use super::{Done, browse::describe, choosing};
use crate::context::Context;

#[derive(clap::Args)]
#[command(allow_missing_positional = true)]
pub struct Cat {
    /// A snapshot's id, or `latest`
    #[arg(default_value = "latest")]
    snapshot: String,
    /// The file
    #[arg(value_parser = porch_terminal::path::parser())]
    path: PathBuf,
    /// With `latest`, only the snapshots of this device
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// With `latest`, the state at this time, such as yesterday or 2026-03-01
    #[arg(long, value_name = "TIME", value_parser = moment::parse)]
    at: Option<Time>,
}

impl Cat {
    pub fn run(self, context: &Context) -> Result<Done> {
        ensure!(!context.output.json, "a file's bytes are no JSON; leave out --json");
        let archive = context.archive()?;
        let all = archive.snapshots(Duration::ZERO)?;
        let paths = std::slice::from_ref(&self.path);
        let (snapshot, host) = (&self.snapshot, self.host.as_deref());
        let query =
            Query { snapshot, host, at: self.at, paths, follows_links: true, preferred: &[] };
        let (path, node, is_short) = archive.with_trees(|trees| {
            let chosen = choosing::choose(&all, query, trees)?;
            let path = chosen.paths.first().context("name a file")?;
            Ok((
                shown(path),
                trees.find(chosen.root, path)?.unwrap_or_default(),
                !chosen.incomplete.is_empty(),
            ))
        })?;
        match node.kind {
            NodeKind::File => {}
            NodeKind::Folder => bail!("{path} is a folder; `porch ls` lists it"),
            _ => bail!("{path} is a special file, and holds nothing to print"),
        }
        let is_unread = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
        match archive.open(&node).and_then(|file| archive.copy(&file, &mut io::stdout().lock())) {
            Err(error) if error.downcast_ref().is_some_and(is_unread) => {}
            printed => printed.with_context(|| format!("cannot print {path}"))?,
        }
        Ok(if is_short { Done::LeavingOut } else { Done::Wholly })
    }
}

#[derive(clap::Args)]
pub struct Versions {
    /// A file or folder, which need not exist any more
    #[arg(value_parser = porch_terminal::path::parser())]
    path: PathBuf,
    /// Only the snapshots of this device
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
}

impl Versions {
    pub fn run(self, context: &Context) -> Result<()> {
        let archive = context.archive()?;
        let all = archive.snapshots(Duration::ZERO)?;
        let mut timelines = history::timelines(&all);
        timelines.retain(|it| self.host.as_ref().is_none_or(|host| it.snapshots[0].is_from(host)));
        for path in archive.with_trees(|trees| choice::readings(&self.path, &all, trees))? {
            let mut found = Vec::new();
            for timeline in &timelines {
                let versions = archive.versions(&timeline.snapshots, &path)?.into_iter().rev();
                found.extend(versions.map(|version| (&timeline.device, version)));
            }
            if found.is_empty() {
                continue;
            }
            context.output.line(shown(&path));
            let mut rows = context.output.rows();
            for (device, Version { found, first, last }) in found {
                let (words, mut value) = match found {
                    Found::There(node) => {
                        let size = if node.kind == NodeKind::File {
                            units::size(node.size)
                        } else {
                            String::new()
                        };
                        (format!("{size:>10}  changed {}", node.modified()), describe(&path, &node))
                    }
                    Found::Absent => ("deleted, or left out".into(), json!({"type": "absent"})),
                    Found::Unknown => {
                        ("its folder's list is missing".into(), json!({"type": "unknown"}))
                    }
                };
                for (key, extra) in [
                    ("path", json!(shown(&path))),
                    ("snapshot", json!(last.id())),
                    ("host", json!(last.maker().0)),
                    ("from", json!(first.time())),
                    ("until", json!(last.time())),
                ] {
                    value[key] = extra;
                }
                let (id, from, until) = (short(last.id()), first.time(), last.time());
                rows.push(format!("{id}  {from} to {until}  {device}  {words}"), &value);
            }
            return rows.finish(Ok(())).map(drop);
        }
        bail!("no snapshot has {}; `porch find NAME` searches all of them", shown(&self.path))
    }
}
