//! Noticing that most of a folder was deleted or scrambled since the last backup.
//!
//! A file that changes counts as one that goes and one that comes. What goes is not lost if its
//! content comes anywhere else, or if a like file comes in its folder: one with the same ending,
//! and no more opaque. So moves, edits, imports and upgrades lose nothing.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    ops::Range,
    path::{Path, PathBuf},
};

use anyhow::Result;
use porch_core::ids::Hash;
use porch_wire::facts::{Upheaval, handle};

use super::texture;
use crate::vault::{BlobId, index::Index, reader::TreeReader, tree::Node};

/// Fewer files than this come and go in any folder, and twice as many in one further down.
const FILES_MIN: u64 = 10;
/// "Most", in per cent of the files and of their bytes.
const MOST_FILES: u64 = 55;
const MOST_BYTES: u64 = 75;
/// Git's own files come and go by the thousand.
const GIT: &str = ".git";

#[derive(Clone, Copy)]
struct File {
    content: u64,
    bytes: u64,
    ending: u32,
    is_clear: bool,
    /// The vault had its content before this backup.
    is_known: bool,
    is_moved: bool,
    /// It went with a change of git's `HEAD`.
    is_checked_out: bool,
}

/// How far a walk had come when it entered a folder.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    went: usize,
    came: usize,
    suspects: usize,
    stayed: (u64, u64),
    opaque: u64,
    head_moves: u64,
}

/// A folder in which so much went that it has to be weighed.
struct Suspect {
    path: PathBuf,
    is_source: bool,
    went: Range<usize>,
    came: Range<usize>,
    stayed: (u64, u64),
}

/// A folder that has lost most of its files.
#[derive(Debug, PartialEq)]
pub struct Loss {
    pub path: PathBuf,
    pub files: u64,
    pub of: u64,
    pub is_scrambled: bool,
}

/// The files that go and come in one walk. The default takes note of nothing.
#[derive(Default)]
pub struct Turnover {
    is_on: bool,
    went: Vec<File>,
    came: Vec<File>,
    suspects: Vec<Suspect>,
    /// Files and their bytes.
    stayed: (u64, u64),
    opaque: u64,
    head_moves: u64,
    /// The folders in which git has moved its `HEAD`.
    checkouts: Vec<PathBuf>,
}

impl Turnover {
    /// For a walk that has a whole snapshot to compare with.
    pub fn watching() -> Self {
        Self { is_on: true, ..Self::default() }
    }

    /// Notes a file with the same content as before.
    pub fn stays(&mut self, node: &Node) {
        self.stayed =
            (self.stayed.0 + u64::from(node.size > 0), self.stayed.1.saturating_add(node.size));
    }

    /// Notes an entry of the last snapshot that is gone or changed, at `path` under what is.
    pub fn goes(&mut self, path: &Path, node: &Node, index: &Index) {
        if self.is_on && !is_gits(path) {
            self.went.extend(File::of(node, texture::was_clear(node, index), true));
        }
    }

    /// Notes a file that is new or changed.
    pub fn comes(&mut self, node: &Node, is_opaque: bool, index: &Index) {
        if self.is_on {
            self.head_moves += u64::from(node.name == "HEAD");
            self.opaque += u64::from(is_opaque);
            self.came.extend(File::of(node, !is_opaque, index.has_all(node.content())));
        }
    }

    /// For [`Self::leave`] or [`Self::forget`].
    pub fn mark(&self) -> Mark {
        let Self { stayed, opaque, head_moves, .. } = *self;
        Mark {
            went: self.went.len(),
            came: self.came.len(),
            suspects: self.suspects.len(),
            stayed,
            opaque,
            head_moves,
        }
    }

    /// Takes back all that was noted since.
    pub fn forget(&mut self, mark: Mark) {
        self.went.truncate(mark.went);
        self.came.truncate(mark.came);
        self.suspects.truncate(mark.suspects);
        (self.stayed, self.opaque) = (mark.stayed, mark.opaque);
    }

    /// Ends the folder at `path`, which was entered at `mark`, and of which `has` tells the names.
    pub fn leave(&mut self, mark: Mark, path: &Path, is_source: bool, has: impl Fn(&str) -> bool) {
        if path.ends_with(GIT) && !is_source {
            return self.forget(mark);
        }
        let (went, came) = (mark.went..self.went.len(), mark.came..self.came.len());
        if self.head_moves > mark.head_moves && has(GIT) {
            self.went[went.clone()].iter_mut().for_each(|file| file.is_checked_out = true);
            self.checkouts.push(path.to_owned());
        }
        let stayed = (self.stayed.0 - mark.stayed.0, self.stayed.1 - mark.stayed.1);
        let may_be_scrambled =
            self.opaque - mark.opaque >= 2 * FILES_MIN && went.len() as u64 > stayed.0;
        if went.len() as u64 >= FILES_MIN && (is_source || may_be_scrambled) {
            self.suspects.push(Suspect { path: path.to_owned(), is_source, went, came, stayed });
        }
    }

