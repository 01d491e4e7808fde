//! `porch snapshots`, `ls`, `find` and `diff`. None of them needs more than the gateway has at hand.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, ensure};
use ignore::gitignore::GitignoreBuilder;
use porch_core::{limits, text, units};
use serde_json::{Value, json};

use crate::{
    context::Context,
    output::{self, Rows, shown},
    platform::NodeKind,
    vault::{
        self,
        index::Index,
        reader::{self, TreeReader},
        short,
        snapshot::{self, Listed},
        tree::{Node, Tree},
    },
};

#[derive(clap::Args)]
pub struct Snapshots {
    /// Only those of this device
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
}

impl Snapshots {
    pub fn run(self, context: &Context) -> Result<()> {
        let vault = context.vault()?;
        crate::vault::doubts::clear(&vault)?;
        let all = snapshot::list(&vault)?;
        let index = if all.iter().any(Listed::is_in_doubt) {
            Index::load(&vault)?
        } else {
            Index::default()
        };
        let mut trees = TreeReader::new(&vault, &index);
        let standings =
            all.iter().map(|listed| listed.standing(&mut trees)).collect::<Result<Vec<_>>>()?;
        let mut rows = context.output.rows();
        for (listed, state) in all.iter().zip(standings) {
            let snapshot = listed.snapshot.clone().unwrap_or_default();
            if listed.snapshot.is_some()
                && self.host.as_ref().is_some_and(|host| *host != snapshot.hostname)
            {
                continue;
            }
            let summary = snapshot.summary;
            let mut about = format!("{}: {}", snapshot.hostname, snapshot.paths.join(", "));
            if listed.snapshot.is_none() {
                about = "its own record is lost".into();
            } else if summary.left_out > 0 {
                about += &format!(" ({} left out)", text::count(summary.left_out, "file"));
            }
            let (id, time, size) =
                (listed.id(), listed.time(), units::size(summary.total_bytes_processed));
            rows.push(
                format!("{}  {time}  {:14}  {size:>10}  {}", short(id), state.words(), text::printable(&about)),
                &json!({
                    "id": id, "time": time, "host": snapshot.hostname, "paths": snapshot.paths, "state": state,
                    "files": summary.total_files_processed, "bytes": summary.total_bytes_processed,
                    "left_out": summary.left_out,
                }),
            );
        }
        if rows.finish(Ok(()))? == 0 {
            context.output.line("There are no snapshots yet; make one with `porch backup PATH`.");
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Ls {
    /// A snapshot's id, or `latest`
    #[arg(default_value = "latest")]
    snapshot: String,
    /// List only this file, or what is under this folder
    #[arg(value_parser = porch_terminal::path::parser())]
    path: Option<PathBuf>,
    /// Show permissions, sizes and times too
    #[arg(short, long)]
    long: bool,
    /// With `latest`, the newest snapshot of this device
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
}

impl Ls {
    pub fn run(self, context: &Context) -> Result<()> {
        let vault = context.vault()?;
        let (all, index) = (snapshot::list(&vault)?, Index::load(&vault)?);
        let mut trees = TreeReader::new(&vault, &index);
        let listed = snapshot::choose(
            &all,
            &self.snapshot,
            self.host.as_deref(),
            self.path.as_slice(),
            &mut trees,
        )?;
        let (path, node) =
            snapshot::locate(listed, self.path.as_deref().unwrap_or(Path::new("/")), &mut trees)?;
        let mut rows = context.output.rows();
        let mut print = |path: &Path, node: &Node| {
            rows.push(
                if self.long { long_line(path, node) } else { shown(path) },
                &describe(path, node),
            );
        };
        if node.kind != NodeKind::Folder {
            print(&path, &node);
        }
        let walked = trees.walk(&node, &path, &mut print);
        rows.finish(
            walked.with_context(|| format!("cannot list all of snapshot {}", short(listed.id()))),
        )
        .map(drop)
    }
}

#[derive(clap::Args)]
pub struct Find {
    /// A name or a pattern as in .gitignore, such as '*.jpg'; case does not matter
    pattern: String,
    /// Look only in this snapshot
    #[arg(long, value_name = "ID")]
    snapshot: Option<String>,
}

impl Find {
    pub fn run(self, context: &Context) -> Result<()> {
        let anywhere = if self.pattern.starts_with('/') { "" } else { "**/" };
        let mut builder = GitignoreBuilder::new("/");
        let added =
            builder.case_insensitive(true)?.add_line(None, &format!("{anywhere}{}", self.pattern));
        let matcher = added.context("this is not a pattern")?.build()?;
        let vault = context.vault()?;
        let (all, index) = (snapshot::list(&vault)?, Index::load(&vault)?);
        let mut trees = TreeReader::new(&vault, &index);
        let chosen = self
            .snapshot
            .map(|typed| snapshot::choose(&all, &typed, None, &[], &mut trees))
            .transpose()?;
        let mut rows = context.output.rows();
        let searched =
            chosen.map_or(&all[..], std::slice::from_ref).iter().try_for_each(|listed| {
                let mut print = |path: &Path, node: &Node| {
                    if matcher.matched(path, node.kind == NodeKind::Folder).is_ignore() {
                        let mut value = describe(path, node);
                        value["snapshot"] = json!(listed.id());
                        rows.push(
                            format!("{}  {}", short(listed.id()), long_line(path, node)),
                            &value,
                        );
                    }
                };
                let root = snapshot::locate(listed, Path::new("/"), &mut trees);
                match root.and_then(|(path, root)| trees.walk(&root, &path, &mut print)) {
                    Err(error) if listed.snapshot.is_none() || vault::is_damage(&error) => {
                        output::note(format!(
                            "warning: cannot search all of {}: {error:#}",
                            short(listed.id())
                        ));
                        Ok(())
                    }
                    outcome => outcome,
                }
            });
        if rows.finish(searched)? == 0 {
            context.output.line("No file has such a name. To match part of a name, use '*part*'.");
        }
        Ok(())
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
        let (all, index) = (snapshot::list(&vault)?, Index::load(&vault)?);
        let mut trees = TreeReader::new(&vault, &index);
        let mut root = |typed: &str| {
            let listed = snapshot::choose(&all, typed, None, &[], &mut trees)?;
            trees.tree(listed.readable()?.tree)
        };
        let (from, to) = (root(&self.from)?, root(&self.to)?);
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
            let (path, [from, to]) =
                (folder.join(name), sides.each_ref().map(|tree| tree.get(name)));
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

fn describe(path: &Path, node: &Node) -> Value {
    let mut value = json!({
        "path": shown(path), "type": node.kind, "size": node.size, "mtime": node.modified(),
        "permissions": format!("{:04o}", node.permissions()), "uid": node.uid, "gid": node.gid,
    });
    if node.kind == NodeKind::Link {
        value["target"] = json!(shown(node.target()));
    }
    value
}

fn long_line(path: &Path, node: &Node) -> String {
    let (size, suffix) = match node.kind {
        NodeKind::File => (units::size(node.size), String::new()),
        NodeKind::Folder => (String::new(), "/".into()),
        NodeKind::Link => (String::new(), format!(" -> {}", shown(node.target()))),
        _ => ("special".into(), String::new()),
    };
    format!("{:04o} {size:>10}  {}  {}{suffix}", node.permissions(), node.modified(), shown(path))
}
