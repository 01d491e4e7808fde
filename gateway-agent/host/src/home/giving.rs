//! How much of its disk a home gives its friends.

use anyhow::Result;
use porch_core::{
    limits::STRIPE_BYTES_MAX,
    units::{self, size},
};
use porch_store::system;

use super::{
    buffer::{self, Shares},
    config_file,
    folder::StateFolder,
    settings::Settings,
};

const KEY: &str = "storage.keep";
/// The rest is for the home's own backups, and for whatever else is on the disk.
const OFFERED_PART: u64 = 3;

/// Whether the operator has said how much.
pub fn is_chosen(folder: &StateFolder) -> Result<bool> {
    Ok(config_file::written(folder)?.contains_key(KEY) || config_file::load(folder)?.relay_only)
}

/// What was chosen, or else a part of the disk's free space, as it would be typed.
pub fn offer(folder: &StateFolder) -> Result<String> {
    if let Some(chosen) = config_file::written(folder)?.remove(KEY) {
        return Ok(chosen);
    }
    let root = config_file::load(folder)?.storage_path.unwrap_or_else(|| folder.path().to_owned());
    let (free, _) = root.ancestors().find_map(|it| system::space(it).ok()).unwrap_or_default();
    Ok(round(free / OFFERED_PART))
}

/// Down to two digits.
fn round(bytes: u64) -> String {
    let gigabytes = bytes / 1_000_000_000;
    let step = 10u64.pow(gigabytes.max(10).ilog10() - 1);
    if gigabytes == 0 { "0".to_owned() } else { format!("{}GB", gigabytes / step * step) }
}

/// Sets it.
pub fn set(folder: &StateFolder, typed: &str) -> Result<()> {
    units::needs_unit(typed)?;
    config_file::set(folder, KEY, typed.trim()).map(drop)
}

/// What the gateway itself gives: that, and the part of its buffer that is for friends.
pub fn bytes(settings: &Settings) -> u64 {
    let passing =
        Shares::of(settings.buffer.unwrap_or(buffer::AUTO_BYTES), STRIPE_BYTES_MAX).friends;
    if settings.relay_only { 0 } else { settings.keep.saturating_add(passing) }
}

/// That in words, with the way to give more if nobody has chosen.
pub fn words(folder: &StateFolder) -> Result<String> {
    let given = size(bytes(&config_file::load(folder)?));
    Ok(match is_chosen(folder)? {
        true => format!("This gateway gives its friends {given}."),
        false => format!(
            "This gateway gives its friends only {given}. To give more, run `porch-gateway config set {KEY} {}`.",
            Some(offer(folder)?).filter(|it| it != "0").unwrap_or_else(|| "SIZE".to_owned())
        ),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offer_is_a_round_figure_that_the_disk_has() {
        let offers =
            [999, 7_900, 47_100, 1_333_333].map(|megabytes: u64| round(megabytes * 1_000_000));
        assert_eq!(offers, ["0", "7GB", "47GB", "1300GB"]);
    }
}
