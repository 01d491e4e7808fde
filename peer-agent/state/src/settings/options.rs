//! The options that `porch backup --save` keeps for one folder.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use porch_core::text::printable;
use toml_edit::{Array, Item, Table, TableLike, Value, value};

use super::{change, full_path, list, path_word, paths};
use crate::folder::State;

/// Options of `porch backup`, under the same names.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    pub exclude: Vec<String>,
    pub exclude_files: Vec<PathBuf>,
    pub one_file_system: bool,
    pub allow_empty: bool,
    /// From `--as`: the snapshot of the folder that is read in its place.
    pub read_from: Option<PathBuf>,
}

pub(super) fn read(all: &Value) -> Result<BTreeMap<PathBuf, Options>> {
    let wanted = "write a section such as [backup.options.\"/home/me\"]";
    let mut folders = BTreeMap::new();
    for (folder, entries) in all.as_inline_table().context(wanted)? {
        let mut options = Options::default();
        for (name, value) in entries.as_inline_table().context(wanted)? {
            let switch = || value.as_bool().with_context(|| format!("{name} is true or false"));
            match name {
                "exclude" => options.exclude = list(value)?,
                "exclude_files" => options.exclude_files = paths(value)?,
                "one_file_system" => options.one_file_system = switch()?,
                "allow_empty" => options.allow_empty = switch()?,
                "read_from" => {
                    options.read_from =
                        Some(full_path(value.as_str().context("read_from is a path")?)?)
                }
                _ => bail!(
                    "there is no option {}; there are exclude, exclude_files, one_file_system, allow_empty and read_from",
                    printable(name)
                ),
            }
        }
        folders.insert(full_path(folder)?, options);
    }
    Ok(folders)
}

/// Replaces the options of `folder`.
pub fn save(state: &State, folder: &Path, options: &Options) -> Result<()> {
    let files =
        options.exclude_files.iter().map(|file| path_word(file)).collect::<Result<Vec<_>>>()?;
    let mut own = Table::new();
    for (name, words) in [("exclude", &options.exclude), ("exclude_files", &files)] {
        own.extend((!words.is_empty()).then(|| (name, value(Array::from_iter(words)))));
    }
    let switches =
        [("one_file_system", options.one_file_system), ("allow_empty", options.allow_empty)];
    own.extend(
        switches.into_iter().filter(|(_, is_on)| *is_on).map(|(name, _)| (name, value(true))),
    );
    own.extend(
        options
            .read_from
            .as_deref()
            .map(path_word)
            .transpose()?
            .map(|word| ("read_from", value(word))),
    );
    let word = path_word(folder)?;
    let replace = |section: &mut dyn TableLike| {
        let mut all =
            section.remove("options").and_then(|all| all.into_table().ok()).unwrap_or_default();
        all.retain(|other, _| full_path(other).is_ok_and(|other| other != folder));
        all.extend((!own.is_empty()).then_some((word, Item::Table(own))));
        all.set_implicit(true);
        if !all.is_empty() {
            section.insert("options", Item::Table(all));
        }
    };
    change(state, |file| file.edit("backup", replace))
}