    /// Whether what went from the folder at `path` went with a checkout.
    pub fn is_checked_out(&self, path: &Path) -> bool {
        self.checkouts.iter().any(|it| path.starts_with(it))
    }

    /// How many files went, beside those that were changed.
    pub fn gone(&self, changed: u64) -> u64 {
        (self.went.len() as u64).saturating_sub(changed)
    }

    /// The folders that have lost most of their files, the innermost first.
    pub fn losses(mut self) -> Vec<Loss> {
        if self.suspects.is_empty() {
            return Vec::new();
        }
        let contents = |files: &[File]| files.iter().map(|it| it.content).collect::<HashSet<_>>();
        let (went, came) = (contents(&self.went), contents(&self.came));
        self.went.iter_mut().for_each(|file| file.is_moved = came.contains(&file.content));
        self.came.iter_mut().for_each(|file| file.is_moved = went.contains(&file.content));
        self.suspects.iter().filter_map(|suspect| self.weigh(suspect)).collect()
    }

    fn weigh(&self, suspect: &Suspect) -> Option<Loss> {
        let (went, came) = (&self.went[suspect.went.clone()], &self.came[suspect.came.clone()]);
        let mut kinds = BTreeMap::<u32, Kind>::new();
        went.iter()
            .filter(|it| !it.is_moved)
            .for_each(|it| kinds.entry(it.ending).or_default().goes(it));
        let (mut opaque, mut restored) = (0, 0);
        for file in came.iter().filter(|it| !it.is_moved) {
            kinds.entry(file.ending).or_default().came[usize::from(file.is_clear)] += 1;
            opaque += u64::from(!file.is_clear && !file.is_known);
            restored += u64::from(file.is_known);
        }
        let (mut lost, mut lost_clear, mut lost_bytes) = (0, 0, 0u128);
        for kind in kinds.values() {
            let (clear, all) = kind.lost();
            // Where an earlier state is put back, what was opaque gives way to it.
            let junk = (all - clear).min(restored);
            let missed = (all - junk).saturating_sub(kind.checked_out);
            (restored, lost, lost_clear) = (restored - junk, lost + missed, lost_clear + clear);
            lost_bytes += u128::from(kind.bytes) * u128::from(missed)
                / u128::from((kind.went[0] + kind.went[1]).max(1));
        }
        let (scrambled, of) = (lost_clear.min(opaque), suspect.stayed.0 + went.len() as u64);
        let bytes: u128 =
            went.iter().map(|it| u128::from(it.bytes)).sum::<u128>() + u128::from(suspect.stayed.1);
        let (files, least) = match suspect.is_source {
            true => (lost.max(scrambled), FILES_MIN),
            false => (scrambled, 2 * FILES_MIN),
        };
        let is_most = files * 100 >= of * MOST_FILES
            || suspect.is_source && lost_bytes * 100 >= bytes * u128::from(MOST_BYTES);
        (files >= least && is_most).then(|| Loss {
            path: suspect.path.clone(),
            files,
            of,
            is_scrambled: scrambled * 2 >= files,
        })
    }
}

/// The files of one ending: the opaque, and the clear.
#[derive(Default)]
struct Kind {
    went: [u64; 2],
    came: [u64; 2],
    bytes: u64,
    checked_out: u64,
}

impl Kind {
    fn goes(&mut self, file: &File) {
        self.went[usize::from(file.is_clear)] += 1;
        self.bytes = self.bytes.saturating_add(file.bytes);
        self.checked_out += u64::from(file.is_checked_out);
    }

    /// How many clear ones nothing makes up for, and how many in all.
    fn lost(&self) -> (u64, u64) {
        let ([went_opaque, went_clear], [came_opaque, came_clear]) = (self.went, self.came);
        let all = (went_clear + went_opaque.saturating_sub(came_opaque)).saturating_sub(came_clear);
        (went_clear.saturating_sub(came_clear), all)
    }
}

impl File {
    /// Nothing for what has no content, which neither is missed nor makes up for anything.
    fn of(node: &Node, is_clear: bool, is_known: bool) -> Option<Self> {
        let ending = Hash::of(texture::ending(&node.name).as_bytes()).0;
        Some(Self {
            content: fingerprint(node)?,
            bytes: node.size,
            ending: u32::from_le_bytes(std::array::from_fn(|at| ending[at])),
            is_clear,
            is_known,
            is_moved: false,
            is_checked_out: false,
        })
    }
}

