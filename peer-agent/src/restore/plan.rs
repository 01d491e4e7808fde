//! Deciding what a restore writes, and all of it that needs no file's data.

use std::{
    collections::{HashMap, hash_map},
    ffi::{OsStr, OsString},
    io::{self, Read},
    sync::atomic::{AtomicBool, AtomicU32, Ordering},
};

use anyhow::Result;
use porch_core::limits;

use super::{
    Outcome,
    target::{Cursor, FolderId, Subfolder, Target},
};
use crate::{
    interrupt, output,
    platform::{self, Folder, Metadata, NodeKind, Stat},
    vault::{
        self, BlobId,
        pack::BlobKind,
        reader::{self, TreeReader},
        tree::Node,
    },
};

/// What people are told of a file whose blobs cannot be had.
pub const DATA_LOST: &str = "too few blocks of its data are left at the friends' homes; it is lost";

/// A file that waits for its blobs.
pub struct Wanted {
    pub folder: FolderId,
    pub name: Box<OsStr>,
    pub metadata: Metadata,
    pub size: u64,
    pub sparse: bool,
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
struct Original {
    folder: FolderId,
    name: OsString,
    /// Its position in [`Plan::files`], unless it was complete when it was planned.
    file: Option<usize>,
}

/// All that is left to do once the trees have been read.
pub struct Plan {
    pub target: Target,
    pub files: Vec<Wanted>,
    pub pieces: Vec<Piece>,
    hard_links: Vec<(FolderId, OsString, Original)>,
}

pub struct Planner<'a> {
    plan: Plan,
    trees: TreeReader<'a>,
    cursor: Cursor,
    /// By device, inode and content: a file may have changed between the backup of two names.
    originals: HashMap<(u64, u64, Vec<BlobId>), Original>,
}

impl<'a> Planner<'a> {
    pub fn new(target: Target, trees: TreeReader<'a>) -> Self {
        let plan = Plan { target, files: Vec::new(), pieces: Vec::new(), hard_links: Vec::new() };
        Self { plan, trees, cursor: Cursor::default(), originals: HashMap::new() }
    }

