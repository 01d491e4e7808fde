//! What the handlers share. They run on threads of their own, and may wait for the gateway.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use axum::response::{IntoResponse, Redirect};
use parking_lot::Mutex;
use porch_browse::archive::Archive;
use porch_core::vaults::DeviceVault;
use porch_page::show::{Fields, Notice, Page};
use porch_repo::threads;
use porch_tasks::{
    device::Device, joining::approval_code::ApprovalCode, rescue::Rescue, rewriting::Rewritten,
    space::Space,
};

use super::{access::Access, doorway::Doorway, jobs::Jobs, lookout::Lookout, pondering::Pondering};

/// The lock of the work that a button has started.
const WORK: &str = "page-work";

pub struct Site {
    pub device: Device,
    pub access: Access,
    pub jobs: Jobs,
    /// In a rescue, its warnings.
    pub rescue: Option<Vec<String>>,
    /// The code on show, while this device waits to be approved.
    pub asking: Mutex<Option<ApprovalCode>>,
    /// A rescue that was begun on this page, with a site for each vault.
    pub begun: Mutex<Option<(Rescue, Vec<&'static Self>)>>,
    /// In a rescue, the home's other vaults, each with the address of its site.
    pub other_vaults: Mutex<Vec<(DeviceVault, String)>>,
    pub lookout: Lookout,
    pub doorway: Doorway,
    /// The folders that were ticked or unticked, and are not yet saved so.
    pub ticks: Mutex<BTreeMap<PathBuf, bool>>,
    /// The size of each folder, or why it has none; nothing while it is being measured.
    pub sizes: Mutex<BTreeMap<PathBuf, Option<Result<u64, String>>>>,
    /// What takes the space, and what removing a path would free.
    pub space: Pondering<Space>,
    pub removal: Pondering<Rewritten>,
    /// For the next page.
    pub notice: Mutex<Option<Notice>>,
    archive: Mutex<Option<Arc<Archive>>>,
    /// Each request, and any work that it leaves running, has a clone.
    busy: Arc<()>,
    last_busy: Mutex<Instant>,
}

/// One request that was let in.
pub struct Visit {
    pub site: &'static Site,
    /// Its query, or its form.
    pub fields: Fields,
    /// The page is only refreshing itself.
    pub is_refresh: bool,
}

/// What every page shows around its content.
pub struct Frame {
    pub tab: &'static str,
    pub tabs: &'static [(&'static str, &'static str)],
    pub name: String,
    pub notice: Option<Notice>,
}

impl Frame {
    pub fn is_at(&self, tab: &str) -> bool {
        self.tab == tab
    }
}

impl Site {
    /// A site that lasts as long as the process.
    pub fn new(device: &Device, address: SocketAddr, rescue: Option<Vec<String>>) -> &'static Self {
        Box::leak(Box::new(Self {
            device: device.clone(),
            access: Access::new(address),
            jobs: Jobs::default(),
            rescue,
            asking: None.into(),
            begun: None.into(),
            other_vaults: Mutex::default(),
            lookout: Lookout::default(),
            doorway: Doorway::default(),
            ticks: Mutex::default(),
            sizes: Mutex::default(),
            space: Pondering::default(),
            removal: Pondering::default(),
            notice: None.into(),
            archive: None.into(),
            busy: Arc::default(),
            last_busy: Instant::now().into(),
        }))
    }

    /// The vault, opened when it is first needed.
    pub fn archive(&'static self) -> Result<Arc<Archive>> {
        self.lookout.check(&self.device)?;
        if let Some(archive) = &*self.archive.lock() {
            return Ok(archive.clone());
        }
        let opened = Arc::new(self.device.archive()?);
        Ok(self.archive.lock().get_or_insert(opened).clone())
    }

    /// Forgets the vault's gateway, as after pairing with another.
    pub fn close_archive(&self) {
        self.archive.lock().take();
    }

    /// Keeps the process from ending for idleness, until this is dropped.
    pub fn hold(&self) -> Arc<()> {
        *self.last_busy.lock() = Instant::now();
        self.busy.clone()
    }

    pub fn idle_for(&self) -> Duration {
        if Arc::strong_count(&self.busy) > 1 || self.jobs.is_any_running() {
            *self.last_busy.lock() = Instant::now();
        }
        let own = self.last_busy.lock().elapsed();
        self.rescues().iter().map(|it| it.idle_for()).fold(own, Duration::min)
    }

    /// The sites of the rescue that was begun here.
    pub fn rescues(&self) -> Vec<&'static Self> {
        self.begun.lock().as_ref().map(|it| it.1.clone()).unwrap_or_default()
    }

    /// Lets interrupted restores tidy up, and ends any rescue.
    pub fn wind_up(&self) {
        self.jobs.wind_up();
        if let Some((_gateway, sites)) = self.begun.lock().take() {
            sites.iter().for_each(|it| it.wind_up());
        }
    }

    /// Starts `work`, whose outcome the next page tells, and gives `words` for until then.
    pub fn meanwhile(
        &'static self,
        words: &str,
        work: impl FnOnce() -> Result<String> + Send + 'static,
    ) -> Result<String> {
        let lock =
            self.device.state.try_lock(WORK)?.context("the last button's work has not ended")?;
        let hold = self.hold();
        threads::deep_thread().spawn(move || {
            self.tell(work());
            drop((hold, lock));
        })?;
        Ok(words.to_owned())
    }

    /// Whether such work is running.
    pub fn is_working(&self) -> bool {
        self.device.state.is_locked(WORK)
    }

    /// Leaves a notice for the next page.
    pub fn tell(&self, outcome: Result<String>) {
        let is_error = outcome.is_err();
        let text = outcome.unwrap_or_else(|error| super::words::remark(&format!("{error:#}")));
        *self.notice.lock() =
            Some(Notice { is_error, text, ..Notice::default() }).filter(|it| !it.text.is_empty());
    }
}

impl Visit {
    /// The frame of a page under `tab`.
    pub fn frame(&self, tab: &'static str) -> Result<Frame> {
        let pairing = self.site.device.state.pairing_if_any()?;
        let (name, tabs): (_, &[_]) = match (pairing, &self.site.rescue) {
            (None, _) => (String::new(), &[]),
            (Some(pairing), Some(_)) => {
                (pairing.home_name, &[("./", "Rescue"), ("files", "Files")])
            }
            (Some(pairing), None) => (
                pairing.name,
                &[
                    ("./", "Overview"),
                    ("files", "Files"),
                    ("folders", "Folders"),
                    ("space", "Space"),
                    ("settings", "Settings"),
                    ("gateway", "Gateway"),
                ],
            ),
        };
        let notice = if self.is_refresh { None } else { self.site.notice.lock().take() };
        Ok(Frame { tab, tabs, name, notice })
    }

    /// Ends a form: says what came of it on the next page, so that reloading repeats nothing.
    pub fn finish(&self, outcome: Result<String>, if_done: &str, if_not: &str) -> Page {
        let next = if outcome.is_ok() { if_done } else { if_not };
        self.site.tell(outcome);
        go(next)
    }
}

/// Sends the browser to another page.
pub fn go(page: &str) -> Page {
    Ok(Redirect::to(page).into_response())
}
