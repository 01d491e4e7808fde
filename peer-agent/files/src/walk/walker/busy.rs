//! Getting a sound state of a file that may be in use.

use std::{ffi::OsStr, fs::File, io};

use porch_repo::{backup::content::Failure, time::Time, vault::tree::Node};
use porch_state::interrupt;

use super::{Level, Walker};
use crate::{
    platform::{self, Folder},
    walk::{file, sqlite},
};

/// The folder in the device's state for the copies of databases, while they are read.
const SCRATCH: &str = "copies";

/// How the content of a file was had.
pub enum Reading {
    Sound,
    /// From a copy that SQLite made.
    Copied,
    Torn,
}

impl Walker<'_, '_, '_> {
    /// The open file, and its entry.
    pub(super) fn read(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        follow: bool,
    ) -> Result<(File, (Node, Reading)), Failure> {
        let opened = folder.read(name, follow);
        match self.read_open(folder, name, opened) {
            Err(Failure::Unreadable(refusal)) => {
                let opened = self.shadows.read(folder, name, refusal);
                self.read_open(folder, name, opened)
            }
            outcome => outcome,
        }
    }

    fn read_open(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        file: io::Result<File>,
    ) -> Result<(File, (Node, Reading)), Failure> {
        let file = file?;
        let stat = platform::stat(&file)?;
        let header = sqlite::is_in_pages(stat.size).then(|| sqlite::header(&file)).flatten();
        let is_in_use = header.is_some_and(|header| {
            sqlite::has_live_log(folder, name, &stat) || sqlite::is_changing(&file, &stat, header)
        });
        if is_in_use && let Some(node) = self.read_copy(Node::new(name, &stat))? {
            return Ok((file, (node, Reading::Copied)));
        }
        let reads = if header.is_some() && !is_in_use { 1 } else { file::READS_MAX };
        let (node, mut is_sound) = file::read(&mut self.content, name, &file, reads)?;
        if header.is_some() && !is_in_use {
            is_sound &=
                sqlite::header(&file) == header && !sqlite::has_live_log(folder, name, &stat);
            if !is_sound && let Some(node) = self.read_copy(Node::new(name, &stat))? {
                return Ok((file, (node, Reading::Copied)));
            }
        }
        Ok((file, (node, if is_sound { Reading::Sound } else { Reading::Torn })))
    }

    /// Gives `node` the content of a copy of its database, if one can be made.
    fn read_copy(&mut self, mut node: Node) -> Result<Option<Node>, Failure> {
        let Some(scratch) = self.trees.vault.local_path(SCRATCH) else { return Ok(None) };
        let copy = sqlite::copy(&platform::local_path(&self.path), &scratch);
        interrupt::check().map_err(anyhow::Error::from)?;
        // A program may keep its database to itself. The file is then read like any other.
        let Ok(copy) = copy else { return Ok(None) };
        self.content.read(&mut io::Read::take(&copy.file, u64::MAX), None, &mut node)?;
        // Its log may change and leave it as it is, so the next backup must look again.
        (node.ctime, node.sparse) = (Time::default(), false);
        Ok(Some(node))
    }
}

impl Level {
    /// If `name` belongs to a database that was copied, an empty file of that name. Restored over a
    /// log that is there, it keeps that from being played into the copy.
    pub(super) fn empty_companion(&self, name: &OsStr) -> Option<Node> {
        let mut node =
            self.copies.iter().find(|copy| sqlite::is_companion(name, &copy.name))?.clone();
        (node.name, node.content, node.size) = (name.to_owned(), Some(Vec::new()), 0);
        (node.inode, node.links, node.device_id) = (0, 1, 0);
        Some(node)
    }
}
