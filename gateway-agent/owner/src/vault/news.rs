//! What a device says of its backups, which the gateway cannot read.

use anyhow::{Result, bail};
use porch_core::{
    ids::{FolderId, Kind, ObjectId, ObjectName, PublicKey},
    limits,
};
use porch_host::{catalogue::facts, transfer::refuse};
use porch_wire::{
    facts::{Report, Run, Upheaval, handle},
    lan::Label,
    refusal::Reason,
    stamps::Stamps,
};
use rusqlite::Connection;

use crate::{
    history,
    state::Owner,
    tables::{
        marks, needs,
        objects::{self, Object},
        upload,
    },
};

/// More than a device names.
const SNAPSHOTS_A_FOLDER_MAX: usize = 64;

/// Notes that a device's running backup has about so many bytes.
pub fn expect(owner: &Owner, device: PublicKey, bytes: u64) {
    owner.intake.note_handover((super::of(owner, device), Some(device)), |handover| {
        handover.expected_bytes = Some(bytes.min(limits::OFFER_BYTES_MAX));
    });
    owner.host.wake();
}

/// Notes that a device's backup has ended, in whatever way.
pub fn end(owner: &Owner, device: PublicKey) {
    owner.intake.end_handover(&(super::of(owner, device), Some(device)));
}

/// Records that a snapshot holds only part of a backup, so that it never passes for one.
pub fn partial(owner: &Owner, vault: &str, snapshot: ObjectName) -> Result<()> {
    owner.host.write(|db, now| {
        for other in objects::vaults(db)?.iter().filter(|it| *it != vault) {
            if objects::find(db, other, ObjectId { kind: Kind::Snapshot, name: snapshot })?
                .is_some()
            {
                bail!(refuse(Reason::Denied, "that snapshot is in another vault"));
            }
        }
        upload::mark_partial(db, snapshot, now.stamp)
    })
}

/// Records that a snapshot's device found the files so, that long ago.
pub fn seen(
    owner: &Owner,
    device: PublicKey,
    snapshot: ObjectName,
    seconds_ago: u64,
) -> Result<()> {
    owner.host.write_unsynced(|db| {
        let read = owner.host.unix().saturating_sub(seconds_ago).max(1);
        upload::confirm(db, &own(owner, db, device, snapshot)?, read)
    })?;
    set_retired(owner, device, false)
}

/// Takes a device out of the answer, or brings it back. It comes back by itself with its next backup.
pub fn set_retired(owner: &Owner, device: PublicKey, is_so: bool) -> Result<()> {
    if owner.host.read(marks::retired)?.contains(&device) != is_so {
        owner.host.write(|db, now| marks::set_retired(db, device, is_so, now.stamp))?;
        owner.note_news();
    }
    Ok(())
}

/// Retires a device at the word of one that uses `vault`, if that has its snapshots or it is the speaker.
pub fn retire_within(
    owner: &Owner,
    vault: &str,
    device: PublicKey,
    speaker: PublicKey,
) -> Result<()> {
    let is_known = owner.host.read(|db| {
        let mut snapshots = objects::snapshots(db)?;
        marks::attribute(db, &mut snapshots)?;
        Ok(snapshots.iter().any(|it| it.vault == vault && it.device == Some(device)))
    })?;
    if device != speaker && !is_known {
        bail!(refuse(Reason::NotFound, "that device has no snapshot in this vault"));
    }
    set_retired(owner, device, true)
}

/// Replaces a snapshot's label.
pub fn label(owner: &Owner, vault: &str, snapshot: ObjectName, label: &Label) -> Result<()> {
    if label.sealed.len() > limits::LABEL_BYTES_MAX {
        bail!(refuse(Reason::Invalid, "the tags and the note are too long"));
    }
    owner.host.write(|db, now| {
        live(db, vault, snapshot)?;
        marks::set_label(db, snapshot, label, now.stamp)
    })
}

/// Records that a snapshot which is about to be stored is a rewriting of `former`.
pub fn succeed(
    owner: &Owner,
    vault: &str,
    [former, snapshot]: [ObjectName; 2],
    has_all_folders: bool,
) -> Result<()> {
    owner.host.write(|db, now| {
        if objects::snapshots(db)?.iter().any(|it| it.id.name == snapshot) {
            bail!(refuse(Reason::Denied, "that snapshot is stored already"));
        }
        marks::succeed(db, &live(db, vault, former)?, snapshot, has_all_folders, now.stamp)
    })
}

