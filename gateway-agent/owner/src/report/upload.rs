//! How far the backups are that are not safe yet, and how long they will take.

use anyhow::Result;
use porch_circle::{Circle, uplink};
use porch_control::status::{Arriving, Presence, Status, Upload, Verdict};
use porch_policy::code::Code;

use crate::{
    cost::{self, pace::Pace},
    state::Owner,
    tables::{
        objects::Object,
        upload::{self, Unsent},
    },
    vault,
};

/// `None` if no backup is on its way.
pub fn of(owner: &Owner, status: &Status, last_safe: Option<&Object>) -> Result<Option<Upload>> {
    let name = |vault: String, device| match device {
        Some(device) => owner.host.devices().name(device).unwrap_or_else(|_| "a device".to_owned()),
        None => vault,
    };
    let mut arriving = Vec::new();
    for ((vault, device), handover) in owner.intake.handovers() {
        let (bytes, expected_bytes) = (handover.bytes, handover.expected_bytes);
        arriving.push(Arriving { name: name(vault, device), device, bytes, expected_bytes });
    }
    let mut unfinished = status.facts.sources.iter().any(|it| it.is_unfinished && !it.is_arriving);
    let is_leaving = |state| matches!(state, Verdict::OnGateway | Verdict::Degraded);
    let is_any_leaving =
        status.stripes.unscattered > 0 && status.backups.iter().any(|it| is_leaving(it.state));
    let is_first = status.stored == Verdict::Empty;
    if status.stored < Verdict::Incomplete
        || arriving.is_empty() && !(unfinished || is_any_leaving || is_first)
    {
        return Ok(None);
    }
    let ((bytes, fire_proof_bytes), unsent) = owner.host.read(|db| {
        let (_, described) = upload::unsafe_from(db)?;
        Ok((upload::new_bytes(db, last_safe, described)?, upload::unsent(db)?))
    })?;
    if is_first && arriving.is_empty() {
        if bytes == 0 {
            return Ok(None);
        }
        unfinished = true;
    }
    let mut upload = Upload { arriving, unfinished, bytes, fire_proof_bytes, ..Upload::default() };
    let pace = Pace::now(owner);
    upload.bytes_per_second = pace.speed();
    let is_size_known = !unfinished && upload.arriving.iter().all(|it| it.coming_bytes() > 0);
    if let Some(code) = status.coding.filter(|_| is_size_known && pace.measured.is_some()) {
        let free = status.buffer.shares.backups.saturating_sub(vault::buffered_bytes(owner)?);
        let (to_fire_proof, to_safe) = cost::to_send(unsent, upload.coming_bytes(), free, code);
        let (can_survive, can_be_safe) = prospects(&owner.circle, status, unsent, code);
        let (fits_once, fits) = cost::fits(owner, upload.coming_bytes())?;
        upload.seconds_to_fire_proof =
            pace.seconds(to_fire_proof).filter(|_| can_survive && fits_once);
        upload.seconds_to_safe = pace.seconds(to_safe).filter(|_| can_be_safe && fits);
    }
    Ok(Some(upload))
}

/// Whether uploading alone leads to surviving a fire, and to safety.
fn prospects(circle: &Circle, status: &Status, unsent: Unsent, code: Code) -> (bool, bool) {
    let takers = status.homes.iter().filter(|home| {
        let is_open =
            home.state == Presence::Online && !home.leaving && !home.avoided && home.accepted;
        is_open && home.lacking_bytes == 0 && home.room_bytes > Some(0)
    });
    let takers = if uplink::is_paused(circle) { 0 } else { takers.count() };
    (
        takers >= code.k.into() && !unsent.is_fire_proof_carried,
        takers >= code.n.into() && !unsent.is_carried,
    )
}
