//! Having friends drop every trace of what was removed from a vault, and telling how long that takes.

use anyhow::Result;
use porch_wire::lan::Erasure;

use crate::{
    heal::collect::TRASH_HOURS,
    state::Owner,
    tables::erasures::{self, Stage},
};

/// Begins with all that is in the trash now.
pub fn begin(owner: &Owner, vault: &str) -> Result<()> {
    owner.host.write(|db, now| erasures::begin(db, vault, now))
}

/// Nothing once it is over. Holders obey an order to drop blocks after `grace_hours`.
pub fn time_left(owner: &Owner, vault: &str, grace_hours: u64) -> Result<Option<Erasure>> {
    let host = &owner.host;
    let seconds = |hours: u64| (host.settings().hour.as_secs_f64() * hours as f64).ceil() as u64;
    // The trash and the holders each look once an hour.
    let (trash_hours, grace) = (TRASH_HOURS + 1, seconds(grace_hours + 1));
    let (trash_seconds, friends_seconds) = match host.read(erasures::all)?.get(vault) {
        None => return Ok(None),
        Some(&Stage::Trash(until)) => {
            let last = host.read(|db| erasures::last_trashed(db, vault, until))?;
            (
                last.map_or(0, |hour| seconds((hour + trash_hours).saturating_sub(host.hour()))),
                grace,
            )
        }
        Some(Stage::Stripes) => (0, grace),
        Some(Stage::Ended(unix)) => (0, unix.saturating_add(grace).saturating_sub(host.unix())),
    };
    Ok((friends_seconds > 0).then_some(Erasure { trash_seconds, friends_seconds }))
}