/// Takes a device's report on its folders, and puts what it has just done into the history.
pub fn report(
    owner: &Owner,
    device: PublicKey,
    mut report: Report,
    run: Option<Run>,
) -> Result<()> {
    let host = &owner.host;
    report.folders.truncate(limits::FOLDERS_MAX);
    if report.is_scheduled {
        set_retired(owner, device, false)?;
    }
    // The device does not list what was forgotten, and that has its folders again once it is undeleted.
    let forgotten = host.read(marks::forgotten)?;
    let is_forgotten =
        |named: &&u64| forgotten.iter().any(|it| handle(it.snapshot.id.name) == **named);
    let earlier = host.devices().watch(device, |watch| watch.report.folders.clone());
    for folder in &mut report.folders {
        let named = earlier.iter().filter(|it| it.id == folder.id).flat_map(|it| &it.snapshots);
        folder.snapshots.extend(named.filter(is_forgotten));
        folder.snapshots.truncate(SNAPSHOTS_A_FOLDER_MAX);
    }
    // Devices say the same again and again, which should cost no synced write.
    if host.devices().watch(device, |watch| watch.report != report) {
        host.write(|db, _| {
            host.devices().watch(device, |watch| {
                watch.report = report;
                facts::set_watch(db, &device.0, watch)
            })
        })?;
        owner.note_news();
    }
    run.map_or(Ok(()), |run| history::add(owner, host.devices().name(device)?, run, String::new()))
}

/// Makes the snapshots of `former` those of the device that takes its place; with none, its own again.
pub fn set_heir(owner: &Owner, former: PublicKey, heir: Option<PublicKey>) -> Result<()> {
    if owner.host.read(marks::heirs)?.get(&former) != heir.as_ref() {
        owner.host.write(|db, now| marks::set_heir(db, former, heir, now.stamp))?;
        owner.note_news();
    }
    Ok(())
}

/// Holds one of a device's snapshots against the keep rules.
pub fn hold(
    owner: &Owner,
    device: PublicKey,
    snapshot: ObjectName,
    mut upheavals: Vec<Upheaval>,
) -> Result<()> {
    owner.host.write(|db, now| {
        own(owner, db, device, snapshot)?;
        let mut earlier = marks::held(db)?.remove(&snapshot).unwrap_or_default();
        earlier.retain(|old| upheavals.iter().all(|new| new.folder != old.folder));
        upheavals.append(&mut earlier);
        upheavals.truncate(limits::FOLDERS_MAX);
        marks::set_held(db, snapshot, &upheavals, now.stamp)
    })?;
    owner.note_news();
    Ok(())
}

/// Ends a device's hold on one snapshot or all, for one folder or all. Tells how many it ended.
pub fn end_hold(
    owner: &Owner,
    device: PublicKey,
    snapshot: Option<ObjectName>,
    folder: Option<FolderId>,
) -> Result<u64> {
    let ended = owner.host.write(|db, now| {
        let mut ended = 0;
        for (name, mut upheavals) in marks::held(db)? {
            if snapshot.is_none_or(|it| it == name) && own(owner, db, device, name).is_ok() {
                ended += upheavals
                    .extract_if(.., |it| folder.is_none_or(|folder| it.folder == folder))
                    .count();
                marks::set_held(db, name, &upheavals, now.stamp)?;
            }
        }
        Ok(ended as u64)
    })?;
    owner.note_news();
    Ok(ended)
}

/// Takes a device's word that a snapshot is whole with these objects.
pub fn narrow(owner: &Owner, vault: &str, snapshot: ObjectName, needs: &Stamps) -> Result<()> {
    owner.host.write(|db, now| needs::narrow(db, &live(db, vault, snapshot)?, needs, now))
}

fn own(owner: &Owner, db: &Connection, device: PublicKey, name: ObjectName) -> Result<Object> {
    let mut snapshot = live(db, &super::of(owner, device), name)?;
    marks::attribute(db, std::slice::from_mut(&mut snapshot))?;
    Some(snapshot)
        .filter(|snapshot| snapshot.device == Some(device))
        .ok_or_else(|| refuse(Reason::NotFound, "that snapshot is not known as this device's"))
}

fn live(db: &Connection, vault: &str, name: ObjectName) -> Result<Object> {
    let found = objects::find(db, vault, ObjectId { kind: Kind::Snapshot, name })?;
    found
        .filter(|snapshot| !snapshot.trashed)
        .ok_or_else(|| refuse(Reason::NotFound, "that snapshot was forgotten"))
}
