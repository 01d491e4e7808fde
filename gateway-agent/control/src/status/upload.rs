//! Backups on their way from a device to safety. The JSON is part of the status.

use std::time::Duration;

use porch_core::{
    ids::PublicKey,
    units::{duration, size},
};
use serde::Serialize;

/// All that has come since the last safe backup.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Upload {
    pub arriving: Vec<Arriving>,
    /// Some of it is of a backup that was cut off.
    pub unfinished: bool,
    /// Bytes of devices' files that the gateway has taken.
    pub bytes: u64,
    /// Of those, the ones that could be restored after a fire now.
    pub fire_proof_bytes: u64,
    /// The uplink's speed under the cap in force, once it has been measured.
    pub bytes_per_second: Option<u64>,
    /// `None` while that cannot be told: the size or the speed is unknown, or something is awaited.
    pub seconds_to_fire_proof: Option<u64>,
    pub seconds_to_safe: Option<u64>,
}

/// A backup that a device or restic is handing over.
#[derive(Debug, Clone, Serialize)]
pub struct Arriving {
    pub name: String,
    pub device: Option<PublicKey>,
    pub bytes: u64,
    /// The most that it will be, if the device has said.
    pub expected_bytes: Option<u64>,
}

impl Arriving {
    /// Bytes that are known to be still on the device.
    pub fn coming_bytes(&self) -> u64 {
        self.expected_bytes.unwrap_or(0).saturating_sub(self.bytes)
    }
}

impl Upload {
    /// Bytes that are known to be still on devices.
    pub fn coming_bytes(&self) -> u64 {
        self.arriving.iter().map(Arriving::coming_bytes).fold(0, u64::saturating_add)
    }

    /// All this in words for people.
    pub fn lines(&self) -> Vec<String> {
        let arriving = |it: &Arriving| {
            let of = it.expected_bytes.filter(|expected| *expected >= it.bytes);
            let of = of.map_or(" so far".to_owned(), |bytes| format!(" of up to {}", size(bytes)));
            format!("A backup of {} is arriving: {}{of}.", it.name, size(it.bytes))
        };
        let mut lines: Vec<String> = self.arriving.iter().map(arriving).collect();
        if let all @ 1.. = self.bytes.saturating_add(self.coming_bytes()) {
            lines.push(format!(
                "{} of the {} that is new would survive a fire now ({}%).",
                size(self.fire_proof_bytes),
                size(all),
                u128::from(self.fire_proof_bytes) * 100 / u128::from(all)
            ));
        }
        lines.extend(self.times());
        lines
    }

    /// How long it will take, where that can be told.
    pub fn times(&self) -> Option<String> {
        let about = |seconds: u64| format!("in about {}", duration(Duration::from_secs(seconds)));
        let speed = size(self.bytes_per_second?);
        let outlook = match (self.seconds_to_fire_proof.filter(|it| *it > 0), self.seconds_to_safe)
        {
            (Some(fire), Some(safe)) => {
                format!("survives a fire {}, and is safe {}", about(fire), about(safe))
            }
            (Some(fire), None) => format!("survives a fire {}", about(fire)),
            (None, Some(safe @ 1..)) => format!("is safe {}", about(safe)),
            (None, _) => return None,
        };
        Some(format!("At {speed}/s, all of it {outlook}."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_counts_what_is_still_on_the_device_and_is_never_rounded_up() {
        let name = "laptop".to_owned();
        let mut upload = Upload {
            arriving: vec![Arriving { name, device: None, bytes: 500, expected_bytes: Some(1000) }],
            bytes: 500,
            fire_proof_bytes: 499,
            seconds_to_fire_proof: Some(600),
            ..Upload::default()
        };
        assert_eq!(
            upload.lines(),
            [
                "A backup of laptop is arriving: 500 B of up to 1000 B.",
                "499 B of the 1000 B that is new would survive a fire now (49%)."
            ]
        );
        (upload.bytes_per_second, upload.seconds_to_safe) = (Some(2048), Some(3 * 86_400));
        assert_eq!(
            upload.times().unwrap(),
            "At 2.0 KiB/s, all of it survives a fire in about 10 minutes, and is safe in about 3 days."
        );
    }
}
