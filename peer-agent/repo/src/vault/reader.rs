//! Reading trees, which the gateway keeps at hand.

use std::{
    collections::{HashMap, VecDeque},
    ffi::OsString,
    path::{Component, Path, PathBuf, Prefix},
    thread,
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::{
    ids::{Kind, ObjectId},
    limits,
};
use serde::de::DeserializeOwned;

use super::{
    BlobId, Damaged, Vault,
    entries::{self, Entries},
    index::Index,
    is_damage,
    pack::{BlobKind, Opener},
    short,
    tree::{Node, Outline, Tree, damaged},
    writer,
};
use crate::{entry::NodeKind, spelling, threads};

/// Neighbouring folders lie together in a pack, so one request for this much saves many.
const WINDOW_BYTES: u64 = 256 << 10;
const WINDOWS_KEPT: usize = 16;

/// The names that lead from a snapshot's root to `path`. A Windows drive is a folder of its letter,
/// on whichever system the path is read.
pub fn names_in(path: &Path) -> Vec<OsString> {
    if let Some(names) = path.to_str().and_then(spelling::windows::names) {
        return names.into_iter().map(Into::into).collect();
    }
    let names = path.components().flat_map(|component| match component {
        Component::Normal(name) => vec![name.to_owned()],
        Component::ParentDir => vec!["..".into()],
        Component::Prefix(prefix) => match prefix.kind() {
            Prefix::Disk(letter) | Prefix::VerbatimDisk(letter) => {
                vec![char::from(letter).to_string().into()]
            }
            Prefix::UNC(server, share) | Prefix::VerbatimUNC(server, share) => {
                vec![server.into(), share.into()]
            }
            Prefix::Verbatim(name) | Prefix::DeviceNS(name) => vec![name.into()],
        },
        Component::RootDir | Component::CurDir => Vec::new(),
    });
    names.collect()
}

/// The path that `path` has in a snapshot. It has slashes, which every system can read.
pub fn in_snapshot(path: &Path) -> PathBuf {
    path_of(&names_in(path))
}

/// The path in a snapshot that `names` lead to.
pub fn path_of(names: &[OsString]) -> PathBuf {
    names.iter().fold("/".into(), |path, name| spelling::child(&path, name))
}

/// Whether `path` is `folder` or lies under it. A snapshot's paths are text, in which bytes that are
/// not UTF-8 have been replaced, so both are compared as such.
pub fn is_within(path: &Path, folder: &Path) -> bool {
    Path::new(&*path.to_string_lossy()).starts_with(&*folder.to_string_lossy())
}

/// Whether one of the paths lies within the other.
pub fn overlap(a: &Path, b: &Path) -> bool {
    is_within(a, b) || is_within(b, a)
}

/// The error for a folder nested deeper than any backup writes.
pub fn too_deep() -> Damaged {
    Damaged(format!("it lies more than {} folders deep", limits::FOLDER_DEPTH_MAX))
}

/// Does `work` on each of `items`, with a thread for each of `readers`, and gives the results in order.
pub fn side_by_side<'v, T: Sync, R: Send>(
    readers: &mut [TreeReader<'v>],
    items: &[T],
    work: impl Fn(&mut TreeReader<'v>, &T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let queue = Mutex::new(items.iter().enumerate());
    let drain = |trees: &mut TreeReader<'v>| -> Result<Vec<_>> {
        let next = std::iter::from_fn(|| queue.lock().next());
        next.map(|(at, item)| Ok((at, work(trees, item)?))).collect()
    };
    let Some((own, others)) = readers.split_first_mut() else { return Ok(Vec::new()) };
    thread::scope(|scope| {
        let others = others.iter_mut().take(items.len().saturating_sub(1));
        let helpers: Vec<_> = others.map(|trees| scope.spawn(|| drain(trees))).collect();
        let mut all = drain(own)?;
        for helper in helpers {
            all.extend(writer::join(helper)?);
        }
        all.sort_unstable_by_key(|(at, _)| *at);
        Ok(all.into_iter().map(|(_, result)| result).collect())
    })
}

/// A pack's position in the index, an offset in it and the bytes from there; the last used come first.
pub type Windows = VecDeque<(u32, u64, Vec<u8>)>;

/// Reads the trees of a vault.
pub struct TreeReader<'a> {
    pub vault: &'a Vault,
    pub index: &'a Index,
    opener: Opener<'a>,
    pub windows: Windows,
    whole: HashMap<BlobId, bool>,
    /// Trees that join several snapshots, and are stored nowhere.
    made: HashMap<BlobId, Tree>,
    made_count: u64,
}

