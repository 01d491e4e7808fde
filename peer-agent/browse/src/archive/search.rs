//! Searching names in many snapshots. A folder that did not change is read once, and only its names.

use std::{collections::HashSet, ffi::OsString, path::PathBuf, sync::Arc};

use anyhow::Result;
use porch_repo::{
    entry, spelling,
    vault::{
        self, BlobId,
        reader::{self, TreeReader},
        snapshot::Listed,
        tree::{Brief, Outline},
    },
};

use super::Archive;

/// Folders that are read side by side before their names are looked at.
const FOLDERS_AT_ONCE: usize = 512;

/// The names in one folder, each followed by a zero.
pub struct Names {
    exact: Vec<u8>,
    folded: String,
    folders: Vec<(OsString, BlobId)>,
}

/// A path with a matching name, and the last snapshot that has it.
pub struct Hit<'a> {
    pub path: PathBuf,
    pub is_folder: bool,
    pub last: &'a Listed,
}

/// What a search came to.
#[derive(Default)]
pub struct Hits<'a> {
    pub hits: Vec<Hit<'a>>,
    /// There are more than were wanted.
    pub is_cut: bool,
    /// Folders whose lists are lost.
    pub unread: u64,
}

impl Names {
    fn of(outline: Outline) -> Self {
        let (mut exact, mut folded, mut folders) = (Vec::new(), String::new(), Vec::new());
        for Brief { name, subtree, .. } in outline.nodes {
            exact.extend_from_slice(name.as_encoded_bytes());
            exact.push(0);
            folded.extend([spelling::search::key(&name.to_string_lossy()).as_str(), "\0"]);
            folders.extend(subtree.map(|id| (name, id)));
        }
        Self { exact, folded, folders }
    }

    fn bytes(&self) -> usize {
        const FOLDER_BYTES: usize = 100;
        self.exact.len() + self.folded.len() + (self.folders.len() + 2) * FOLDER_BYTES
    }

    /// The names that have every one of `words` in them.
    fn matching<'a>(&'a self, words: &'a [String]) -> impl Iterator<Item = OsString> + 'a {
        let has_all = move |text: &str| words.iter().all(|word| text.contains(word.as_str()));
        let folded = if has_all(&self.folded) { &self.folded[..] } else { "" };
        let names = folded.split_terminator('\0').zip(self.exact.split(|byte| *byte == 0));
        names
            .filter(move |(folded, _)| has_all(folded))
            .map(|(_, exact)| entry::name_from_bytes(exact.to_vec()))
    }
}

impl Archive {
    /// Up to `most` paths in `snapshots`, newest first, whose names have all the words of `typed`.
    /// Case and accents do not matter, and a `*` parts two words.
    pub fn search<'a>(
        &self,
        snapshots: &[&'a Listed],
        typed: &str,
        most: usize,
    ) -> Result<Hits<'a>> {
        let words =
            typed.split(|c: char| c.is_whitespace() || c == '*').filter(|it| !it.is_empty());
        let words: Vec<String> = words.map(spelling::search::key).collect();
        self.located(|locations| {
            let mut readers = TreeReader::several(&self.vault, &locations.index);
            let (mut found, mut told, mut read) = (Hits::default(), HashSet::new(), HashSet::new());
            for &last in snapshots {
                let mut open = vec![(PathBuf::from("/"), last.readable()?.tree)];
                while !open.is_empty() {
                    let mut next = open.split_off(open.len().saturating_sub(FOLDERS_AT_ONCE));
                    next.retain(|folder| read.insert(folder.clone()));
                    next.sort_unstable();
                    let names = reader::side_by_side(&mut readers, &next, |trees, it| {
                        self.names_of(trees, it.1)
                    })?;
                    for ((folder, _), names) in next.iter().zip(names) {
                        let Some(names) = names else {
                            found.unread += 1;
                            continue;
                        };
                        open.extend(
                            names
                                .folders
                                .iter()
                                .map(|(name, id)| (spelling::child(folder, name), *id)),
                        );
                        for name in names
                            .matching(&words)
                            .filter(|name| told.insert(spelling::child(folder, name)))
                        {
                            if found.hits.len() == most {
                                return Ok(Hits { is_cut: true, ..found });
                            }
                            let is_folder = names.folders.iter().any(|(other, _)| *other == name);
                            found.hits.push(Hit {
                                path: spelling::child(folder, &name),
                                is_folder,
                                last,
                            });
                        }
                    }
                }
            }
            Ok(found)
        })
    }

    /// Nothing if the folder's list is lost.
    fn names_of(&self, trees: &mut TreeReader<'_>, id: BlobId) -> Result<Option<Arc<Names>>> {
        let read = || Ok(Arc::new(Names::of(trees.outline(id)?)));
        match self.names.get_or(id, |names| names.bytes(), read) {
            Err(error) if error.is::<vault::Damaged>() => Ok(None),
            names => names.map(Some),
        }
    }
}
