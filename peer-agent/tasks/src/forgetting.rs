//! Forgetting snapshots at a person's word.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::ids::ObjectName;
use porch_repo::vault::snapshot::Listed;
use porch_state::settings::Settings;
use porch_upkeep::retention;

use crate::{
    device::{Device, HomeVault},
    reporting,
};

/// Moves the `doomed` to the trash. The gateway tells of those that this device's keep rules would keep.
pub fn forget(
    device: &Device,
    vault: &HomeVault,
    all: &[Listed],
    doomed: &BTreeSet<ObjectName>,
) -> Result<()> {
    if doomed.is_empty() {
        return Ok(());
    }
    let own = Some(device.state.pairing()?.key().public());
    let keep = Settings::load(&device.state).map(|it| it.keep).unwrap_or_default();
    let allowed =
        keep.is_set().then(|| retention::apply(vault, all, &keep.into(), |it| it.maker().1 == own));
    // What cannot be weighed counts as beyond the rules, and may still be forgotten.
    let allowed = allowed.and_then(Result::ok).unwrap_or_default().doomed;
    vault.expire(doomed.intersection(&allowed).copied().collect())?;
    vault.forget(doomed.difference(&allowed).copied())?;
    reporting::publish_if_near(device, None);
    Ok(())
}

/// The snapshots of the device that is `typed`, but for those that are pinned.
pub fn all_of(all: &[Listed], typed: &str) -> BTreeSet<ObjectName> {
    all.iter().filter(|it| it.is_from(typed) && !it.label.is_pinned).map(Listed::id).collect()
}
