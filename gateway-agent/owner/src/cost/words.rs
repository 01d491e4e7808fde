//! A cost in words for people, and what to say to a friend whose space is short.

use std::time::Duration;

use porch_core::{
    text::{count, list},
    units::{duration, size},
};
use porch_policy::code::Code;
use porch_wire::lan::{Cost, Share};

/// What three friends can use in place of a whole copy each.
pub const LEANER: Code = Code { k: 2, n: 3 };
const HOMES_NAMED_MAX: usize = 8;

/// What an owner can send to the friends at whose homes it lacks `bytes`.
pub fn request(friends: &[&str], bytes: u64) -> String {
    format!(
        "You could send this to {}: \"My backups need {} more at your home. Could you raise \
         storage.keep or my quota on your gateway, or lend space from a computer?\"",
        list(&friends[..friends.len().min(HOMES_NAMED_MAX)]),
        size(bytes)
    )
}

/// For a home with no friend to hold blocks.
pub fn alone(cost: &Cost) -> Vec<String> {
    let mut lines = vec![format!(
        "No friend can take this {} yet, so it would stay on the gateway; run `porch-gateway invite`.",
        size(cost.bytes)
    )];
    if cost.bytes > cost.buffer_free_bytes {
        lines.push(format!("The gateway has room for {} of it.", size(cost.buffer_free_bytes)));
    }
    lines
}

/// The whole cost. With [`LEANER`] it would be safe after `leaner_seconds`.
pub fn lines(cost: &Cost, is_speed_assumed: bool, leaner_seconds: Option<u64>) -> Vec<String> {
    let (code, about) = (Code { k: cost.k, n: cost.n }, |it| duration(Duration::from_secs(it)));
    let times = format!("{:.1}", f64::from(code.n) / f64::from(code.k.max(1)));
    let growth = match times.trim_end_matches(".0") {
        "1" => "once".to_owned(),
        times => format!("{times} times"),
    };
    let mut lines = vec![format!(
        "Coded as {code}, {} goes to friends {growth}: {} to upload, at most.",
        size(cost.bytes),
        size(cost.upload_bytes)
    )];
    let share = |home: &Share| {
        let (needed, offered) = (size(home.needed_bytes), size(home.offered_bytes));
        format!("{} needs to hold {needed}, and offers {offered}.", home.name)
    };
    lines.extend(cost.homes.iter().take(HOMES_NAMED_MAX).map(share));
    if let others @ 1.. = cost.homes.len().saturating_sub(HOMES_NAMED_MAX) {
        lines.push(format!("So do {}, which offer more.", count(others as u64, "other home")));
    }
    let speed = match cost.bytes_per_second {
        _ if is_speed_assumed => "If the uplink has 20 Mbit/s".to_owned(),
        Some(speed) => format!("At the {}/s that the line and network.upload allow", size(speed)),
        None => "At the speed of network.upload".to_owned(),
    };
    let is_short = cost.homes.iter().any(|home| home.lacking_bytes() > 0);
    match (cost.seconds_to_fire_proof, cost.seconds_to_safe) {
        (Some(fire), Some(safe)) => lines.push(format!(
            "{speed}, it survives a fire after about {}, and is safe after about {}.",
            about(fire),
            about(safe)
        )),
        (Some(fire), None) => {
            lines.push(format!("{speed}, it survives a fire after about {}.", about(fire)))
        }
        _ if is_short => {}
        _ => {
            lines.push("No block can leave, as the gateway's settings pause every hour.".to_owned())
        }
    }
    if code == (Code { k: 1, n: 3 }) {
        let sooner = leaner_seconds.map(|seconds| format!(", safe after about {}", about(seconds)));
        lines.push(format!(
            "Each of three friends gets a whole copy. {LEANER} would halve the space and the upload{}. \
             But a restore after a fire would then need two friends, so you could lose one of them \
             instead of two. To choose it, run `porch-gateway config set coding.k 2` first.",
            sooner.unwrap_or_default()
        ));
    }
    lines.extend(shortage(cost));
    if cost.bytes > cost.buffer_free_bytes {
        lines.push(format!(
            "The gateway can take {} at once, so this device is needed until the rest has been uploaded.",
            size(cost.buffer_free_bytes)
        ));
    }
    lines
}

fn shortage(cost: &Cost) -> Vec<String> {
    let short: Vec<&Share> = cost.homes.iter().filter(|it| it.lacking_bytes() > 0).collect();
    if short.is_empty() {
        return Vec::new();
    }
    let offered = cost.homes.iter().map(|it| it.offered_bytes).fold(0, u64::saturating_add);
    let outcome = match offered < cost.bytes {
        true => "stays on the gateway, and the backup is not safe",
        false => "is stored by fewer friends, or stays on the gateway",
    };
    let ask = |home: &&Share| request(&[&home.name], home.lacking_bytes());
    let first = format!("Space is short: what does not fit {outcome}.");
    [first].into_iter().chain(short.iter().take(HOMES_NAMED_MAX).map(ask)).collect()
}