impl<'a> TreeReader<'a> {
    /// A reader for one thread.
    pub fn new(vault: &'a Vault, index: &'a Index) -> Self {
        let opener = Opener::new(&vault.cipher);
        Self {
            vault,
            index,
            opener,
            windows: VecDeque::new(),
            whole: HashMap::new(),
            made: HashMap::new(),
            made_count: 0,
        }
    }

    /// Readers for [`side_by_side`]: one more than the cores, as each also waits for the gateway.
    pub fn several(vault: &'a Vault, index: &'a Index) -> Vec<Self> {
        (0..=threads::busy_threads()).map(|_| Self::new(vault, index)).collect()
    }

    /// The names and folders of a stored tree, which are several times as quick to read as all of it.
    pub fn outline(&mut self, id: BlobId) -> Result<Outline> {
        self.vault.surroundings.check()?;
        self.stored(id)
    }

    /// Gives `tree` an id that this reader alone knows.
    pub fn make(&mut self, tree: Tree) -> BlobId {
        self.made_count += 1;
        // No stored tree is these bytes, which are not JSON.
        let id = super::name_of(&self.made_count.to_be_bytes());
        self.made.insert(id, tree);
        id
    }

    /// The tree with this id, to be changed. One from [`Self::make`] is forgotten.
    pub fn take(&mut self, id: BlobId) -> Result<Tree> {
        self.made.remove(&id).map_or_else(|| self.tree(id), Ok)
    }

    /// The tree with this id.
    pub fn tree(&mut self, id: BlobId) -> Result<Tree> {
        self.vault.surroundings.check()?;
        if let Some(tree) = self.made.get(&id) {
            return Ok(tree.clone());
        }
        Ok(self.stored::<Tree>(id)?.sorted(id)?)
    }

    /// Whether [`Self::make`] gave this id.
    pub fn has_made(&self, id: BlobId) -> bool {
        self.made.contains_key(&id)
    }

    /// As much of a stored tree as `T` takes.
    fn stored<T: DeserializeOwned>(&mut self, id: BlobId) -> Result<T> {
        let missing = || Damaged(format!("the list of its files, tree {}, is missing", short(id)));
        let entry = self.index.find(BlobKind::Tree, id).ok_or_else(missing)?;
        let (start, end) = (u64::from(entry.blob.offset), entry.blob.end());
        let held = self.windows.iter().position(|(pack, from, bytes)| {
            *pack == entry.pack && *from <= start && end <= from + bytes.len() as u64
        });
        let window = match held.and_then(|at| self.windows.remove(at)) {
            Some(window) => window,
            None => {
                let pack = self.index.pack_of(entry);
                let from = start - start % WINDOW_BYTES;
                let len = end.next_multiple_of(WINDOW_BYTES).min(pack.len).saturating_sub(from);
                let mut bytes = Vec::new();
                let object = ObjectId { kind: Kind::Pack, name: pack.name };
                self.vault.store.get(object, from, Some(len), &mut bytes)?;
                (entry.pack, from, bytes)
            }
        };
        let sealed = window.2.get((start - window.1) as usize..(end - window.1) as usize);
        let mut sealed = sealed.unwrap_or_default().to_vec();
        self.windows.push_front(window);
        self.windows.truncate(WINDOWS_KEPT);
        let plain = self.opener.open(&entry.blob, &mut sealed, start)?;
        Ok(serde_json::from_slice(plain).map_err(|why| damaged(id, why))?)
    }

