//! A wrapper that does to any store what a gateway's trash, a loss or a failing line would do.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail};
use parking_lot::{Mutex, MutexGuard};
use porch_core::ids::{Kind, ObjectId, ObjectName, Stamp};
use porch_wire::{
    lan::{ObjectInfo, Safety, SnapshotState, Task, Terms},
    refusal::{Reason, Refusal},
};

use super::{Granted, Store};

/// A request that is about to be passed on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Call {
    List(Kind),
    Get(ObjectId),
    Put(ObjectId),
    Remove(ObjectId),
}

/// Sees each request first. It may change the faults, and may refuse.
pub type Hook = Box<dyn FnMut(Call, &mut Faults) -> Option<Reason> + Send>;

/// What differs from the store inside.
#[derive(Default)]
pub struct Faults {
    /// Listed as lost, and never given.
    pub lost: BTreeSet<ObjectId>,
    /// Given with the byte at this offset changed.
    pub damaged: BTreeMap<ObjectId, u64>,
    /// Removed, and still in the store inside.
    pub trash: BTreeSet<ObjectId>,
    /// Packs that were stored as not pinned, in their order.
    pub data_packs: Vec<ObjectId>,
    /// The Unix time at which snapshots now arrive.
    pub now: u64,
    pub hook: Option<Hook>,
    arrivals: BTreeMap<ObjectName, u64>,
    /// The objects in the order of their stamps, which start at 1.
    stored: Vec<ObjectId>,
}

/// A store with [`Faults`].
pub struct Faulty<S> {
    inner: S,
    faults: Mutex<Faults>,
}

impl<S: Store> Faulty<S> {
    /// With none yet.
    pub fn new(inner: S) -> Self {
        Self { inner, faults: Mutex::default() }
    }

    /// To look at or change.
    pub fn faults(&self) -> MutexGuard<'_, Faults> {
        self.faults.lock()
    }

    fn admit(&self, call: Call) -> Result<MutexGuard<'_, Faults>> {
        let mut faults = self.faults();
        let mut hook = faults.hook.take();
        let refusal = hook.as_mut().and_then(|hook| hook(call, &mut faults));
        faults.hook = hook;
        refusal.map_or(Ok(faults), |reason| Err(refused(reason, call)))
    }
}

fn refused(reason: Reason, call: Call) -> anyhow::Error {
    Refusal::new(reason, format!("{call:?} is refused: {reason:?}")).into()
}

impl<S: Store> Store for Faulty<S> {
    fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        let (faults, mut listed) = (self.admit(Call::List(kind))?, self.inner.list(kind)?);
        listed.retain(|it| !faults.trash.contains(&ObjectId { kind, name: it.name }));
        for info in &mut listed {
            let object = ObjectId { kind, name: info.name };
            info.lost |= faults.lost.contains(&object);
            info.stamp = Stamp(
                faults.stored.iter().position(|it| *it == object).map_or(0, |at| at as u64 + 1),
            );
        }
        Ok(listed)
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        let faults = self.admit(Call::Get(object))?;
        if faults.lost.contains(&object) || faults.trash.contains(&object) {
            bail!(refused(Reason::Lost, Call::Get(object)));
        }
        self.inner.get(object, offset, len, into)?;
        let damaged = faults.damaged.get(&object).and_then(|at| at.checked_sub(offset));
        if let Some(byte) = damaged.and_then(|at| into.get_mut(at as usize)) {
            *byte ^= 1;
        }
        Ok(())
    }

    fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<Stamp> {
        let (mut faults, pinned) = (self.admit(Call::Put(object))?, terms.pinned);
        let stamped = (1..).map(Stamp).zip(&faults.stored);
        let mut needed =
            stamped.filter(|(stamp, _)| terms.needs.as_ref().is_some_and(|it| it.has(*stamp)));
        if needed.any(|(_, it)| faults.lost.contains(it) || faults.trash.contains(it)) {
            bail!(refused(Reason::Stale, Call::Put(object)));
        }
        self.inner.put(object, bytes, terms)?;
        faults.stored.push(object);
        if object.kind == Kind::Snapshot {
            let now = faults.now;
            faults.arrivals.insert(object.name, now);
        }
        faults.data_packs.extend((object.kind == Kind::Pack && !pinned).then_some(object));
        Ok(Stamp(faults.stored.len() as u64))
    }

    fn remove(&self, objects: &[ObjectId]) -> Result<()> {
        for &object in objects {
            let mut faults = self.admit(Call::Remove(object))?;
            faults.lost.remove(&object);
            faults.trash.insert(object);
        }
        Ok(())
    }

    fn snapshots(&self) -> Result<Vec<SnapshotState>> {
        let (listed, faults) = (self.list(Kind::Snapshot)?, self.faults());
        let state = |ObjectInfo { name, lost, .. }| SnapshotState {
            is_held: false,
            label: None,
            heir: None,
            name,
            stored: faults.arrivals.get(&name).copied().unwrap_or_default(),
            safety: Safety::Safe,
            may_be_incomplete: !faults.lost.is_empty(),
            lost,
        };
        Ok(listed.into_iter().map(state).collect())
    }

    fn lease(&self, task: Task) -> Result<Granted> {
        Ok(Granted::new(Stamp(self.faults().stored.len() as u64), self.inner.lease(task)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{conformance, folder::FolderStore};

    #[test]
    fn without_faults_it_is_a_store() {
        let folder = tempfile::tempdir().unwrap();
        conformance::check(&Faulty::new(FolderStore(folder.path().into()))).unwrap();
    }
}
