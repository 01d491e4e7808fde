//! `porch snapshots`, `ls` and `diff`. None of them needs more than the gateway has at hand.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, ensure};
use porch_browse::moment;
use porch_core::{limits, text, units};
use porch_repo::{
    choice::{self, Query},
    entry::NodeKind,
    report::shown,
    time::Time,
    vault::{
        index::Index,
        label::Label,
        reader::{self, TreeReader},
        short,
        snapshot::{self, Listed},
        tree::{Cause, Node, Tree},
    },
};
use serde_json::{Value, json};

use super::choosing;
use crate::{context::Context, output::Rows};

#[derive(clap::Args)]
pub struct Snapshots {
    /// Only those of this device
    #[arg(long, value_name = "NAME")]
    pub host: Option<String>,
    /// Only those with this tag
    #[arg(long, value_name = "TAG")]
    pub tag: Option<String>,
}

impl Snapshots {
    pub fn run(self, context: &Context) -> Result<()> {
        let vault = context.vault()?;
        porch_repo::vault::narrowing::run(&vault)?;
        let all = snapshot::list(&vault)?;
        let index = if all.iter().any(Listed::may_lack_data) {
            Index::load(&vault)?
        } else {
            Index::default()
        };
        let mut trees = TreeReader::new(&vault, &index);
        let standings =
            all.iter().map(|listed| listed.standing(&mut trees)).collect::<Result<Vec<_>>>()?;
        let (mut rows, mut makers) = (context.output.rows(), BTreeMap::new());
        for (listed, state) in all.iter().zip(standings) {
            let snapshot = listed.snapshot.clone().unwrap_or_default();
            if listed.snapshot.is_some()
                && self.host.as_ref().is_some_and(|host| !listed.is_from(host))
            {
                continue;
            }
            if self.tag.as_ref().is_some_and(|tag| !listed.label.has_tag(tag)) {
                continue;
            }
            let (summary, label) = (snapshot.summary, &listed.label);
            let maker = makers.entry(listed.maker()).or_insert_with(|| listed.maker_among(&all));
            let mut about = format!("{maker}: {}", snapshot.paths.join(", "));
            let skipped = snapshot.missing.iter().filter(|it| it.cause == Cause::Skipped);
            let skipped: Vec<String> = skipped.map(|it| shown(&it.name)).collect();
            if !skipped.is_empty() {
                about += &format!(" (skipped {})", text::list(&skipped));
            }
            if snapshot.is_partial {
                about += " (partial)";
            }
            if listed.snapshot.is_none() {
                about = "its own record is missing".into();
            } else if summary.left_out > 0 {
                about += &format!(" ({} left out)", text::count(summary.left_out, "file"));
            }
            if summary.in_cloud > 0 {
                about += &format!(" (without {} only in the cloud)", summary.in_cloud);
            }
            if *label != Label::default() {
                about += &format!("  {}", label.words());
            }
            let (id, time, size) =
                (listed.id(), listed.time(), units::size(summary.total_bytes_processed));
            rows.push(
                format!("{}  {time}  {:14}  {size:>10}  {}", short(id), state.words(), text::printable(&about)),
                &json!({
                    "id": id, "time": time, "host": snapshot.hostname, "paths": snapshot.paths, "state": state,
                    "files": summary.total_files_processed, "bytes": summary.total_bytes_processed,
                    "left_out": summary.left_out, "skipped": skipped, "device": listed.maker().1,
                    "partial": snapshot.is_partial,
                    "only_in_cloud": summary.in_cloud,
                    "tags": label.tags, "note": label.note, "pinned": label.is_pinned,
                }),
            );
        }
        if rows.finish(Ok(()))? == 0 {
            context.output.line(match all.is_empty() {
                true => "There are no snapshots yet; make one with `porch backup PATH`.",
                false => "There is no such snapshot.",
            });
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Ls {
    /// A snapshot's id, or `latest`
    #[arg(default_value = "latest")]
    pub snapshot: String,
    /// List only this file, or what is under this folder
    #[arg(value_parser = porch_terminal::path::parser())]
    pub path: Option<PathBuf>,
    /// Show permissions, sizes and times too
    #[arg(short, long)]
    pub long: bool,
    /// With `latest`, only the snapshots of this device
    #[arg(long, value_name = "NAME")]
    pub host: Option<String>,
    /// With `latest`, the state at this time, such as yesterday or 2026-03-01
    #[arg(long, value_name = "TIME", value_parser = moment::parse)]
    pub at: Option<Time>,
}

impl Ls {
    pub fn run(self, context: &Context) -> Result<()> {
        let vault = context.vault()?;
        let all = snapshot::list(&vault)?;
        let index = snapshot::index_for(&vault, &all)?;
        let mut trees = TreeReader::new(&vault, &index);
        let (snapshot, paths) =
            choice::arguments(&all, &self.snapshot, self.path.as_slice(), self.at);
        let (host, at) = (self.host.as_deref(), self.at);
        let query = Query { snapshot, host, at, paths: &paths, ..Query::default() };
        let chosen = choosing::choose(&all, query, &mut trees)?;
        let path = chosen.paths.first().map_or(Path::new("/"), PathBuf::as_path);
        let node = trees.find(chosen.root, path)?.unwrap_or_default();
        let mut rows = context.output.rows();
        let mut print = |path: &Path, node: &Node| {
            let mut value = describe(path, node);
            if let Some(contest) = chosen.contests.iter().rfind(|it| path.starts_with(&it.place)) {
                value["contested"] = json!(contest);
            }
            rows.push(if self.long { long_line(path, node) } else { shown(path) }, &value);
        };
        if node.kind != NodeKind::Folder {
            print(path, &node);
        }
        let walked = trees.walk(&node, path, &mut print);
        rows.finish(
            walked.with_context(|| {
                format!("cannot list all of snapshot {}", short(chosen.view.newest))
            }),
        )
        .map(drop)
    }
}

#[derive(clap::Args)]
pub struct Diff {
    /// The earlier snapshot's id
    from: String,
    /// The later one's, or `latest`
    #[arg(default_value = "latest")]
    to: String,
    /// Also show entries of which only the permissions, owner, time or attributes changed
    #[arg(long)]
    metadata: bool,
}

impl Diff {
    pub fn run(self, context: &Context) -> Result<()> {
        let vault = context.vault()?;
        let all = snapshot::list(&vault)?;
        let index = snapshot::index_for(&vault, &all)?;
        let mut trees = TreeReader::new(&vault, &index);
        let mut root = |typed: &str, other: &str| {
            // Other folders and devices would all show as added.
            let chosen = if choice::is_latest(typed) && !choice::is_latest(other) {
                choosing::remarked(choice::newest_like(
                    &all,
                    snapshot::by_id(&all, other)?,
                    &mut trees,
                )?)
            } else {
                choosing::choose(&all, Query { snapshot: typed, ..Query::default() }, &mut trees)?
            };
            trees.tree(chosen.root)
        };
        let from = root(&self.from, &self.to)?;
        let to = root(&self.to, &self.from)?;
        let mut rows = context.output.rows();
        let compared = self.compare([from, to], Path::new("/"), 0, &mut trees, &mut rows);
        if rows.finish(compared)? == 0 {
            context.output.line("No file differs.");
        }
        Ok(())
    }

    fn compare(
        &self,
        sides: [Tree; 2],
        folder: &Path,
        depth: usize,
        trees: &mut TreeReader<'_>,
        rows: &mut Rows,
    ) -> Result<()> {
        ensure!(depth <= limits::FOLDER_DEPTH_MAX, reader::too_deep());
        let names: BTreeSet<_> =
            sides.iter().flat_map(|tree| &tree.nodes).map(|node| &node.name).collect();
        for name in names {
            let path = porch_repo::spelling::child(folder, name);
            let [from, to] = sides.each_ref().map(|tree| tree.get(name));
            let content = |it: &Node| (it.kind, it.content.clone(), it.target(), it.device);
            let change = match (from, to) {
                (None, _) => Some(('+', "added")),
                (_, None) => Some(('-', "removed")),
                (Some(from), Some(to)) if content(from) != content(to) => Some(('M', "modified")),
                (Some(from), Some(to)) => {
                    (self.metadata && from.metadata() != to.metadata()).then_some(('U', "metadata"))
                }
            };
            if let Some((sign, change)) = change {
                rows.push(
                    format!("{sign} {}", shown(&path)),
                    &json!({"path": shown(&path), "change": change}),
                );
            }
            let subtrees = [from, to].map(|node| node.and_then(|node| node.subtree));
            if subtrees[0] != subtrees[1] {
                let [from, to] =
                    subtrees.map(|id| id.map_or(Ok(Tree::default()), |id| trees.tree(id)));
                self.compare([from?, to?], &path, depth + 1, trees, rows)?;
            }
        }
        Ok(())
    }
}

pub fn describe(path: &Path, node: &Node) -> Value {
    let mut value = json!({
        "path": shown(path), "type": node.kind, "size": node.size, "mtime": node.modified(),
        "permissions": format!("{:04o}", node.permissions()), "uid": node.uid, "gid": node.gid,
    });
    if node.kind == NodeKind::Link {
        value["target"] = json!(shown(node.target()));
    }
    if node.is_stand_in() {
        for unknown in ["mtime", "permissions", "uid", "gid"] {
            value[unknown] = Value::Null;
        }
    }
    value
}

pub fn long_line(path: &Path, node: &Node) -> String {
    if node.is_stand_in() {
        return format!("{:36}  {}/", "?", shown(path));
    }
    let (size, suffix) = match node.kind {
        NodeKind::File => (units::size(node.size), String::new()),
        NodeKind::Folder => (String::new(), "/".into()),
        NodeKind::Link => (String::new(), format!(" -> {}", shown(node.target()))),
        _ => ("special".into(), String::new()),
    };
    format!("{:04o} {size:>10}  {}  {}{suffix}", node.permissions(), node.modified(), shown(path))
}
