//! What is in the vaults.

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName, PublicKey};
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

/// The same for those in the trash of the home's own vault.
pub fn trashed(owner: &Owner, kind: Kind, after: Option<ObjectName>) -> Result<Vec<ObjectInfo>> {
    owner.host.read(|db| objects::list(db, objects::OWN_VAULT, (kind, false), after))
}

/// A live object.
pub fn find(owner: &Owner, vault: &str, id: ObjectId) -> Result<Option<Object>> {
    Ok(owner.host.read(|db| objects::find(db, vault, id))?.filter(|object| !object.trashed))
}

/// For each pack of the home's own vault, a number that it shares with the others of its stripe.
pub fn stripes_of(owner: &Owner, packs: &[ObjectName]) -> Result<Vec<u64>> {
    owner.host.read(|db| packs.iter().map(|pack| objects::stripe_of_pack(db, *pack)).collect())
}

/// For each snapshot of the home's own vault, the device that stored it.
pub fn senders_of(owner: &Owner, snapshots: &[ObjectName]) -> Result<Vec<Option<PublicKey>>> {
    let sender = |name: &ObjectName| {
        let snapshot =
            find(owner, objects::OWN_VAULT, ObjectId { kind: Kind::Snapshot, name: *name })?;
        Ok(snapshot.and_then(|snapshot| snapshot.device))
    };
    snapshots.iter().map(sender).collect()
}
