//! The vault for those who look around in it: folders and files on demand, from any thread.

pub mod deleted;
pub mod file;
pub mod history;
mod recent;
pub mod search;
pub mod thumbnail;

use std::{
    collections::HashMap,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;
use porch_core::{ids::ObjectName, limits};
use porch_repo::{
    choice, store,
    vault::{
        BlobId, Damaged, Vault,
        index::Index,
        lease::Lease,
        reader::{TreeReader, Windows, names_in},
        snapshot::{self, Listed},
        tree::{Node, Tree},
        view::View,
    },
};
use porch_wire::lan::{SnapshotState, Task};

use self::{recent::Recent, search::Names};

/// Lost data may come back with its holders, but is not looked for more often than this.
const LOOK_AGAIN_AFTER: Duration = Duration::from_secs(10);
/// People go back and forth among a few dates.
const SCENES_KEPT: usize = 16;

/// The vault, with what was lately read from it.
pub struct Archive {
    vault: Vault,
    listing: Mutex<Option<Listing>>,
    locations: Mutex<Option<Arc<Locations>>>,
    scenes: Recent<ObjectName, Arc<Scene>>,
    trees: Recent<BlobId, Arc<Tree>>,
    blobs: Recent<BlobId, Bytes>,
    names: Recent<BlobId, Arc<Names>>,
    thumbnails: Recent<porch_core::ids::Hash, Option<Bytes>>,
}

struct Listing {
    checked: Instant,
    states: Vec<SnapshotState>,
    all: Arc<[Listed]>,
}

struct Locations {
    loaded: Instant,
    has_trash: bool,
    index: Index,
    windows: Mutex<Windows>,
}

/// A device's files at one moment.
pub struct Scene {
    pub view: View,
    pub root: Node,
    /// What it lacks, and what was taken from earlier snapshots.
    pub remarks: Vec<String>,
    /// The folders that join several snapshots.
    joined: HashMap<BlobId, Arc<Tree>>,
}

impl Scene {
    /// Exactly one snapshot.
    pub fn of(listed: &Listed) -> Result<Self> {
        let root = Node::folder("".as_ref(), listed.readable()?.tree);
        let remarks = listed
            .is_partial()
            .then(|| "this backup had not finished, so later files are not in it".to_owned());
        Ok(Self {
            view: View::of(listed.id()),
            root,
            remarks: remarks.into_iter().collect(),
            joined: HashMap::new(),
        })
    }
}

impl Archive {
    /// Nothing is read yet.
    pub fn new(vault: Vault) -> Self {
        Self {
            vault,
            listing: None.into(),
            locations: None.into(),
            scenes: Recent::new(SCENES_KEPT),
            trees: Recent::new(limits::BROWSE_ENTRIES_MAX),
            blobs: Recent::new(limits::BROWSE_BYTES_MAX),
            names: Recent::new(limits::SEARCH_BYTES_MAX),
            thumbnails: Recent::new(limits::THUMBNAILS_BYTES_MAX),
        }
    }

    /// Keeps what can be read now from being purged, for as long as a mount lasts.
    pub fn hold(&self) -> Result<Lease> {
        Lease::take(&self.vault, Task::Mount)
    }

    /// Every snapshot, oldest first, as the gateway had them at most `age` ago.
    pub fn snapshots(&self, age: Duration) -> Result<Arc<[Listed]>> {
        let mut listing = self.listing.lock();
        if let Some(listing) = listing.as_ref().filter(|it| it.checked.elapsed() < age) {
            return Ok(listing.all.clone());
        }
        let states = self.vault.store.snapshots()?;
        let all = match &*listing {
            Some(known) if known.states == states => known.all.clone(),
            known => {
                let all = snapshot::list(&self.vault)?.into();
                let contents = |it: &SnapshotState| (it.name, it.may_be_incomplete);
                if known.as_ref().is_none_or(|known| {
                    known.states.iter().map(contents).ne(states.iter().map(contents))
                }) {
                    self.scenes.clear();
                    self.locations.lock().take();
                }
                all
            }
        };
        Ok(listing.insert(Listing { checked: Instant::now(), states, all }).all.clone())
    }

    /// How things stood on its device once `last` was made.
    pub fn scene_after(&self, all: &[Listed], last: &Listed) -> Result<Arc<Scene>> {
        self.scenes.get_or(
            last.id(),
            |_| 1,
            || {
                self.with_trees(|trees| {
                    let chosen = choice::state_after(all, last, trees)?;
                    let (mut joined, mut open) = (HashMap::new(), vec![chosen.root]);
                    while let Some(id) = open.pop() {
                        if trees.has_made(id) {
                            let tree = trees.take(id)?;
                            open.extend(tree.nodes.iter().filter_map(|node| node.subtree));
                            joined.insert(id, Arc::new(tree));
                        }
                    }
                    let root = Node::folder("".as_ref(), chosen.root);
                    Ok(Arc::new(Scene { view: chosen.view, root, remarks: chosen.remarks, joined }))
                })
            },
        )
    }

    /// The entries of a folder of `scene`; none for any other node.
    pub fn children(&self, scene: &Scene, node: &Node) -> Result<Arc<Tree>> {
        let Some(id) = node.subtree else { return Ok(Arc::default()) };
        if let Some(tree) = scene.joined.get(&id) {
            return Ok(tree.clone());
        }
        let read = || self.with_trees(|trees| trees.tree(id).map(Arc::new));
        self.trees.get_or(id, |tree| tree.nodes.len() + 1, read)
    }

    /// The node at `path`.
    pub fn find(&self, scene: &Scene, path: &Path) -> Result<Option<Node>> {
        let mut node = scene.root.clone();
        for name in names_in(path) {
            match self.children(scene, &node)?.get(&name) {
                Some(child) => node = child.clone(),
                None => return Ok(None),
            }
        }
        Ok(Some(node))
    }

    /// Runs `read` with a reader of trees. It may run twice.
    pub fn with_trees<T>(&self, read: impl Fn(&mut TreeReader<'_>) -> Result<T>) -> Result<T> {
        self.located(|locations| {
            let mut trees = TreeReader::new(&self.vault, &locations.index);
            trees.windows = std::mem::take(&mut locations.windows.lock());
            let outcome = read(&mut trees);
            *locations.windows.lock() = trees.windows;
            outcome
        })
    }

    /// Runs `read`, and once more with a fresh index if a prune may have moved what it needs, or put it
    /// in the trash.
    fn located<T>(&self, read: impl Fn(&Locations) -> Result<T>) -> Result<T> {
        let known = self.locations(None)?;
        let may_help = |error: &anyhow::Error| {
            store::is_gone(error)
                || error.is::<Damaged>()
                    && (!known.has_trash || known.loaded.elapsed() > LOOK_AGAIN_AFTER)
        };
        match read(&known) {
            Err(error) if may_help(&error) => read(&*self.locations(Some(&known))?),
            outcome => outcome,
        }
    }

    fn locations(&self, stale: Option<&Arc<Locations>>) -> Result<Arc<Locations>> {
        let mut known = self.locations.lock();
        if let Some(known) =
            known.as_ref().filter(|it| stale.is_none_or(|stale| !Arc::ptr_eq(it, stale)))
        {
            return Ok(known.clone());
        }
        let has_trash = stale.is_some();
        let index = if has_trash { Index::load_with_trash } else { Index::load }(&self.vault)?;
        let windows = Mutex::default();
        Ok(known
            .insert(Arc::new(Locations { loaded: Instant::now(), has_trash, index, windows }))
            .clone())
    }
}
