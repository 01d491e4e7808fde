//! Deciding what a restore writes, and all of it that needs no file's data.

mod beside;
mod folders;

use std::{
    collections::{HashMap, hash_map},
    ffi::{OsStr, OsString},
    io::{self, Write},
    path::PathBuf,
    sync::atomic::{AtomicBool, AtomicU32},
};

use anyhow::Result;
use porch_core::limits;
use porch_repo::{
    entry::{Metadata, NodeKind},
    report::shown,
    vault::{
        self, BlobId,
        pack::BlobKind,
        reader::{self, TreeReader},
        tree::Node,
    },
};
use porch_state::interrupt;

use super::{
    names::Namer,
    present,
    target::{Cursor, FolderId, Target},
};
use crate::platform::{self, Folder};

/// What people are told of a file whose blobs cannot be had.
pub const DATA_LOST: &str = "too few blocks of its data can be found at the friends' homes; `porch-gateway status` says whether more may come back";

/// A file that waits for its blobs.
pub struct Wanted {
    pub folder: FolderId,
    pub name: Box<OsStr>,
    pub metadata: Metadata,
    pub size: u64,
    pub sparse: bool,
    /// Something else has its name, and is to make way.
    pub replaces: bool,
    /// It has several pieces, so its draft is made before the first comes.
    pub drafted: bool,
    /// Pieces still to be written.
    pub missing: AtomicU32,
    /// It has its real name, or has been given up.
    pub settled: AtomicBool,
    pub published: AtomicBool,
}

/// One blob's place in one file.
#[derive(Clone, Copy)]
pub struct Piece {
    /// A position in the index.
    pub entry: u32,
    /// A position in [`Plan::files`].
    pub file: u32,
    pub offset: u64,
}

/// The first name of a file that has several.
#[derive(Clone)]
pub struct Original {
    pub folder: FolderId,
    pub name: OsString,
    /// Its position in [`Plan::files`], unless it was complete when it was planned.
    pub file: Option<usize>,
}

/// A further name of a file.
pub struct HardLink {
    pub folder: FolderId,
    pub name: OsString,
    pub original: Original,
    pub metadata: Metadata,
    pub replaces: bool,
}

/// What has an entry's name at the target.
#[derive(Clone, Copy, PartialEq)]
enum There {
    Nothing,
    TheSame,
    ToBeReplaced,
}

/// All that is left to do once the trees have been read.
pub struct Plan<'a> {
    pub target: Target<'a>,
    pub files: Vec<Wanted>,
    pub pieces: Vec<Piece>,
    pub hard_links: Vec<HardLink>,
}

pub struct Planner<'a> {
    pub keeps_both: bool,
    plan: Plan<'a>,
    trees: TreeReader<'a>,
    cursor: Cursor,
    /// By device, inode and content: a file may have changed between the backup of two names.
    originals: HashMap<(u64, u64, Vec<BlobId>), Original>,
    namer: Namer,
    /// The paths that were backed up, and those of the entries that go directly into the target.
    sources: Vec<PathBuf>,
    tops: HashMap<OsString, PathBuf>,
}

impl<'a> Planner<'a> {
    pub fn new(target: Target<'a>, trees: TreeReader<'a>, sources: Vec<PathBuf>) -> Self {
        let plan = Plan { target, files: Vec::new(), pieces: Vec::new(), hard_links: Vec::new() };
        let (cursor, originals, namer, tops) = Default::default();
        Self { keeps_both: false, plan, trees, cursor, originals, namer, sources, tops }
    }