    /// Plans `nodes`, which go directly into the target, and all under them.
    pub fn add(&mut self, nodes: Vec<Node>) -> Result<()> {
        Target::sweep_drafts(self.cursor.go(&self.plan.target, 0)?)?;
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
                self.entry(folder, is_new, &node)
            } else if levels.len() > limits::FOLDER_DEPTH_MAX {
                Err(io::Error::other(reader::too_deep()))
            } else {
                match self.trees.children(&node) {
                    Ok(tree) => self.folder(folder, &node).map(|(id, is_new)| {
                        levels.push((id, is_new, tree.nodes.into_iter()));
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

    pub fn finish(self) -> Plan {
        self.plan
    }

    fn folder(&mut self, parent: FolderId, node: &Node) -> io::Result<(FolderId, bool)> {
        let target = &mut self.plan.target;
        let folder = self.cursor.go(target, parent)?;
        let mut keeps = None;
        let is_new = match folder.create_folder(&node.name) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                let there = folder.stat(&node.name, false)?;
                if there.kind == NodeKind::Folder {
                    // If it is not ours to unlock, each file in it will say so.
                    let _ = folder.unlock(&node.name, &there);
                    let existing = folder.folder(&node.name, false)?;
                    Target::sweep_drafts(&existing)?;
                    target.inherits_acls |= existing.passes_on_acl();
                    let is_theirs = !target.overwrite && !platform::is_unfinished(&there);
                    keeps = is_theirs.then_some(there.permissions);
                    false
                } else if target.overwrite {
                    folder.remove(&node.name)?;
                    folder.create_folder(&node.name).map(|()| true)?
                } else {
                    return Err(in_the_way());
                }
            }
            created => created.map(|()| true)?,
        };
        target.folders.push(Subfolder {
            parent,
            name: node.name.clone(),
            metadata: Some(node.metadata()),
            keeps,
        });
        Ok((target.folders.len() as FolderId - 1, is_new))
    }

    fn entry(&mut self, folder: FolderId, is_new: bool, node: &Node) -> io::Result<()> {
        if node.kind == NodeKind::Socket {
            return Ok(());
        }
        let Some(entries) = self.entries_of(node) else {
            self.plan.target.lose(folder, &node.name, DATA_LOST);
            return Ok(());
        };
        let kept = !is_new && self.keep_existing(folder, node, &entries)?;
        let key = (node.links > 1).then(|| (node.device_id, node.inode, node.content().to_vec()));
        let mut file = None;
        if kept {
            self.plan.target.outcome.get_mut().unchanged += 1;
        } else if let Some(original) = key.as_ref().and_then(|key| self.originals.get(key)) {
            self.plan.hard_links.push((folder, node.name.clone(), original.clone()));
        } else if entries.is_empty() {
            self.make_without_data(folder, node)?;
        } else {
            file = Some(self.want(folder, node, &entries)?);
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

    /// Whether the target has this entry already. Something else under its name is an error,
    /// unless it is to be replaced.
    fn keep_existing(&mut self, id: FolderId, node: &Node, entries: &[usize]) -> io::Result<bool> {
        let target = &self.plan.target;
        let folder = self.cursor.go(target, id)?;
        let there = match folder.stat(&node.name, false) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
            there => there?,
        };
        let same = there.kind == node.kind
            && match node.kind {
                NodeKind::File => {
                    let blobs = entries.iter().map(|&at| &self.trees.index.entries[at].blob);
                    has_content(folder, node, &there, blobs.map(|blob| (blob.id, blob.plain_len())))
                }
                NodeKind::Link => folder.link_target(&node.name)? == node.target(),
                _ => there.device == node.device,
            };
        match (same, target.overwrite) {
            (false, false) => Err(in_the_way()),
            (true, false) => Ok(true),
            // A file with other names may have one outside the target, so it is not touched.
            (true, true) if node.kind == NodeKind::File && there.links == 1 && node.links <= 1 => {
                target.check_metadata(
                    id,
                    &node.name,
                    folder.set_file_metadata(&node.name, &node.metadata()),
                );
                Ok(true)
            }
            (_, true) => Ok(false),
        }
    }

    fn make_without_data(&mut self, id: FolderId, node: &Node) -> io::Result<()> {
        let target = &self.plan.target;
        let folder = self.cursor.go(target, id)?;
        let (draft, metadata) = (target.draft_name(usize::MAX), node.metadata());
        let set = match node.kind {
            NodeKind::File => {
                platform::set_metadata(&folder.create(&draft)?, &metadata, target.inherits_acls)
            }
            NodeKind::Link => {
                folder.create_link(&draft, &node.target())?;
                folder.set_metadata_of(&draft, true, &metadata)
            }
            kind => {
                folder.create_special(&draft, kind, node.device)?;
                folder.set_metadata_of(&draft, false, &metadata)
            }
        };
        target.publish(folder, &draft, &node.name).inspect_err(|_| drop(folder.remove(&draft)))?;
        target.check_metadata(id, &node.name, set);
        target.outcome.lock().files += 1;
        Ok(())
    }

    fn want(&mut self, folder: FolderId, node: &Node, entries: &[usize]) -> io::Result<usize> {
        let Plan { target, files, pieces, .. } = &mut self.plan;
        let (file, drafted) = (files.len(), entries.len() > 1);
        if drafted {
            self.cursor.go(target, folder)?.create(&target.draft_name(file))?;
        }
        let mut size = 0;
        for &entry in entries {
            pieces.push(Piece { entry: entry as u32, file: file as u32, offset: size });
            size += self.trees.index.entries[entry].blob.plain_len();
        }
        files.push(Wanted {
            folder,
            name: node.name.as_os_str().into(),
            metadata: node.metadata(),
            size,
            sparse: node.sparse,
            drafted,
            missing: AtomicU32::new(entries.len() as u32),
            settled: false.into(),
            published: false.into(),
        });
        Ok(file)
    }
}

impl Plan {
    /// Removes unfinished drafts. If the files were `filled`, makes hard links. Either way gives
    /// the folders their metadata, as some that were there before may have been unlocked.
    pub fn conclude(self, filled: Result<()>) -> Result<Outcome> {
        let (target, mut cursor) = (&self.target, Cursor::default());
        for (number, file) in self.files.iter().enumerate() {
            if file.drafted && !file.published.load(Ordering::Relaxed) {
                let _ = cursor
                    .go(target, file.folder)
                    .and_then(|it| it.remove(&target.draft_name(number)));
            }
        }
        let linked = filled.and_then(|()| self.make_hard_links(&mut cursor));
        for (id, folder) in target.folders.iter().enumerate().rev() {
            let Some(metadata) = &folder.metadata else { continue };
            let open = cursor.go(target, id as FolderId);
            if let Some(permissions) = folder.keeps {
                // It may be somebody else's, as /home is.
                let _ = open.and_then(|open| open.leave(permissions, metadata.modified));
            } else {
                let set = open.and_then(|open| open.set_own_metadata(metadata));
                if linked.is_ok() {
                    target.check_metadata(folder.parent, &folder.name, set);
                }
            }
        }
        linked.map(|()| self.target.outcome.into_inner())
    }

    fn make_hard_links(&self, cursor: &mut Cursor) -> Result<()> {
        let (target, mut beside_original) = (&self.target, Cursor::default());
        let draft = target.draft_name(usize::MAX);
        for (id, name, original) in &self.hard_links {
            if original.file.is_some_and(|file| !self.files[file].published.load(Ordering::Relaxed))
            {
                let first = output::shown(target.path_of(original.folder, &original.name));
                target.lose(*id, name, format!("it is another name of {first}"));
                continue;
            }
            let linked = cursor.go(target, *id).and_then(|folder| {
                folder.hard_link(
                    &draft,
                    beside_original.go(target, original.folder)?,
                    &original.name,
                )?;
                let published = target.publish(folder, &draft, name);
                // Renaming one name of a file onto another leaves both.
                let _ = folder.remove(&draft);
                published
            });
            match linked {
                Ok(()) => target.outcome.lock().files += 1,
                Err(error) => target.leave_out(*id, name, error)?,
            }
        }
        Ok(())
    }
}

fn in_the_way() -> io::Error {
    io::Error::other("something different is there already; pass --overwrite to replace it")
}

/// Whether the file at `node`'s name consists of exactly these blobs, given by id and length.
fn has_content(
    folder: &Folder,
    node: &Node,
    there: &Stat,
    mut blobs: impl Iterator<Item = (BlobId, u64)> + Clone,
) -> bool {
    if blobs.clone().map(|(_, len)| len).sum::<u64>() != there.size {
        return false;
    }
    let Ok(file) = folder.read(&node.name, false) else { return false };
    let mut bytes = Vec::new();
    blobs.all(|(id, len)| {
        bytes.clear();
        (&file).take(len).read_to_end(&mut bytes).is_ok() && vault::name_of(&bytes) == id
    })
}
