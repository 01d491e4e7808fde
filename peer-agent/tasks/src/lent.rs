//! The folder in which a device keeps friends' blocks.

use std::{
    fs, io,
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use anyhow::{Context, Result, ensure};
use porch_core::{
    ids::{Hash, HomeId},
    units,
};
use porch_files::platform::{self, full_path};
use porch_link::{
    gateway::{link::Unreachable, store::Line},
    lending,
};
use porch_repo::report::shown;
use porch_state::{
    folder::State,
    settings::{self, Settings},
};
use porch_store::{
    blocks::BlockStore,
    place::{self, LENT_MARKER as MARKER},
};
use porch_wire::lan::{LentFolder, Request};

use crate::device::{Device, LENT_FOLDER};

/// An offer of space that is saved.
pub struct Offered {
    pub capacity: u64,
    pub folder: PathBuf,
    /// If not, it was out of reach, and the agent tells it.
    pub is_gateway_told: bool,
    /// The folder is not there, and nothing is lent until it is.
    pub awaits_disk: bool,
}

/// Offers `size`, as a person typed it, in a new `folder` or else in the present one.
pub fn offer(device: &Device, size: &str, folder: Option<&Path>) -> Result<Offered> {
    let state = &device.state;
    let capacity = units::parse_size(size)?;
    state.pairing()?;
    let mut space = LentSpace::new(state, Settings::load(state)?.lend_folder.as_deref());
    let folder = folder.map(full_path).transpose().context("--folder names no folder")?;
    // Making the present folder again would fill the disk under its mount point.
    if let Some(folder) = folder.filter(|it| *it != space.folder || it.exists()) {
        let word = settings::path_word(&folder)?;
        let new = LentSpace::new(state, Some(&folder));
        if !new.is_marked() {
            place::check_for_blocks(&folder, state.folder())
                .with_context(|| format!("cannot store blocks in {}", shown(&folder)))?;
        }
        ensure!(
            new.folder == space.folder || !space.holds_blocks(),
            "friends' blocks are in {}; move that folder to the new place first, \
                 or run `porch lend 0` and wait until it is empty",
            shown(&space.folder)
        );
        // A freshly formatted disk has a lost+found, and one that a gateway has used, only blocks.
        let is_expected = |name: &str| name == "lost+found" || name.parse::<HomeId>().is_ok();
        let mut entries = fs::read_dir(&folder).into_iter().flatten().flatten();
        ensure!(
            new.is_marked()
                || entries.all(|entry| is_expected(&entry.file_name().to_string_lossy())),
            "{} has other files in it, which would no longer be backed up; name an empty folder",
            shown(&folder)
        );
        new.prepare()?;
        settings::set(state, "lend.folder", &[word])?;
        space = new;
    }
    let awaits_disk = capacity > 0 && space.check().is_err();
    settings::set(state, "lend.size", &[size.trim().to_owned()])?;
    let is_gateway_told =
        match device.connect().and_then(|it| it.order(&Request::Lend { capacity, serving: false }))
        {
            Err(error) if error.is::<Unreachable>() => false,
            told => told
                .map(|()| true)
                .context("the offer is saved, but the gateway did not take it")?,
        };
    Ok(Offered { capacity, folder: space.folder, is_gateway_told, awaits_disk })
}

/// Where a device keeps friends' blocks.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LentSpace {
    pub folder: PathBuf,
    /// It is on the state's own disk, so if it is missing it is gone.
    in_state: bool,
}

impl LentSpace {
    /// The space in `folder`, or else in the state folder.
    pub fn new(state: &State, folder: Option<&Path>) -> Self {
        Self {
            folder: folder.map_or(state.path(LENT_FOLDER), Path::to_owned),
            in_state: folder.is_none(),
        }
    }

    /// Marks the folder as lent, making it if need be.
    pub fn prepare(&self) -> Result<()> {
        lending::mark(&self.folder, Hash(rand::random()))
            .with_context(|| format!("cannot store blocks in {}", shown(&self.folder)))
    }

    /// Which folder it is. A copy differs in its computer, its path, or the age of its marker.
    pub fn identify(&self) -> Result<LentFolder> {
        let read = || {
            let made = fs::metadata(self.folder.join(MARKER))?.created().ok();
            let made = made.and_then(|it| it.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
            let site = [
                platform::host_name().as_bytes(),
                self.folder.as_os_str().as_encoded_bytes(),
                &made.as_nanos().to_be_bytes(),
            ]
            .join(&0);
            let site = Hash::of(&site);
            let marker = lending::marker_of(&self.folder, site)?;
            io::Result::Ok(LentFolder { marker, site, is_apart: !self.in_state })
        };
        read().with_context(|| format!("cannot read the lent folder {}", shown(&self.folder)))
    }

    /// Whether the folder is the lent one.
    pub fn is_marked(&self) -> bool {
        self.folder.join(MARKER).is_file()
    }

    /// Fails if the folder's disk is away.
    pub fn check(&self) -> Result<()> {
        platform::map_remembered_drive(&self.folder)
            .with_context(|| format!("cannot reach the lent folder {}", shown(&self.folder)))?;
        if self.is_marked() {
            // A marker may lack its id. A disk that is too full for one is served all the same.
            let _ = self.prepare();
            return Ok(());
        }
        ensure!(
            self.in_state,
            "the lent folder {} is not there; mount its disk, or if the disk is gone for good, \
             run `porch lend SIZE --folder FOLDER`",
            shown(&self.folder)
        );
        self.prepare()
    }

    /// Whether any block is known to be in the folder.
    pub fn holds_blocks(&self) -> bool {
        let stop = |_, _| Err(io::ErrorKind::Other.into());
        self.is_marked() && BlockStore::at(&self.folder).for_each(stop).is_err()
    }
}
