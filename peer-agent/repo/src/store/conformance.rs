//! What every [`Store`] must do.

use anyhow::{Result, ensure};
use parking_lot::Mutex;
use porch_core::ids::{Kind, ObjectId, ObjectName, RestoreId};
use porch_wire::lan::{Task, Terms};
use sha2::{Digest, Sha256};

use super::{Store, is_gone};

fn object(kind: Kind, bytes: &[u8]) -> ObjectId {
    ObjectId { kind, name: ObjectName(Sha256::digest(bytes).into()) }
}

/// Fails, and says how, unless `store` behaves as a store. It must have no packs, indexes or snapshots.
pub fn check(store: &dyn Store) -> Result<()> {
    for kind in [Kind::Pack, Kind::Index, Kind::Snapshot] {
        keeps_and_removes(store, kind)?;
    }
    reads_what_it_has(store)
}

fn keeps_and_removes(store: &dyn Store, kind: Kind) -> Result<()> {
    ensure!(store.list(kind)?.is_empty(), "{kind:?}: it lists what it was never given");
    let long: Vec<u8> = (0..2 << 20).map(|at: u32| (at % 251) as u8).collect();
    let mut contents =
        [format!("a short {kind:?}").into_bytes(), [&long[..], &[kind as u8]].concat()];
    contents.sort_by_key(|bytes| object(kind, bytes).name);
    let backup = store.lease(Task::Backup)?;
    // An answer that is lost has the device send an object again.
    for bytes in contents.iter().chain(&contents) {
        store.put(
            object(kind, bytes),
            bytes,
            Terms { lease: Some(backup.stamp), ..Terms::default() },
        )?;
    }
    ensure!(store.end_lease(backup.stamp), "{kind:?}: a lease does not end");
    let listed: Vec<_> = store.list(kind)?.iter().map(|it| (it.name, it.len, it.lost)).collect();
    let wanted = contents.each_ref().map(|it| (object(kind, it).name, it.len() as u64, false));
    ensure!(listed == wanted, "{kind:?}: it lists {listed:?}");
    let states: Vec<_> = store.snapshots()?.iter().map(|it| it.name).collect();
    ensure!(kind != Kind::Snapshot || states == wanted.map(|it| it.0), "it tells of {states:?}");

    let mut read = b"left over".to_vec();
    for bytes in &contents {
        for (offset, len, end) in [(0, None, bytes.len()), (3, None, bytes.len()), (2, Some(5), 7)]
        {
            store.get(object(kind, bytes), offset as u64, len, &mut read)?;
            ensure!(read == bytes[offset..end], "{kind:?}: wrong bytes from {offset} for {len:?}");
        }
    }

    let [gone, kept] = contents.each_ref().map(|bytes| object(kind, bytes));
    for _ in 0..2 {
        store.remove(&[gone])?;
    }
    let listed: Vec<_> = store.list(kind)?.iter().map(|it| it.name).collect();
    ensure!(listed == [kept.name], "{kind:?}: after a removal it lists {listed:?}");
    let never = store.get(object(kind, b"never stored"), 0, None, &mut read);
    ensure!(
        never.is_err_and(|error| is_gone(&error)),
        "{kind:?}: what it lacks is not called gone"
    );
    Ok(())
}

fn reads_what_it_has(store: &dyn Store) -> Result<()> {
    let there: Vec<_> = store.list(Kind::Pack)?.iter().map(|it| it.name).collect();
    let (unknown, read) = (object(Kind::Pack, b"never stored").name, Mutex::new(Vec::new()));
    let wanted = [&there[..], &[unknown]].concat();
    let lost = store.read_packs(RestoreId(rand::random()), &wanted, 2, &|name| {
        store.get(ObjectId { kind: Kind::Pack, name }, 0, None, &mut Vec::new())?;
        read.lock().push(name);
        Ok(())
    })?;
    ensure!(lost == [unknown] && read.into_inner() == there, "it calls {lost:?} lost");
    Ok(())
}
