//! Backing up what is on this device's disks.

mod ahead;
mod changes;
mod command;
mod containers;
mod databases;
mod earlier;
mod estimate;
pub mod excludes;
mod file;
pub mod marked;
mod photos;
pub mod reading;
pub mod rules;
pub mod scope;
pub mod sieve;
pub mod sources;
mod sqlite;
mod walker;

use std::{ffi::OsString, io, thread};

use anyhow::Result;
use porch_repo::{
    backup::{Job, Walk},
    vault::{BlobId, reader::TreeReader},
};
use porch_wire::lan::Cost;

use self::{command::Output, earlier::EarlierFolders, sources::Sources, walker::Walker};

/// What to back up.
pub enum Input {
    Files(Box<Sources>),
    /// One file of this name: what the command prints, or with no command standard input.
    Stream(OsString, Vec<OsString>),
}

impl Walk for Input {
    fn paths(&self) -> Vec<String> {
        match self {
            Self::Files(sources) => {
                sources.paths().map(|path| path.to_string_lossy().into_owned()).collect()
            }
            Self::Stream(name, _) => vec![format!("/{}", name.display())],
        }
    }

    fn can_repeat(&self) -> bool {
        matches!(self, Self::Files(_))
    }

    fn walk(&self, job: Job<'_, '_, '_>) -> Result<(BlobId, Option<Cost>)> {
        let (index, root) = (job.trees.index, job.earlier.map(|it| it.tree));
        let (vault, progress, first_known) = (job.vault, job.content.progress, job.first_known);
        let walker = Walker::new(job);
        match self {
            Self::Files(sources) => {
                let work = || {
                    thread::scope(|scope| {
                        walker.files(
                            sources,
                            EarlierFolders::start(scope, TreeReader::new(vault, index), root),
                        )
                    })
                };
                let (tree, cost) = estimate::beside(sources, progress, vault, first_known, work);
                Ok((tree?, cost))
            }
            Self::Stream(name, words) => match words.split_first() {
                Some((program, arguments)) => {
                    Ok((walker.stream(name, Output::of(program, arguments)?)?, None))
                }
                None => Ok((walker.stream(name, io::stdin().lock())?, None)),
            },
        }
    }
}
