//! The way of the data: how many bytes are at each stage, and how long the rest will take.

use std::time::Duration;

use porch_control::activity::Work;
use porch_control::{
    activity::ShortBytes,
    status::{Status, Upload},
};
use porch_core::units::{duration, size};

use crate::history::{Sample, Speeds};

/// Below this many bytes a second only greetings are moving, and an estimate would be nonsense.
const SPEED_LEAST: f64 = 2000.0;

/// One way that data takes.
pub struct Flow {
    pub title: String,
    /// The time remaining, or why there is none.
    pub note: String,
    pub is_moving: bool,
    pub stages: Vec<Stage>,
}

pub struct Stage {
    pub name: &'static str,
    pub tone: &'static str,
    pub bytes: u64,
    /// Its stretch of the bar, in per cent.
    pub start: f64,
    pub width: f64,
}

impl Flow {
    fn new(
        title: &str,
        (note, is_moving): (String, bool),
        stages: &[(&'static str, &'static str, u64)],
    ) -> Self {
        let total = stages.iter().map(|stage| stage.2 as f64).sum::<f64>().max(1.0);
        let mut end = 0.0;
        let stage = |&(name, tone, bytes): &(_, _, u64)| {
            let (start, width) = (end, 100.0 * bytes as f64 / total);
            end += width;
            Stage { name, tone, bytes, start, width }
        };
        Self {
            title: title.to_owned(),
            note,
            is_moving,
            stages: stages.iter().map(stage).collect(),
        }
    }
}

/// Backups and friends' blocks, and any restores and repairs.
pub fn flows(work: Work, status: &Status, now: Sample, speeds: Speeds) -> Vec<Flow> {
    let ShortBytes { scattering, degraded, repairing, lost, blocks_due, sealed } = work.short;
    let (stripes, held) = (&status.stripes, &status.held);
    let growth = status.coding.map_or(1.0, |code| f64::from(code.n) / f64::from(code.k.max(1)));
    let to_send =
        blocks_due + (stripes.unscattered_bytes.saturating_sub(sealed) as f64 * growth) as u64;
    let safe = stripes.bytes.saturating_sub(stripes.unscattered_bytes + degraded + lost);
    let note = match stripes.unscattered_bytes {
        0 => ("Nothing new to send".to_owned(), false),
        // The new backup's own bar has better times.
        _ if status.upload.is_some() => (String::new(), scattering > 0),
        _ => remaining(to_send, if scattering > 0 { speeds.sending } else { 0.0 }),
    };
    let mut stages = vec![
        ("On the gateway", "warn", stripes.unscattered_bytes.saturating_sub(scattering)),
        ("Scattering", "busy", scattering),
    ];
    let unreadable = if stripes.are_only_out_of_reach() { "Out of reach" } else { "Lost" };
    let at_risk = [(unreadable, "bad", lost), ("Degraded", "worn", degraded)];
    stages.extend(at_risk.into_iter().filter(|stage| stage.2 > 0));
    stages.push(("Safe", "good", safe));
    let mut flows = Vec::from_iter(status.upload.as_ref().map(|it| new_backup(it, scattering > 0)));
    flows.push(Flow::new("Your backups", note, &stages));

    for restore in &status.restores {
        let share = restore.packs_ready as f64 / restore.packs_remaining.max(1) as f64;
        let landed = ((restore.remaining_bytes as f64 * share) as u64).min(restore.remaining_bytes);
        let away = restore.remaining_bytes - landed;
        let note = match away {
            0 => ("Waiting for the device".to_owned(), false),
            _ => remaining(away, if restore.waiting.is_none() { speeds.receiving } else { 0.0 }),
        };
        let taken = restore.bytes.saturating_sub(restore.remaining_bytes);
        let stages = [
            ("At friends’ homes", "warn", away),
            ("On the gateway", "busy", landed),
            ("On the device", "good", taken),
        ];
        flows.push(Flow::new(&format!("Restore to {}", restore.device), note, &stages));
    }
    if degraded > 0 {
        let is_held_up = work.is_held_up;
        let repairing = if is_held_up { 0 } else { repairing };
        let note = match repairing {
            0 if is_held_up => ("Held up".to_owned(), false),
            0 => ("Not yet worth the traffic".to_owned(), false),
            _ if speeds.repairing < SPEED_LEAST => ("Under way".to_owned(), true),
            _ => remaining(now.repair_due, speeds.repairing),
        };
        let stages = [
            ("Waiting for repair", "worn", degraded - repairing),
            ("Repairing", "busy", repairing),
            ("Safe", "good", safe),
        ];
        flows.push(Flow::new("Repair", note, &stages));
    }
    let stages = [
        ("On the gateway", "busy", held.on_gateway_bytes),
        ("Offloaded to devices", "good", held.on_devices_bytes),
    ];
    flows.push(Flow::new(
        "Friends’ blocks in this home",
        (format!("Room for {} more", size(held.free_bytes)), false),
        &stages,
    ));
    flows
}

fn new_backup(upload: &Upload, is_leaving: bool) -> Flow {
    let (note, is_moving) = if !upload.arriving.is_empty() {
        ("Still arriving".to_owned(), true)
    } else if upload.unfinished {
        ("Not finished".to_owned(), false)
    } else {
        match upload.seconds_to_safe.map(Duration::from_secs) {
            Some(left) => (format!("Safe in about {}", duration(left)), true),
            None => (if is_leaving { "Under way" } else { "Waiting" }.to_owned(), is_leaving),
        }
    };
    let stages = [
        ("Still on the device", "worn", upload.coming_bytes()),
        ("A fire would take it", "warn", upload.bytes.saturating_sub(upload.fire_proof_bytes)),
        ("Survives a fire", "good", upload.fire_proof_bytes),
    ];
    Flow::new("The new backup", (note, is_moving), &stages)
}

/// The time that `bytes` take, and whether they are moving.
fn remaining(bytes: u64, speed: f64) -> (String, bool) {
    if speed < SPEED_LEAST {
        return ("Waiting".to_owned(), false);
    }
    let time = duration(Duration::from_secs((bytes as f64 / speed).ceil().max(1.0) as u64));
    (format!("About {time} left, at {}/s", size(speed as u64)), true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_remaining_is_told_only_while_data_moves() {
        assert_eq!(remaining(600 << 20, 1_048_576.0).0, "About 10 minutes left, at 1.0 MiB/s");
        assert_eq!(remaining(600 << 20, 300.0), ("Waiting".to_owned(), false));
    }
}
