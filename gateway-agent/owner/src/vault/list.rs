//! What is in the vaults.

use anyhow::Result;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey},
    vaults::DeviceVault,
};
use porch_wire::lan::ObjectInfo;

use crate::{
    state::Owner,
    tables::objects::{self, Object},
};

/// A page of the live objects of one kind, by name.
pub fn page(
    owner: &Owner,
    vault: &str,
    kind: Kind,
    after: Option<ObjectName>,
) -> Result<Vec<ObjectInfo>> {
    owner.host.read(|db| objects::list(db, vault, (kind, true), after))
}

/// The same for those in the trash.
pub fn trashed(
    owner: &Owner,
    vault: &str,
    kind: Kind,
    after: Option<ObjectName>,
) -> Result<Vec<ObjectInfo>> {
    owner.host.read(|db| objects::list(db, vault, (kind, false), after))
}

/// The vaults of devices that have anything in them.
pub fn device_vaults(owner: &Owner) -> Result<Vec<DeviceVault>> {
    Ok(owner.host.read(objects::vaults)?.iter().filter_map(|it| DeviceVault::of(it)).collect())
}

/// A live object.
pub fn find(owner: &Owner, vault: &str, id: ObjectId) -> Result<Option<Object>> {
    Ok(owner.host.read(|db| objects::find(db, vault, id))?.filter(|object| !object.trashed))
}

/// For each pack, a number that it shares with the others of its stripe.
pub fn stripes_of(owner: &Owner, vault: &str, packs: &[ObjectName]) -> Result<Vec<u64>> {
    owner
        .host
        .read(|db| packs.iter().map(|pack| objects::stripe_of_pack(db, vault, *pack)).collect())
}

/// For each snapshot, the device that stored it.
pub fn senders_of(
    owner: &Owner,
    vault: &str,
    snapshots: &[ObjectName],
) -> Result<Vec<Option<PublicKey>>> {
    let sender = |name: &ObjectName| {
        let snapshot = find(owner, vault, ObjectId { kind: Kind::Snapshot, name: *name })?;
        Ok(snapshot.and_then(|snapshot| snapshot.device))
    };
    snapshots.iter().map(sender).collect()
}
