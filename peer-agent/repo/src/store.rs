//! Where a vault's objects are kept.

#[cfg(any(test, feature = "testing"))]
pub mod conformance;
#[cfg(any(test, feature = "testing"))]
pub mod faulty;
pub mod folder;

use std::any::Any;

use anyhow::Result;
use porch_core::ids::{Kind, ObjectId, ObjectName, PublicKey, RestoreId, Stamp};
use porch_wire::{
    facts::Upheaval,
    lan::{
        Cost, Erasure, Label, ObjectInfo, Recalled, Replacement, Safety, SnapshotState, Task, Terms,
    },
    refusal::{Reason, Refusal},
    stamps::Stamps,
};

/// Reads one pack that is ready.
pub type PackReader<'a> = dyn Fn(ObjectName) -> Result<()> + Sync + 'a;

/// Immutable objects, by kind and name. A failure that a caller can act on is a [`Refusal`].
pub trait Store: Send + Sync {
    /// All objects of one kind, by name. It never gives part of a listing.
    fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>>;

    /// Reads `len` bytes of an object, or all the rest of it, in place of what is in `into`.
    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()>;

    /// Returns once the object is on a disk, and gives its stamp if the store has such.
    fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<Stamp>;

    /// Removes objects, in the order given.
    fn remove(&self, objects: &[ObjectId]) -> Result<()>;

    /// How well each snapshot is kept.
    fn snapshots(&self) -> Result<Vec<SnapshotState>> {
        Ok(self.list(Kind::Snapshot)?.into_iter().map(unknown_state).collect())
    }

    /// Has the store keep what is removed from now on, for a task that may rely on it.
    fn lease(&self, _task: Task) -> Result<Granted> {
        Ok(Granted::new(Stamp::default(), ()))
    }

    /// Ends a lease without waiting long, and tells whether the store has heard.
    fn end_lease(&self, _lease: Stamp) -> bool {
        true
    }

    /// Calls `read` for each pack as it becomes ready, on up to `threads` threads, and gives the packs
    /// that are lost. The caller ends the `restore`.
    fn read_packs(
        &self,
        _restore: RestoreId,
        packs: &[ObjectName],
        _threads: usize,
        read: &PackReader<'_>,
    ) -> Result<Vec<ObjectName>> {
        let mut lost = Vec::new();
        for &pack in packs {
            match read(pack) {
                Err(error) if is_gone(&error) => lost.push(pack),
                outcome => outcome?,
            }
        }
        Ok(lost)
    }

    /// Its other side, if it sends the objects on to friends.
    fn tracker(&self) -> Option<&dyn Tracker> {
        None
    }
}

/// What a gateway has to hear, and can tell, about the way of a vault's objects to friends.
pub trait Tracker {
    /// For each snapshot, the device that stored it.
    fn senders(&self, snapshots: &[ObjectName]) -> Result<Vec<Option<PublicKey>>>;

    /// What so many new bytes would take.
    fn cost(&self, bytes: u64) -> Result<Cost>;

    /// Says that the running backup has about so many new bytes.
    fn expect(&self, bytes: u64) -> Result<()>;

    /// Says that a snapshot holds only part of a backup.
    fn mark_partial(&self, snapshot: ObjectName) -> Result<()>;

    /// Says that the files were as a snapshot has them so long ago, and tells whether it is still there.
    fn confirm(&self, snapshot: ObjectName, seconds_ago: u64) -> Result<bool>;

    /// Moves snapshots to the trash as the device's own keep rules ask, of which nobody need hear.
    fn expire(&self, snapshots: &[ObjectName]) -> Result<()>;

    /// Has a snapshot held against the keep rules, if it is still there.
    fn hold(&self, snapshot: ObjectName, upheavals: Vec<Upheaval>) -> Result<()>;

    /// Replaces a snapshot's label.
    fn label(&self, snapshot: ObjectName, label: Label) -> Result<()>;

    /// Says that the `snapshot` about to be stored takes the place of `former`.
    fn succeed(
        &self,
        former: ObjectName,
        snapshot: ObjectName,
        has_all_folders: bool,
    ) -> Result<()>;

    /// How far the erasing of what was removed has come. With `begins`, it is of all that is removed now.
    fn erasure(&self, begins: bool) -> Result<Option<Erasure>>;

    /// Has these objects, or all, rebuilt from friends' blocks wherever a read would not do that.
    fn recall(&self, objects: Option<Vec<ObjectId>>) -> Result<Recalled>;

    /// As [`Store::list`], for what is in the trash and can still be read.
    fn trashed(&self, kind: Kind) -> Result<Vec<ObjectInfo>>;

    /// Says that a snapshot is whole with these objects.
    fn narrow(&self, snapshot: ObjectName, needs: Stamps) -> Result<()>;

    /// Bytes of new packs that friends can take; `None` if there is no friend to run out of room.
    fn room(&self) -> Result<Option<u64>>;

    /// For each pack, a number that it shares with the others of its stripe.
    fn stripes(&self, packs: &[ObjectName]) -> Result<Vec<u64>>;

    /// As [`Store::read_packs`] on one thread, but it also gives up on packs that are out of reach.
    fn read_in_reach(
        &self,
        restore: RestoreId,
        packs: &[ObjectName],
        read: &PackReader<'_>,
    ) -> Result<Vec<ObjectName>>;

    /// Ends a prune.
    fn replace(&self, step: Replacement) -> Result<()>;
}

/// A lease as a store gives it. The task counts as running until this is dropped.
pub struct Granted {
    pub stamp: Stamp,
    _claim: Box<dyn Any + Send + Sync>,
}

impl Granted {
    /// One whose task runs as long as `claim` lasts.
    pub fn new(stamp: Stamp, claim: impl Any + Send + Sync) -> Self {
        Self { stamp, _claim: Box::new(claim) }
    }
}

/// The state of a snapshot of which only its object is known.
pub fn unknown_state(ObjectInfo { name, lost, .. }: ObjectInfo) -> SnapshotState {
    SnapshotState {
        name,
        stored: 0,
        safety: Safety::OnGateway,
        may_be_incomplete: true,
        lost,
        is_held: false,
        label: None,
        heir: None,
    }
}

/// Why a store refused, if that is what `error` is about.
pub fn reason(error: &anyhow::Error) -> Option<Reason> {
    error.downcast_ref::<Refusal>().map(|refusal| refusal.reason)
}

/// Whether a store said that it cannot produce an object, however long we wait.
pub fn is_gone(error: &anyhow::Error) -> bool {
    matches!(reason(error), Some(Reason::Lost | Reason::NotFound | Reason::Damaged))
}
