//! A device's backup, prune or mount. None waits for another.

use anyhow::Result;
use porch_core::ids::{PublicKey, Stamp};
use porch_host::claims::Claim;
use porch_wire::lan::Task;

use crate::{state::Owner, tables::leases};

/// Takes a lease for a task, which counts as running while the claim lasts.
pub fn take(owner: &Owner, device: PublicKey, task: Task) -> Result<(Stamp, Claim<(Task, Stamp)>)> {
    if task == Task::Prune {
        super::check_prunable(owner)?;
    }
    let lease = owner.host.write(|db, now| leases::take(db, device, task, now))?;
    Ok((lease, owner.intake.tasks.add((task, lease), 1)))
}

/// Ends one.
pub fn end(owner: &Owner, device: PublicKey, lease: Stamp) -> Result<()> {
    owner.host.write_unsynced(|db| leases::end(db, device, lease)).map(|()| owner.host.wake())
}
