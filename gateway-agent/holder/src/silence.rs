//! The places that this gateway cannot reach: what owners are told of them, and when one is given up.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::Result;
use porch_policy::{
    refit::AWAITED_HOURS,
    timeout::{FLOOR_HOURS, Rule, START_HOURS},
};
use porch_wire::circle::Silence;

use crate::{
    held::{
        self, FolderId, HeldBlock,
        folders::{self, Folder},
    },
    state::Holder,
};

/// After a gateway's start, the devices that are on are all back within this.
const GATHERING: Duration = Duration::from_secs(10);

/// A place that is not heard.
#[derive(Debug, Clone, Copy)]
pub struct Silent {
    pub silence: Silence,
    /// It is past this home's own timeout.
    pub is_overdue: bool,
}

/// The silent places. `None` is the gateway's own disk.
pub struct Places(BTreeMap<Option<FolderId>, Silent>);

impl Places {
    /// As they are now. A night's sleep is no news, since no timeout is that short.
    pub fn now(holder: &Holder) -> Result<Self> {
        let (hour, mut places) = (holder.host.hour(), BTreeMap::new());
        let gone_at = *holder.storage_gone_at.lock();
        if let Some(since) = gone_at {
            let hours = hour.saturating_sub(since).try_into().unwrap_or(u32::MAX);
            let silence = Silence { hours, is_storage: true };
            places.insert(None, Silent { silence, is_overdue: hours > START_HOURS });
        }
        for folder in holder.host.read(folders::in_use)? {
            let hours = folder.silent_hours(hour);
            if hours >= FLOOR_HOURS || is_revoked(holder, &folder) {
                let silence = Silence { hours, is_storage: false };
                places.insert(
                    Some(folder.id),
                    Silent { silence, is_overdue: hours > timeout(holder, &folder) },
                );
            }
        }
        Ok(Self(places))
    }

    /// What keeps a block out of reach. Every block leaves through the gateway's disk.
    pub fn of(&self, block: &HeldBlock) -> Option<Silent> {
        let own = self.0.get(&block.folder).filter(|_| !block.here);
        own.into_iter().chain(self.0.get(&None)).copied().max_by_key(|it| it.silence.hours)
    }

    /// All of this that an owner cannot work out from the passing hours.
    pub fn news(&self) -> BTreeSet<(Option<FolderId>, bool)> {
        self.0.iter().map(|(place, silent)| (*place, silent.is_overdue)).collect()
    }
}

/// Notes whether the gateway's disk is there. One that comes back may have other contents.
pub fn watch_storage(holder: &Holder) {
    let is_there = holder.host.storage().check_mounted().is_ok();
    let mut gone_at = holder.storage_gone_at.lock();
    if !is_there {
        gone_at.get_or_insert(holder.host.hour());
    } else if gone_at.is_some() {
        holder.set_surveyed(false);
        *gone_at = None;
    }
}

/// The folders whose blocks are no longer waited for.
pub fn given_up(holder: &Holder) -> Result<Vec<FolderId>> {
    let mut given_up = Vec::new();
    for folder in holder.host.read(folders::in_use)? {
        let is_revoked = is_revoked(holder, &folder);
        let is_fixed = matches!(holder.host.settings().timeout, Rule::Fixed { .. });
        let hours = folder.silent_hours(holder.host.hour());
        if holder.lender(folder.id).is_none()
            && (is_past_waiting(&folder, hours, timeout(holder, &folder), (is_revoked, is_fixed))
                || may_have_been_emptied(holder, &folder)?)
        {
            given_up.push(folder.id);
        }
    }
    Ok(given_up)
}

/// A folder is awaited for as long as a home is, unless there is a sign that it will not be back.
fn is_past_waiting(
    folder: &Folder,
    hours: u32,
    timeout: u32,
    (is_revoked, is_fixed): (bool, bool),
) -> bool {
    if is_revoked && !folder.is_apart {
        true
    } else if is_revoked || is_fixed || folder.is_replaced || !folder.is_listed {
        hours > timeout
    } else {
        u64::from(hours) > AWAITED_HOURS
    }
}

/// Records of version 2 went by the device, and a folder that came with another one was emptied. That
/// may have happened if another device began to lend after this folder's last sign of life.
fn may_have_been_emptied(holder: &Holder, folder: &Folder) -> Result<bool> {
    if folder.is_listed {
        return Ok(false);
    }
    let history = |device| holder.host.devices().watch(device, |watch| watch.history.clone());
    let (_, last_kept) = holder.host.read(|db| held::span(db, folder.id))?;
    for other in holder.connected() {
        if other.seen.lock().is_listed
            && other.arrived.elapsed() > GATHERING
            && history(other.device).observed_hours() <= history(folder.device).silent_hours() + 1
            && holder
                .host
                .read(|db| held::span(db, other.folder))?
                .0
                .is_none_or(|it| Some(it) > last_kept)
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Gives a folder to each device that records of version 2 name.
pub fn name_old_folders(holder: &Holder) -> Result<()> {
    let hour = holder.host.hour();
    for device in holder.host.devices().all().into_keys() {
        let silent = holder.host.devices().watch(device, |watch| watch.history.silent_hours());
        let seen = hour as i64 - i64::from(silent);
        let folder = Folder { seen, is_listed: false, ..Folder::brought(device, None, hour) };
        if holder.host.read(|db| held::bytes_kept_by(db, Some(folder.id)))? > 0 {
            holder.host.write_unsynced(|db| folders::add(db, &folder))?;
        }
    }
    Ok(())
}

fn is_revoked(holder: &Holder, folder: &Folder) -> bool {
    holder.host.devices().name(folder.device).is_err()
}

fn timeout(holder: &Holder, folder: &Folder) -> u32 {
    holder.host.devices().watch(folder.device, |watch| watch.timeout_hours).unwrap_or(START_HOURS)
}

#[cfg(test)]
mod tests {
    use porch_core::ids::PublicKey;

    use super::*;

    #[test]
    fn a_folder_is_awaited_like_a_home_unless_something_says_that_it_is_gone() {
        let plain = Folder::brought(PublicKey([1; 32]), None, 0);
        let last_hour = |folder: Folder, signs| {
            (0..1000).find(|hours| is_past_waiting(&folder, *hours, 100, signs))
        };
        assert_eq!(last_hour(plain, (false, false)), Some(AWAITED_HOURS as u32 + 1));
        assert_eq!(last_hour(plain, (false, true)), Some(101));
        assert_eq!(last_hour(plain, (true, false)), Some(0));
        assert_eq!(last_hour(Folder { is_apart: true, ..plain }, (true, false)), Some(101));
        assert_eq!(last_hour(Folder { is_replaced: true, ..plain }, (false, false)), Some(101));
    }
}
