//! The home's profile among the notes.
//!
//! A gateway writes under another key than the gateways just before it. So it overwrites nothing of
//! theirs that a friend has yet to bring.

use anyhow::{Result, ensure};
use porch_core::{cbor, limits};
use porch_host::home::profile::Profile;

use crate::{state::Owner, tables::notes};

/// Starts each key. A later format takes another prefix.
const PREFIX: &str = "profile 1/";
/// The keys are used in turn, by epoch.
const KEYS: u16 = 4;
/// A note that no manifest has room for would hold up all later ones.
const BYTES_MAX: usize = limits::MANIFEST_BYTES_MAX * 5 / 8;

/// Every profile that is known, of this gateway or a former one.
pub fn all(owner: &Owner) -> Result<Vec<Profile>> {
    let values = owner.host.read(|db| notes::values(db, PREFIX))?;
    // A stolen gateway may have planted nonsense.
    Ok(values.iter().filter_map(|(_, value)| cbor::decode(value).ok()).collect())
}

/// Has this gateway's profile go to friends, unless they have it.
pub fn publish(owner: &Owner, profile: &Profile) -> Result<()> {
    let key = format!("{PREFIX}{}", owner.host.identity().certificate.epoch % KEYS);
    let value = cbor::encode(profile);
    ensure!(
        value.len() <= BYTES_MAX,
        "the settings, quotas and list of devices are too long to be stored at friends' homes; shorten the longest settings"
    );
    owner.host.write(|db, now| notes::set_value(db, now.stamp, key, value))
}
