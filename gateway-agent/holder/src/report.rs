//! The holder's part of the status.

use anyhow::Result;
use porch_control::status::{DeviceStatus, Held, LeftOut, Presence, Status};
use porch_core::text::list;
use rusqlite::Connection;

use crate::{
    held,
    quota::{self, Space},
    state::Holder,
};

impl Holder {
    /// Fills in what this home holds for friends, and on which devices.
    pub fn add_to(&self, status: &mut Status) -> Result<()> {
        (status.buffer.used.friends, status.buffer.used.recalls) = self.buffered()?;
        self.host.read(|db| {
            let space = Space::now(self, db).unwrap_or_default();
            let theirs = held::bytes_by_owner(db)?;
            for home in &mut status.homes {
                home.bytes_here = theirs.get(&home.id).copied().unwrap_or(0);
                home.quota_bytes = quota::of(self, home.id);
            }
            status.devices = devices(self, db)?;
            status.held = Held {
                on_gateway_bytes: held::bytes_kept_by(db, None)?,
                on_devices_bytes: status.devices.iter().map(|device| device.lent_bytes).sum(),
                capacity_bytes: space.capacity,
                free_bytes: space.free,
            };
            let mut owners = Vec::new();
            for friend in self.circle.friends().into_iter().filter(|_| status.leaving) {
                owners.extend(held::any_wanted(db, friend.home)?.then_some(friend.name));
            }
            if !owners.is_empty() {
                status
                    .waiting
                    .push(format!("Leaving waits for {} to move their blocks.", list(&owners)));
            }
            Ok(())
        })?;
        let full_at = self.lending.full_at.lock();
        for device in status.devices.iter().filter(|device| full_at.contains_key(&device.id)) {
            status.problems.push(format!(
                "the disk of {} is full, so it takes no more blocks; free some space there",
                device.name
            ));
        }
        Ok(())
    }

    /// Bytes of friends' blocks in the buffer: on their way to a device, and on their way back.
    pub fn buffered(&self) -> Result<(u64, u64)> {
        let keep = self.host.settings().keep;
        self.host.read(|db| {
            Ok((held::bytes_kept_by(db, None)?.saturating_sub(keep), held::recalled_bytes(db)?))
        })
    }
}

fn devices(holder: &Holder, db: &Connection) -> Result<Vec<DeviceStatus>> {
    let mut devices = Vec::new();
    for (id, device) in holder.host.devices().all() {
        let watch = holder.host.devices().watch(id, |watch| watch.clone());
        devices.push(DeviceStatus {
            name: device.name,
            id,
            person: device.vault.person().map(str::to_owned),
            state: if device.revoked {
                Presence::Revoked
            } else if holder.host.devices().is_connected(id) {
                Presence::Online
            } else if watch.history.is_written_off() {
                Presence::TimedOut
            } else {
                Presence::Offline
            },
            away: None,
            last_seen: watch.last_seen,
            offer_bytes: device.offer,
            lent_bytes: held::folders::bytes_on(db, id)?,
            left_out: LeftOut::of(&watch.report),
            needs_upgrade: watch.is_misunderstood && !device.revoked,
            availability: watch.history.availability(),
            timeout_hours: watch.timeout_hours,
        });
    }
    devices.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(devices)
}
