//! The options that hold for each source: from the settings, saved with it, or given now.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_repo::spelling::is_same_path;
use porch_state::settings::{Settings, options::Options};

use super::excludes::{self, Pattern};

/// How to pick what is backed up.
#[derive(Default)]
pub struct Rules {
    shared: Vec<Pattern>,
    pub saved: BTreeMap<PathBuf, Options>,
    pub given: Options,
    /// Porch's own folders, which are never backed up.
    pub own_folders: Vec<PathBuf>,
}

impl Rules {
    /// The rules of the settings alone.
    pub fn new(settings: &Settings, own_folders: Vec<PathBuf>) -> Result<Self> {
        let mut saved = settings.options.clone();
        saved.retain(|folder, _| settings.folders.iter().any(|it| is_same_path(it, folder)));
        let shared = excludes::gather(&settings.exclude_files, &settings.exclude)?;
        Ok(Self { shared, saved, given: Options::default(), own_folders })
    }

    /// The patterns for the source at `path`. Later ones win.
    pub fn patterns(&self, path: &Path) -> Result<Vec<Pattern>> {
        let mut patterns = self.shared.clone();
        for options in self.options(path) {
            patterns.extend(excludes::gather(&options.exclude_files, &options.exclude)?);
        }
        Ok(patterns)
    }

    /// The folder that is read in place of the source at `path`, if there is one.
    pub fn read_from(&self, path: &Path) -> Option<&Path> {
        self.options(path).filter_map(|options| options.read_from.as_deref()).last()
    }

    /// The saved and the given options of the source at `path`.
    pub fn options(&self, path: &Path) -> impl Iterator<Item = &Options> {
        let saved = self.saved.iter().find(|(folder, _)| is_same_path(folder, path));
        saved.map(|(_, options)| options).into_iter().chain([&self.given])
    }
}
