//! The profiles that a running gateway keeps in memory and in its state folder.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::Result;
use parking_lot::Mutex;
use porch_host::{Host, disk::blocking, home::profile::Profiles};

/// Empty until they are loaded, which a rescue never does.
#[derive(Default)]
pub struct SavedProfiles {
    profiles: Mutex<Profiles>,
    /// Held while they are changed and saved.
    editing: Mutex<()>,
    is_arriving: AtomicBool,
}

impl SavedProfiles {
    /// Reads them from the state folder.
    pub fn load(&self, host: &Host) -> Result<()> {
        let profiles = Profiles::load(host.folder())?;
        self.is_arriving.store(profiles.inheritance.is_some(), SeqCst);
        *self.profiles.lock() = profiles;
        Ok(())
    }

    /// As they are now.
    pub fn get(&self) -> Profiles {
        self.profiles.lock().clone()
    }

    /// Changes them, and saves them if that made a difference.
    pub fn edit<T>(&self, host: &Host, change: impl FnOnce(&mut Profiles) -> T) -> Result<T> {
        blocking(|| {
            let _editing = self.editing.lock();
            let before = self.get();
            let mut profiles = before.clone();
            let outcome = change(&mut profiles);
            if profiles != before {
                // What is in force has changed already, so memory follows even on a full disk.
                self.profiles.lock().clone_from(&profiles);
                profiles.save(host.folder())?;
            }
            Ok(outcome)
        })
    }

    /// Whether a recovery has yet to put the former profile in force.
    pub fn is_arriving(&self) -> bool {
        self.is_arriving.load(SeqCst)
    }

    /// Notes that it has.
    pub fn set_arrived(&self, host: &Host) {
        if self.is_arriving.swap(false, SeqCst) {
            host.wake();
        }
    }
}