    /// Plans `nodes`, which go directly into the target, and all under them.
    pub fn add(&mut self, nodes: Vec<(PathBuf, Node)>) -> Result<()> {
        Target::sweep_drafts(self.cursor.go(&self.plan.target, 0)?);
        let (paths, nodes): (Vec<_>, Vec<_>) = nodes.into_iter().unzip();
        let nodes = self.fitted(0, nodes)?;
        self.tops = nodes.iter().map(|node| node.name.clone()).zip(paths).collect();
        // Each level says whether its folder is new, in which case nothing can be in the way.
        let mut levels = vec![(0, false, nodes.into_iter())];
        while let Some((folder, is_new, nodes)) = levels.last_mut() {
            interrupt::check()?;
            let (folder, is_new) = (*folder, *is_new);
            let Some(node) = nodes.next() else {
                levels.pop();
                continue;
            };
            let planned = if !platform::is_plain_name(&node.name) {
                Err(io::Error::other("no file can have this name here"))
            } else if node.kind != NodeKind::Folder {
                self.or_beside(folder, &node, |this, node| this.entry(folder, is_new, node))
            } else if levels.len() > limits::FOLDER_DEPTH_MAX {
                Err(io::Error::other(reader::too_deep()))
            } else {
                match self.trees.children(&node) {
                    Ok(tree) => self
                        .or_beside(folder, &node, |this, node| this.folder(folder, node))
                        .and_then(|(id, is_new)| {
                            levels.push((id, is_new, self.fitted(id, tree.nodes)?.into_iter()));
                            Ok(())
                        }),
                    Err(error) if vault::is_damage(&error) => {
                        self.plan.target.lose(folder, &node.name, error);
                        continue;
                    }
                    Err(error) => return Err(error),
                }
            };
            planned.or_else(|error| self.plan.target.leave_out(folder, &node.name, error))?;
        }
        Ok(())
    }

