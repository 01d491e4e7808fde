//! The folder that a restore writes into. No link in it is followed, unless the plan says so.

use std::{
    ffi::{OsStr, OsString},
    io,
    path::{Path, PathBuf},
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_repo::{
    entry::{Metadata, NodeKind},
    report::{Progress, shown},
    spelling,
};

use super::{Outcome, names};
use crate::platform::{FileSystem, Folder};

/// A draft's name is this, eight digits for the run, a dash and a number.
const DRAFT_PREFIX: &str = ".porch-part-";

/// A folder's position in [`Target::folders`]. The target itself is the first.
pub type FolderId = u32;

/// A folder under the target.
pub struct Subfolder {
    pub parent: FolderId,
    pub name: OsString,
    /// Nothing for the target itself, and where the snapshot does not know it.
    pub metadata: Option<Metadata>,
    /// Its permissions, if it was there before and is to keep all its metadata but the time.
    pub keeps: Option<u32>,
    /// It is a link to the very folder that was backed up under this name.
    pub is_link: bool,
}

/// The target, and what has happened to it so far.
pub struct Target<'a> {
    pub progress: &'a dyn Progress,
    root: Folder,
    path: PathBuf,
    pub overwrite: bool,
    /// Parents come before their children.
    pub folders: Vec<Subfolder>,
    /// Some folder hands its ACL to new files.
    pub inherits_acls: bool,
    /// Its file system may keep no owners, permissions or links.
    pub is_foreign: bool,
    run: u32,
    pub outcome: Mutex<Outcome>,
}

impl<'a> Target<'a> {
    pub fn open(path: &Path, overwrite: bool, progress: &'a dyn Progress) -> io::Result<Self> {
        let root = Folder::reach(path)?;
        Ok(Self {
            is_foreign: root.file_system() == FileSystem::Foreign,
            inherits_acls: root.passes_on_acl(),
            root,
            progress,
            path: path.to_owned(),
            overwrite,
            folders: vec![Subfolder {
                parent: 0,
                name: OsString::new(),
                metadata: None,
                keeps: None,
                is_link: false,
            }],
            run: rand::random(),
            outcome: Mutex::default(),
        })
    }

    /// The name under which entry `number` is written.
    pub fn draft_name(&self, number: usize) -> OsString {
        format!("{DRAFT_PREFIX}{:08x}-{number}", self.run).into()
    }

    /// Removes the drafts that a killed restore left in `folder`.
    pub fn sweep_drafts(folder: &Folder) {
        let is_draft = |name: &OsString| {
            let parts =
                name.to_str().and_then(|name| name.strip_prefix(DRAFT_PREFIX)?.split_once('-'));
            parts.is_some_and(|(run, number)| {
                run.len() == 8
                    && u32::from_str_radix(run, 16).is_ok()
                    && number.parse::<usize>().is_ok()
            })
        };
        for name in folder.names().unwrap_or_default().into_iter().filter(is_draft) {
            if folder.remove(&name).is_err() {
                names::remove_trial(folder, &name);
            }
        }
    }

    /// Gives a finished draft its real name. It `replaces` only what the plan found there, so never
    /// what this restore wrote under a name that the file system takes for the same.
    pub fn publish(folder: &Folder, draft: &OsStr, name: &OsStr, replaces: bool) -> io::Result<()> {
        if replaces && folder.stat(name, false).is_ok_and(|it| it.kind == NodeKind::Folder) {
            folder.remove_folder(name)?;
        }
        folder.rename(draft, name, replaces)
    }

    /// The whole path of an entry, for messages.
    pub fn path_of(&self, folder: FolderId, name: &OsStr) -> PathBuf {
        let mut path = self.path.clone();
        path.extend(self.lineage(folder).iter().map(|&id| &self.folders[id as usize].name));
        spelling::child(&path, name)
    }

    /// Notes that an entry's data cannot be had.
    pub fn lose(&self, folder: FolderId, name: &OsStr, why: impl std::fmt::Display) {
        self.outcome.lock().lost.add(
            self.progress,
            "not restored",
            self.path_of(folder, name),
            why,
        );
    }

    /// Notes an error with one entry, or fails if the others would meet it too.
    pub fn leave_out(&self, folder: FolderId, name: &OsStr, error: io::Error) -> Result<()> {
        use io::ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
        let path = self.path_of(folder, name);
        let next_step = match error.kind() {
            StorageFull | QuotaExceeded => {
                "the disk is full; make room and run the restore again; what is done stays"
            }
            ReadOnlyFilesystem => "the disk is read-only; restore to another",
            _ => {
                self.outcome.lock().left_out.add(self.progress, "not restored", path, error);
                return Ok(());
            }
        };
        anyhow::bail!("cannot write {}: {next_step}", shown(path))
    }

    /// Notes metadata that an entry did not get.
    pub fn check_metadata(&self, folder: FolderId, name: &OsStr, set: io::Result<()>) {
        use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
        let Err(error) = set else { return };
        if self.is_foreign && matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported)
        {
            self.outcome.lock().without_metadata += 1;
        } else {
            let why = format!("some of its metadata could not be set: {error}");
            self.outcome.lock().left_out.add(
                self.progress,
                "not exact",
                self.path_of(folder, name),
                why,
            );
        }
    }

    /// The folders from just under the target down to `folder`.
    pub fn lineage(&self, folder: FolderId) -> Vec<FolderId> {
        let up = std::iter::successors(Some(folder), |&id| Some(self.folders[id as usize].parent));
        let mut lineage: Vec<_> = up.take_while(|&id| id != 0).collect();
        lineage.reverse();
        lineage
    }
}

/// Keeps one line of folders open, since the next file is mostly in the same one or a neighbour.
#[derive(Default)]
pub struct Cursor(Vec<(FolderId, Folder)>);

impl Cursor {
    /// Opens a folder of `target`.
    pub fn go<'a>(
        &'a mut self,
        target: &'a Target<'_>,
        folder: FolderId,
    ) -> io::Result<&'a Folder> {
        if self.0.last().is_none_or(|(id, _)| *id != folder) {
            let lineage = target.lineage(folder);
            let shared =
                self.0.iter().zip(&lineage).take_while(|((open, _), id)| open == *id).count();
            self.0.truncate(shared);
            for &id in &lineage[shared..] {
                let parent = self.0.last().map_or(&target.root, |(_, folder)| folder);
                let Subfolder { name, is_link, .. } = &target.folders[id as usize];
                self.0.push((id, parent.enter(name, *is_link)?));
            }
        }
        Ok(self.0.last().map_or(&target.root, |(_, folder)| folder))
    }
}
