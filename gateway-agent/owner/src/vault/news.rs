//! What a device says of its backups, which the gateway cannot read.

use anyhow::Result;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey},
    limits,
};
use porch_host::transfer::refuse;
use porch_wire::{refusal::Reason, stamps::Stamps};
use rusqlite::Connection;

use crate::{
    state::Owner,
    tables::{
        needs,
        objects::{self, OWN_VAULT, Object},
        upload,
    },
};

/// Notes that a device's running backup has about so many bytes.
pub fn expect(owner: &Owner, device: PublicKey, bytes: u64) {
    owner.intake.note_handover((OWN_VAULT.to_owned(), Some(device)), |handover| {
        handover.expected_bytes = Some(bytes.min(limits::OFFER_BYTES_MAX));
    });
    owner.host.wake();
}

/// Notes that a device's backup has ended, in whatever way.
pub fn end(owner: &Owner, device: PublicKey) {
    owner.intake.end_handover(&(OWN_VAULT.to_owned(), Some(device)));
}

/// Records that a snapshot holds only part of a backup, so that it never passes for one.
pub fn partial(owner: &Owner, snapshot: ObjectName) -> Result<()> {
    owner.host.write(|db, now| upload::mark_partial(db, snapshot, now.stamp))
}

/// Counts a snapshot as a backup of now, since its device found no change.
pub fn unchanged(owner: &Owner, device: PublicKey, snapshot: ObjectName) -> Result<()> {
    owner.host.write_unsynced(|db| {
        let snapshot = live(db, snapshot)?;
        if snapshot.device != Some(device) {
            return Err(refuse(Reason::NotFound, "that snapshot is not known as this device's"));
        }
        upload::confirm(db, &snapshot, owner.host.unix())
    })
}

/// Takes a device's word that a snapshot is whole with these objects.
pub fn narrow(owner: &Owner, snapshot: ObjectName, needs: &Stamps) -> Result<()> {
    owner.host.write(|db, now| needs::narrow(db, &live(db, snapshot)?, needs, now))
}

fn live(db: &Connection, name: ObjectName) -> Result<Object> {
    let found = objects::find(db, OWN_VAULT, ObjectId { kind: Kind::Snapshot, name })?;
    found
        .filter(|snapshot| !snapshot.trashed)
        .ok_or_else(|| refuse(Reason::NotFound, "that snapshot was forgotten"))
}