    pub fn finish(self) -> Plan<'a> {
        self.plan
    }

    fn entry(&mut self, folder: FolderId, is_new: bool, node: &Node) -> io::Result<()> {
        if node.kind == NodeKind::Socket {
            return Ok(());
        }
        let Some(entries) = self.entries_of(node) else {
            self.plan.target.lose(folder, &node.name, DATA_LOST);
            return Ok(());
        };
        let there = if is_new { There::Nothing } else { self.there(folder, node, &entries)? };
        let replaces = there == There::ToBeReplaced;
        let key = (node.links > 1).then(|| (node.device_id, node.inode, node.content().to_vec()));
        let mut file = None;
        if there == There::TheSame {
            self.plan.target.outcome.get_mut().unchanged += 1;
        } else if let Some(original) = key.as_ref().and_then(|key| self.originals.get(key)) {
            let (name, original, metadata) = (node.name.clone(), original.clone(), node.metadata());
            self.plan.hard_links.push(HardLink { folder, name, original, metadata, replaces });
        } else if entries.is_empty() {
            self.make_without_data(folder, node, replaces)?;
        } else {
            file = Some(self.want(folder, node, &entries, replaces)?);
        }
        if let Some(hash_map::Entry::Vacant(first)) = key.map(|key| self.originals.entry(key)) {
            first.insert(Original { folder, name: node.name.clone(), file });
        }
        Ok(())
    }

    /// The positions in the index of a file's blobs, if all are there.
    fn entries_of(&self, node: &Node) -> Option<Vec<usize>> {
        let content = if node.kind == NodeKind::File { node.content() } else { &[] };
        content.iter().map(|&id| self.trees.index.position(BlobKind::Data, id)).collect()
    }

    /// Something else under the entry's name is an error, unless it is to be replaced.
    fn there(&mut self, id: FolderId, node: &Node, entries: &[usize]) -> io::Result<There> {
        let target = &self.plan.target;
        let folder = self.cursor.go(target, id)?;
        let there = match folder.stat(&node.name, false) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(There::Nothing),
            there => there?,
        };
        let blobs = entries.iter().map(|&at| &self.trees.index.entries[at].blob);
        let same =
            present::is_same(folder, node, &there, blobs.map(|blob| (blob.id, blob.plain_len())))?
                || (target.is_foreign || cfg!(windows))
                    && present::stands_for_link(folder, node, &there);
        // A file with other names may have one outside the target, so it is not touched.
        let is_alone = node.kind == NodeKind::File && there.links == 1 && node.links <= 1;
        match (same, target.overwrite) {
            (false, false) => Err(in_the_way()),
            (true, false) => Ok(There::TheSame),
            (true, true) if is_alone && platform::is_ours(&there) => {
                target.check_metadata(
                    id,
                    &node.name,
                    folder.set_file_metadata(&node.name, &node.metadata()),
                );
                Ok(There::TheSame)
            }
            (true, true)
                if is_alone
                    && (there.permissions, there.modified)
                        == (node.permissions(), node.modified()) =>
            {
                Ok(There::TheSame)
            }
            (_, true) => {
                if node.kind != NodeKind::Link {
                    tell_of_link(target, id, folder, &node.name);
                }
                Ok(There::ToBeReplaced)
            }
        }
    }

    fn make_without_data(&mut self, id: FolderId, node: &Node, replaces: bool) -> io::Result<()> {
        let target = &self.plan.target;
        let folder = self.cursor.go(target, id)?;
        let (draft, metadata) = (target.draft_name(usize::MAX), node.metadata());
        let set = match node.kind {
            NodeKind::File => {
                platform::set_metadata(&folder.create(&draft)?, &metadata, target.inherits_acls)
            }
            NodeKind::Link => match folder.create_link(&draft, &node.target(), metadata.flags) {
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::PermissionDenied | io::ErrorKind::Unsupported
                    ) =>
                {
                    folder.create(&draft)?.write_all(node.target().as_encoded_bytes())?;
                    let why = if cfg!(windows) {
                        "a link needs NTFS, and Developer Mode or an administrator, so it is a file that says where the link led"
                    } else {
                        "this disk has no links, so it is a file that says where the link led"
                    };
                    target.outcome.lock().renamed.add(
                        target.progress,
                        "not exact",
                        target.path_of(id, &node.name),
                        why,
                    );
                    Ok(())
                }
                created => created.map(|()| folder.set_metadata_of(&draft, true, &metadata))?,
            },
            kind => {
                folder.create_special(&draft, kind, node.device)?;
                folder.set_metadata_of(&draft, false, &metadata)
            }
        };
        Target::publish(folder, &draft, &node.name, replaces)
            .inspect_err(|_| drop(folder.remove(&draft)))?;
        target.check_metadata(id, &node.name, set);
        target.outcome.lock().files += 1;
        Ok(())
    }

    fn want(
        &mut self,
        folder: FolderId,
        node: &Node,
        entries: &[usize],
        replaces: bool,
    ) -> io::Result<usize> {
        let Plan { target, files, pieces, .. } = &mut self.plan;
        let (file, drafted) = (files.len(), entries.len() > 1);
        if drafted {
            self.cursor.go(target, folder)?.create(&target.draft_name(file))?;
        }
        let (mut size, others) = (0, pieces.len());
        for &entry in entries {
            let blob = &self.trees.index.entries[entry].blob;
            // A hole needs no writing, but each file needs one piece that finishes it.
            if size == 0 || !(node.sparse && present::is_hole(blob.id)) {
                pieces.push(Piece { entry: entry as u32, file: file as u32, offset: size });
            }
            size += blob.plain_len();
        }
        files.push(Wanted {
            folder,
            name: node.name.as_os_str().into(),
            metadata: node.metadata(),
            size,
            sparse: node.sparse,
            replaces,
            drafted,
            missing: AtomicU32::new((pieces.len() - others) as u32),
            settled: false.into(),
            published: false.into(),
        });
        Ok(file)
    }
}

fn in_the_way() -> io::Error {
    io::Error::other(beside::InTheWay)
}

/// Says so if the entry that is about to be replaced is a link, as what it led to drops out of sight.
fn tell_of_link(target: &Target<'_>, id: FolderId, folder: &Folder, name: &OsStr) {
    if let Ok(leads_to) = folder.link_target(name) {
        let (path, leads_to) = (shown(target.path_of(id, name)), shown(leads_to));
        target.progress.note(&format!(
            "warning: {path}: this link is replaced; {leads_to}, where it led, stays as it is"
        ));
    }
}
