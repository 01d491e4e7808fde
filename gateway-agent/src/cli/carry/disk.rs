//! A disk that carries blocks: for each home that is to read it, a folder of block files.

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    ids::{BlockId, HomeId, StripeId},
    manifest::CheckedManifest,
};
use porch_store::{
    blocks::{Block, BlockError, BlockStore, BlockWriter},
    place::LENT_MARKER,
};

use crate::serve::carry::steps::{Fate, Found};

/// Its name carries the layout's version.
const FOLDER: &str = "porch-carry-v1";
const ANY_VERSION: &str = "porch-carry-v";

/// The folder for a home. People name the disk, or the folder that Porch made on it.
fn folder_for(named: &Path, home: HomeId) -> PathBuf {
    let top = if named.ends_with(FOLDER) { named.to_owned() } else { named.join(FOLDER) };
    top.join(format!("for-{home:.16}"))
}

/// A disk that is being written.
pub struct Target {
    store: BlockStore,
    is_full: bool,
}

impl Target {
    /// Makes the folder for `home`, or takes up an earlier one.
    pub fn open(named: &Path, home: HomeId) -> Result<Self> {
        let store = BlockStore::open(&folder_for(named, home));
        let cannot = || format!("cannot write to {}; check the disk, or use sudo", named.display());
        Ok(Self { store: store.with_context(cannot)?, is_full: false })
    }

    /// Whether the disk has a block whole, or could take it.
    pub fn fate(&self, manifest: &CheckedManifest, index: u16) -> Fate {
        match self.store.read(manifest.block(index)) {
            Ok(block) if block.manifest.as_bytes() == manifest.as_bytes() => Fate::Stored,
            _ if self.is_full => Fate::NoRoom,
            _ => Fate::Lacking,
        }
    }

    /// Starts the file of a block.
    pub fn begin(&self, manifest: &CheckedManifest, index: u16) -> Result<BlockWriter, BlockError> {
        self.store.begin(manifest, index)
    }

    /// Checks and syncs it.
    pub fn finish(&mut self, writer: Result<BlockWriter, BlockError>) -> Result<Fate> {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        match writer.and_then(BlockWriter::commit) {
            Ok(()) => Ok(Fate::Stored),
            Err(BlockError::Io(error)) if matches!(error.kind(), StorageFull | QuotaExceeded) => {
                self.is_full = true;
                Ok(Fate::NoRoom)
            }
            Err(error) => Err(error).with_context(|| {
                format!(
                    "cannot write to {}; run the same command again to go on, or with another disk",
                    self.store.root().display()
                )
            }),
        }
    }
}

/// One block file: which disk has it, and its id.
type Place = (usize, BlockId);

/// The disks that are being read, stripe by stripe.
#[derive(Default)]
pub struct Shelves {
    stores: Vec<BlockStore>,
    stripes: BTreeMap<(HomeId, StripeId), Vec<Place>>,
    current: Vec<Place>,
}

impl Shelves {
    /// Lists what the disks have for `home`.
    pub fn open(named: &[PathBuf], home: HomeId) -> Result<Self> {
        let mut shelves = Self::default();
        for (disk, named) in named.iter().enumerate() {
            let is_lent = named.join(LENT_MARKER).is_file();
            let folder = if is_lent { named.clone() } else { folder_for(named, home) };
            let (store, mut any) = (BlockStore::at(&folder), false);
            let listed = store.for_each(|id, _| {
                shelves.stripes.entry((id.owner, id.stripe)).or_default().push((disk, id));
                any = true;
                Ok(())
            });
            match listed {
                Err(error) if error.kind() == io::ErrorKind::NotFound && !any => {}
                // What it hides comes over the line.
                Err(_) if any => {}
                listed => listed.with_context(|| {
                    format!("cannot read {}; check the disk, or use sudo", named.display())
                })?,
            }
            ensure!(any, "{} {}", named.display(), why_empty(named));
            shelves.stores.push(store);
        }
        Ok(shelves)
    }

    /// Turns to the next stripe.
    pub fn next_stripe(&mut self) -> Result<Found> {
        let Some((_, places)) = self.stripes.pop_first() else { return Ok(Found::Nothing) };
        self.current = places;
        for &(disk, id) in &self.current {
            match self.stores[disk].manifest(id) {
                Ok(manifest) => {
                    let indices = self.current.iter().map(|(_, id)| id.index).collect();
                    let manifest = manifest.as_bytes().to_vec().into();
                    return Ok(Found::Stripe { manifest, indices });
                }
                Err(BlockError::Io(error)) if error.kind() == io::ErrorKind::PermissionDenied => {
                    bail!("cannot read the disk: {error}; use sudo")
                }
                Err(_) => {}
            }
        }
        Ok(Found::Damaged)
    }

    /// That stripe's block at `index`, if some disk has it whole.
    pub fn block(&self, index: u16) -> Option<Block> {
        let mut places = self.current.iter().filter(|(_, id)| id.index == index);
        places.find_map(|&(disk, id)| self.stores[disk].read(id).ok())
    }
}

fn why_empty(named: &Path) -> &'static str {
    let names = fs::read_dir(named).into_iter().flatten().flatten();
    let names: Vec<String> =
        names.map(|it| it.file_name().to_string_lossy().into_owned()).collect();
    if names.iter().any(|name| name.starts_with(ANY_VERSION) && name != FOLDER) {
        "was written by a newer Porch; upgrade Porch here"
    } else if named.ends_with(FOLDER) || names.iter().any(|name| name == FOLDER) {
        "has no blocks for this home; it may have been written for another"
    } else {
        "has no blocks; name the folder that was given to `porch-gateway carry`"
    }
}
