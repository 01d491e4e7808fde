//! What devices say that their backups leave out, in words.

use porch_core::text::{count, list};

use super::model::{DeviceStatus, Presence};

impl DeviceStatus {
    /// Such as "1 folder"; `None` if nothing is left out, or no backup is expected.
    pub fn lacks(&self) -> Option<String> {
        let amounts = [(self.left_out.folders, "folder"), (self.left_out.items, "unreadable item")];
        let parts: Vec<String> = amounts
            .into_iter()
            .filter(|it| it.0 > 0)
            .map(|(many, noun)| count(many, noun))
            .collect();
        (!parts.is_empty() && self.state != Presence::Revoked).then(|| list(&parts))
    }
}

/// The end of the headline, since "safe" says nothing of what was never backed up.
pub fn remark(devices: &[DeviceStatus]) -> String {
    let lacking = |device: &DeviceStatus| Some(format!("{} of {}", device.lacks()?, device.name));
    match &devices.iter().filter_map(lacking).collect::<Vec<_>>()[..] {
        [] => String::new(),
        parts => format!(" Not backed up: {}.", parts.join("; ")),
    }
}