    /// The tree with this id, in little memory however long it is.
    pub fn entries(&mut self, id: BlobId) -> Result<Entries> {
        let entry = self.index.find(BlobKind::Tree, id);
        let is_long = |length: u32| u64::from(length) > entries::LONG_BYTES;
        if let Some(entry) = entry.filter(|entry| is_long(entry.blob.uncompressed_length)) {
            let object = ObjectId { kind: Kind::Pack, name: self.index.pack_of(entry).name };
            let (blob, mut sealed) = (&entry.blob, Vec::new());
            let (from, len) = (blob.offset.into(), Some(blob.length.into()));
            self.vault.store.get(object, from, len, &mut sealed)?;
            let packed = self.vault.cipher.open(&mut sealed).ok();
            if let Some(entries) = packed.and_then(|packed| Entries::paged(blob, packed)) {
                return Ok(entries);
            }
        }
        self.tree(id).map(Entries::from)
    }

    /// The same for a folder's node; none for any other.
    pub fn entries_of(&mut self, node: &Node) -> Result<Entries> {
        node.subtree.map_or(Ok(Entries::default()), |id| self.entries(id))
    }

    /// The entries of a folder; none for any other node.
    pub fn children(&mut self, node: &Node) -> Result<Tree> {
        node.subtree.map_or(Ok(Tree::default()), |id| self.tree(id))
    }

    /// The node at `path` under the tree `root`. The root itself is a folder with no name.
    pub fn find(&mut self, root: BlobId, path: &Path) -> Result<Option<Node>> {
        let mut node = Node::default();
        (node.kind, node.subtree) = (NodeKind::Folder, Some(root));
        for name in names_in(path) {
            match self.entries_of(&node)?.get(&name)? {
                Some(child) => node = child.clone(),
                None => return Ok(None),
            }
        }
        Ok(Some(node))
    }

    /// Calls `visit` with everything under the folder `node`, which is at `path`, parents first.
    pub fn walk(
        &mut self,
        node: &Node,
        path: &Path,
        visit: &mut dyn FnMut(&Path, &Node),
    ) -> Result<()> {
        let mut levels = vec![(path.as_os_str().len(), self.children(node)?.nodes.into_iter())];
        let mut folder = path.to_owned();
        while let Some((_, level)) = levels.last_mut() {
            let Some(child) = level.next() else {
                levels.pop();
                // On Windows a name from elsewhere may count as several.
                let len = levels.last().map_or(usize::MAX, |(len, _)| *len);
                while folder.as_os_str().len() > len && folder.pop() {}
                continue;
            };
            let path = spelling::child(&folder, &child.name);
            visit(&path, &child);
            if child.subtree.is_some() {
                if levels.len() > limits::FOLDER_DEPTH_MAX {
                    return Err(too_deep().into());
                }
                levels.push((path.as_os_str().len(), self.children(&child)?.nodes.into_iter()));
                folder = path;
            }
        }
        Ok(())
    }

    /// Whether everything under the tree `root` can be had. `needs` is called with the position
    /// in the index of each blob, except under trees that this reader has already been asked about.
    pub fn is_whole(&mut self, root: BlobId, needs: &mut dyn FnMut(usize)) -> Result<bool> {
        self.is_whole_at(root, 0, needs)
    }

    fn is_whole_at(
        &mut self,
        id: BlobId,
        depth: usize,
        needs: &mut dyn FnMut(usize),
    ) -> Result<bool> {
        if let Some(&whole) = self.whole.get(&id) {
            return Ok(whole);
        }
        let tree = match self.entries(id) {
            Ok(_) if depth > limits::FOLDER_DEPTH_MAX => return Ok(false),
            Err(error) if is_damage(&error) => return Ok(false),
            tree => tree?,
        };
        let mut need = |kind, id| self.index.position(kind, id).map(&mut *needs).is_some();
        let mut whole = self.made.contains_key(&id) || need(BlobKind::Tree, id);
        let mut subtrees = Vec::new();
        for page in tree.pages() {
            let page = match page {
                Err(error) if is_damage(&error) => return Ok(false),
                page => page?,
            };
            for &blob in page.nodes.iter().flat_map(Node::content) {
                whole &= need(BlobKind::Data, blob);
            }
            subtrees.extend(page.nodes.iter().filter_map(|node| node.subtree));
        }
        drop(tree);
        for subtree in subtrees {
            whole &= self.is_whole_at(subtree, depth + 1, needs)?;
        }
        self.whole.insert(id, whole);
        Ok(whole)
    }
}
