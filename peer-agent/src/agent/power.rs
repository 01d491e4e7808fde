//! Whether a scheduled backup should wait: for a battery that is low, or a connection that is metered.
//! What a system does not tell holds nothing back.

use std::{fs, path::Path, process::Stdio};

use crate::{hooks, settings::Settings};

const SUPPLIES: &str = "/sys/class/power_supply";
const NETWORK_MANAGER: &str = "busctl --system --timeout=3 get-property org.freedesktop.NetworkManager \
    /org/freedesktop/NetworkManager org.freedesktop.NetworkManager Metered";
const WINDOWS_BATTERY: &str = "powershell -NoProfile -Command \"Get-CimInstance Win32_Battery | \
    Where-Object BatteryStatus -in 1,4,5 | ForEach-Object EstimatedChargeRemaining\"";
const WINDOWS_COST: &str = "powershell -NoProfile -Command \"[Windows.Networking.Connectivity.NetworkInformation,\
    Windows.Networking.Connectivity,ContentType=WindowsRuntime]::GetInternetConnectionProfile().GetConnectionCost().NetworkCostType\"";

/// Why scheduled backups wait now, if they do.
pub fn hindrance(settings: &Settings) -> Option<String> {
    let charge = (settings.battery_min > 0).then(charge_left).flatten();
    match charge.filter(|percent| *percent < settings.battery_min) {
        Some(percent) => Some(format!(
            "the battery has {percent}%, which is under backup.battery_min; plug the computer in"
        )),
        None => (settings.wait_on_metered && is_metered())
            .then(|| "the connection is metered, and backup.wait_on_metered is set".to_owned()),
    }
}

/// In per cent, while the computer runs on its battery.
fn charge_left() -> Option<u8> {
    match std::env::consts::OS {
        "windows" => answer(WINDOWS_BATTERY).lines().filter_map(|it| it.trim().parse().ok()).max(),
        "macos" => pmset_charge(&answer("/usr/bin/pmset -g batt")),
        _ => linux_charge(SUPPLIES.as_ref()),
    }
}

fn is_metered() -> bool {
    match std::env::consts::OS {
        "windows" => ["Fixed", "Variable"].contains(&answer(WINDOWS_COST).trim()),
        // NetworkManager's "yes" and "guessed yes".
        "linux" => ["u 1", "u 3"].contains(&answer(NETWORK_MANAGER).trim()),
        _ => false,
    }
}

fn answer(line: &str) -> String {
    let output = hooks::shell(line).stdin(Stdio::null()).output();
    output.map(|output| String::from_utf8_lossy(&output.stdout).into_owned()).unwrap_or_default()
}

fn pmset_charge(answer: &str) -> Option<u8> {
    let (before, _) = answer.split_once("'Battery Power'")?.1.split_once('%')?;
    before.rsplit(char::is_whitespace).next()?.parse().ok()
}

/// The fullest of the computer's own batteries, if any is being drained. A mouse's does not count.
fn linux_charge(supplies: &Path) -> Option<u8> {
    let (mut is_draining, mut fullest) = (false, None);
    for supply in fs::read_dir(supplies).ok()?.flatten() {
        let read = |name| fs::read_to_string(supply.path().join(name)).unwrap_or_default();
        if read("type").trim() == "Battery" && read("scope").trim() != "Device" {
            is_draining |= read("status").trim() == "Discharging";
            fullest = fullest.max(read("capacity").trim().parse().ok());
        }
    }
    fullest.filter(|_| is_draining)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_computers_own_draining_battery_counts() {
        let folder = tempfile::tempdir().unwrap();
        let supply = |name: &str, values: [&str; 4]| {
            fs::create_dir_all(folder.path().join(name)).unwrap();
            for (file, value) in ["type", "scope", "status", "capacity"].into_iter().zip(values) {
                fs::write(folder.path().join(name).join(file), format!("{value}\n")).unwrap();
            }
            linux_charge(folder.path())
        };
        assert_eq!(supply("mouse", ["Battery", "Device", "Discharging", "3"]), None);
        assert_eq!(supply("BAT0", ["Battery", "System", "Charging", "12"]), None);
        assert_eq!(supply("BAT0", ["Battery", "System", "Discharging", "12"]), Some(12));
        assert_eq!(supply("BAT1", ["Battery", "", "Not charging", "80"]), Some(80));

        let pmset = |source| {
            format!("Now drawing from '{source}'\n -InternalBattery-0 (id=7)\t9%; 0:20 remaining")
        };
        assert_eq!(
            ["Battery Power", "AC Power"].map(|it| pmset_charge(&pmset(it))),
            [Some(9), None]
        );
    }
}
