//! The copies that are being kept, and what is known of each only while the gateway runs.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use porch_control::status::CopyState;
use porch_core::ids::{Hash, HomeId};
use porch_host::{
    Host,
    disk::blocking,
    home::copies::{Copy, Listed},
};
use porch_places::{Address, Keys, Marker, Place};
use porch_store::durable::Draft;
use tokio::{sync::Semaphore, time::Instant};

use crate::tables::copies::{self, Mark};

/// Opens a place: real ones in the daemon, and memory in the life simulation.
pub type Opener =
    Arc<dyn Fn(&Address, &Keys, Option<Marker>) -> Result<Arc<dyn Place>> + Send + Sync>;

/// What all uploads to copies may hold in memory at once, in KiB.
pub const UPLOADS_KIB: u32 = 48 << 10;

/// One copy.
pub struct Tended {
    pub name: String,
    pub copy: Copy,
    place: Result<Arc<dyn Place>, String>,
    pub news: Mutex<News>,
}

/// How the work on it last went.
#[derive(Clone, Default)]
pub struct News {
    pub state: CopyState,
    /// How the catalogue stood when it was found to be in step.
    pub mark: Mark,
    pub lacking_bytes: u64,
    /// Whom it waits for.
    pub awaited: Option<String>,
    pub failure: Option<String>,
    /// That may pass by itself.
    pub is_only_silent: bool,
    pub may_not_delete: bool,
    pub is_tried: bool,
}

impl Tended {
    /// Its place.
    pub fn place(&self) -> Result<&dyn Place> {
        self.place.as_deref().map_err(|why| anyhow!("{why}"))
    }
}

/// All of them.
pub struct Copies {
    pub open: Opener,
    home: HomeId,
    source: Option<Hash>,
    all: Mutex<BTreeMap<String, Arc<Tended>>>,
    /// Held from the check of a new copy until it is listed.
    pub adding: tokio::sync::Mutex<()>,
    pub uploads: Semaphore,
    /// The objects last read from a copy, by row, since a pack is often read in several ranges.
    pub recent: Mutex<VecDeque<(i64, Arc<Draft>, Instant)>>,
}

impl Copies {
    /// Those in the state folder.
    pub fn load(host: &Host, open: Opener) -> Result<Self> {
        let Listed { by_name, source } = Listed::load(host.folder())?;
        let copies = Self {
            open,
            source,
            home: host.identity().home(),
            all: Mutex::default(),
            adding: tokio::sync::Mutex::default(),
            uploads: Semaphore::new(UPLOADS_KIB as usize),
            recent: Mutex::default(),
        };
        *copies.all.lock() =
            by_name.into_iter().map(|(name, copy)| copies.tend(name, copy, true)).collect();
        Ok(copies)
    }

    fn tend(&self, name: String, copy: Copy, is_marked: bool) -> (String, Arc<Tended>) {
        let marker = is_marked.then_some(Marker { home: self.home, copy: copy.id });
        let place =
            (self.open)(&copy.address, &copy.keys, marker).map_err(|error| format!("{error:#}"));
        (name.clone(), Arc::new(Tended { name, copy, place, news: Mutex::default() }))
    }

    /// By name.
    pub fn all(&self) -> Vec<Arc<Tended>> {
        self.all.lock().values().cloned().collect()
    }

    /// As the state folder has them.
    pub fn listed(&self) -> BTreeMap<String, Copy> {
        self.all().iter().map(|it| (it.name.clone(), it.copy.clone())).collect()
    }

    /// Adds, changes or removes one.
    pub fn set(&self, host: &Host, name: &str, copy: Option<Copy>) -> Result<()> {
        let mut all = self.all.lock();
        let mut changed = all.clone();
        changed.remove(name);
        changed.extend(copy.map(|copy| self.tend(name.to_owned(), copy, true)));
        let by_name = changed.iter().map(|(name, it)| (name.clone(), it.copy.clone())).collect();
        blocking(|| Listed { by_name, source: self.source }.save(host.folder()))?;
        *all = changed;
        drop(all);
        host.note_edit();
        self.forget_others(host)
    }

    /// Adds one for this run alone, which need have no marker.
    pub fn borrow(&self, copy: Copy) -> Arc<Tended> {
        let (name, tended) = self.tend(copy.address.to_string(), copy, false);
        self.all.lock().insert(name, tended.clone());
        tended
    }

    /// Takes those out of the catalogue that are no longer kept.
    pub fn forget_others(&self, host: &Host) -> Result<()> {
        let ids = |db: &_| {
            copies::keep_only(db, &self.all().iter().map(|it| it.copy.id).collect::<Vec<_>>())
        };
        host.write(|db, _| ids(db))
    }

    /// The name of one that an empty catalogue has to hear before its vaults open.
    pub fn awaited(&self, host: &Host) -> Result<Option<String>> {
        for it in self.all() {
            let is_unread = Some(it.copy.id) == self.source
                && !host.read(|db| copies::record(db, it.copy.id))?.is_surveyed;
            if is_unread || !it.news.lock().is_tried {
                return Ok(Some(it.name.clone()));
            }
        }
        Ok(None)
    }
}
