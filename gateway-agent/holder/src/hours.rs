//! The passing of a policy hour: each lending device's history, and its timeout.

use anyhow::Result;
use porch_policy::timeout::{Group, Pool};

use crate::{held::folders, state::Holder};

/// An empty folder is remembered this long, in case it is a copy that comes back.
const REMEMBERED_HOURS: u64 = 90 * 24;

/// Records which devices lent in the hour that has just ended, and ends the offers of the long gone.
pub fn record_devices(holder: &Holder) -> Result<()> {
    // The next block shows whether a disk is still full.
    holder.lending.full_at.lock().clear();
    let (hour, known) = (holder.host.hour(), holder.host.read(folders::all)?);
    let mut connected = holder.connected();
    connected.retain(|lender| lender.seen.lock().is_listed);
    let has_lent = |key| {
        known.iter().any(|it| it.device == key && it.is_listed && it.silent_hours(hour) <= 1)
            || holder.connected().iter().any(|lender| lender.device == key)
    };
    let mut lenders = Vec::new();
    for (key, device) in holder.host.devices().all() {
        let is_lending = device.offer > 0 || holder.host.read(|db| folders::bytes_on(db, key))? > 0;
        let is_connected = holder.host.devices().is_connected(key);
        let is_seen = has_lent(key);
        holder.host.devices().watch(key, |watch| {
            watch.last_seen = if is_connected { Some(holder.host.unix()) } else { watch.last_seen };
            if is_lending && !device.revoked {
                watch.history.record(Some(is_seen));
                lenders.push((key, device.name, watch.history.clone()));
            }
        });
    }
    let pool = Pool::of(lenders.iter().map(|(.., history)| history));
    let rule = holder.host.settings().timeout;
    for (key, name, history) in &lenders {
        let expires = !history.is_written_off()
            && rule.has_expired(history, &pool, Group::TYPICAL)
            && !has_lent(*key);
        holder.host.devices().watch(*key, |watch| {
            watch.timeout_hours = Some(rule.hours(history, &pool, Group::TYPICAL));
            if expires {
                tracing::warn!(
                    "the device {name} has been offline too long; its offer no longer counts"
                );
                watch.history.write_off();
            }
        });
    }
    if known.is_empty() {
        return Ok(());
    }
    holder.host.write_unsynced(|db| {
        connected.iter().try_for_each(|lender| folders::set_seen(db, lender.folder, hour))?;
        folders::forget_empty(db, hour.saturating_sub(REMEMBERED_HOURS))
    })
}