fn fingerprint(node: &Node) -> Option<u64> {
    node.content().iter().map(|id| handle(*id)).reduce(|sum, next| sum.rotate_left(1) ^ next)
}

fn is_gits(path: &Path) -> bool {
    path.iter().any(|name| name == GIT)
}

/// Whether the folder at `path` has, under the root `now`, again what it lost since the root `held`.
pub fn is_undone(
    trees: &mut TreeReader<'_>,
    [held, now]: [BlobId; 2],
    path: &Path,
    upheaval: Upheaval,
) -> Result<bool> {
    let mut files = |root| {
        let mut files = HashMap::new();
        if let Some(folder) = trees.find(root, path)? {
            trees.walk(&folder, "".as_ref(), &mut |path, node| {
                let place = Hash::of(path.as_os_str().as_encoded_bytes());
                files.extend(
                    fingerprint(node).filter(|_| !is_gits(path)).map(|content| (place, content)),
                );
            })?;
        }
        anyhow::Ok(files)
    };
    let (held, now) = (files(held)?, files(now)?);
    let contents: HashSet<_> = now.values().collect();
    let is_back = |(place, content): &(&Hash, &u64)| {
        contents.contains(content) || !upheaval.is_scrambled && now.contains_key(place)
    };
    Ok(held.iter().filter(|it| !is_back(it)).count() as u64 * 100 < upheaval.files)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{entry::Stat, vault::name_of};

    /// So many files with an ending, a series of contents, and whether they look encrypted.
    type Files = (u64, &'static str, u8, bool);

    fn nodes((count, ending, series, is_opaque): Files) -> impl Iterator<Item = Node> {
        (0..count).map(move |number| {
            let stat = Stat {
                size: if is_opaque || ending == "jpg" { 300 } else { 200 },
                ..Stat::default()
            };
            let mut node = Node::new(format!("{number}.{ending}").as_ref(), &stat);
            node.content = Some(vec![name_of(format!("{series} {number}").as_bytes())]);
            node
        })
    }

    /// What a folder loses, and whether by scrambling, if `stayed` files stay beside these.
    fn loss(is_source: bool, stayed: u64, went: &[Files], came: &[Files]) -> Option<(u64, bool)> {
        let (mut turnover, index) = (Turnover::watching(), Index::default());
        let mark = turnover.mark();
        nodes((stayed, "txt", 9, false)).for_each(|node| turnover.stays(&node));
        went.iter()
            .flat_map(|it| nodes(*it))
            .for_each(|node| turnover.goes("".as_ref(), &node, &index));
        for files in came {
            nodes(*files).for_each(|node| turnover.comes(&node, files.3, &index));
        }
        turnover.leave(mark, "/folder".as_ref(), is_source, |_| false);
        turnover.losses().pop().map(|it| (it.files, it.is_scrambled))
    }

    const LETTERS: Files = (90, "txt", 0, false);
    const PHOTOS: Files = (90, "jpg", 1, false);

    #[test]
    fn deleting_and_scrambling_are_noticed_whatever_comes_with_them() {
        assert_eq!(loss(true, 10, &[LETTERS], &[]), Some((90, false)));
        assert_eq!(loss(true, 10, &[LETTERS], &[(500, "jpg", 2, false)]), Some((90, false)));
        for is_source in [true, false] {
            assert_eq!(
                loss(is_source, 10, &[LETTERS], &[(90, "locked", 2, true)]),
                Some((90, true))
            );
            assert_eq!(loss(is_source, 10, &[LETTERS], &[(90, "txt", 2, true)]), Some((90, true)));
            assert_eq!(
                loss(is_source, 10, &[PHOTOS], &[(90, "jpg", 2, true), (5, "txt", 3, false)]),
                Some((90, true))
            );
        }
    }

    #[test]
    fn everyday_changes_are_not() {
        let sealed = |series| (90, "gpg", series, true);
        for (stayed, went, came) in [
            (10, (0, "", 0, false), PHOTOS),
            (10, LETTERS, (90, "md", 0, false)),
            (10, LETTERS, (80, "txt", 2, false)),
            (10, PHOTOS, (90, "jpg", 2, false)),
            (10, sealed(1), sealed(2)),
            (100, LETTERS, (0, "", 0, false)),
            (0, (9, "txt", 0, false), (0, "", 0, false)),
        ] {
            assert_eq!(loss(true, stayed, &[went], &[came]), None, "{went:?} {came:?}");
        }
        assert_eq!(loss(false, 0, &[LETTERS], &[]), None, "one folder of many may go");
    }
}
