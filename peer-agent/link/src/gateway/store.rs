//! The gateway as the store of the home's vault.

mod packs;

use std::sync::Arc;

use anyhow::Result;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey, RestoreId, Stamp},
    limits::PAGE_ENTRIES_MAX,
};
use porch_repo::store::{Granted, PackReader, Store, Tracker, reason};
use porch_wire::{
    facts::Upheaval,
    lan::{
        Cost, Erasure, Label, ObjectInfo, Recalled, Replacement, Reply, Request, SnapshotState,
        Task, Terms,
    },
    refusal::Reason,
    stamps::Stamps,
};

use super::unexpected;

/// Each takes two seconds, and a friend's connection is dialled again within a few.
const BLOCKED_ANSWERS_MAX: u32 = 4;

/// Carries requests to a gateway. A refusal is an error, and a reason to wait is waited out.
pub trait Line: Send + Sync {
    /// Makes a request that has one reply.
    fn ask(&self, request: &Request) -> Result<Reply>;

    /// Makes a request whose replies end with `Done`, and gives all those before.
    fn ask_pages(&self, request: &Request) -> Result<Vec<Reply>>;

    /// Makes a request once and briefly, even after an interrupt or a timeout. Tells whether it arrived.
    fn try_order(&self, request: &Request) -> bool;

    /// As [`Store::lease`].
    fn lease(&self, task: Task) -> Result<Granted>;

    /// As [`Store::put`].
    fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<Stamp>;

    /// As [`Store::get`].
    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()>;

    /// Notes what is being waited for, or that nothing is.
    fn set_waiting(&self, why: Option<String>);

    /// Notes that the gateway has fetched so many more bytes from friends.
    fn add_fetched(&self, _bytes: u64) {}

    /// Waits a moment.
    fn pause(&self) -> Result<()>;

    /// Makes a request that is answered with `Done`.
    fn order(&self, request: &Request) -> Result<()> {
        match self.ask(request)? {
            Reply::Done => Ok(()),
            _ => Err(unexpected()),
        }
    }
}

/// The vault at the other end of a line.
pub struct GatewayStore(pub Arc<dyn Line>);

impl GatewayStore {
    /// How well each snapshot, or only one, is kept.
    pub fn states(&self, only: Option<ObjectName>) -> Result<Vec<SnapshotState>> {
        let mut all = Vec::new();
        for reply in self.0.ask_pages(&Request::Snapshots { only })? {
            let Reply::Snapshots(page) = reply else { return Err(unexpected()) };
            all.extend(page);
        }
        Ok(all)
    }

    fn objects(&self, request: &Request) -> Result<Vec<ObjectInfo>> {
        let mut all = Vec::new();
        for reply in self.0.ask_pages(request)? {
            let Reply::Objects(page) = reply else { return Err(unexpected()) };
            all.extend(page);
        }
        Ok(all)
    }

    /// Gives an order about a snapshot, and tells whether that is still there.
    fn order_if_there(&self, request: &Request) -> Result<bool> {
        match self.0.order(request) {
            Err(error) if reason(&error) == Some(Reason::NotFound) => Ok(false),
            told => told.map(|()| true),
        }
    }

    fn order_in_pages<T: Clone>(
        &self,
        all: &[T],
        request: impl Fn(Vec<T>) -> Request,
    ) -> Result<()> {
        all.chunks(PAGE_ENTRIES_MAX).try_for_each(|page| self.0.order(&request(page.to_vec())))
    }
}

impl Store for GatewayStore {
    fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        self.objects(&Request::List { kind })
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        self.0.get(object, offset, len, into)
    }

    fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<Stamp> {
        self.0.put(object, bytes, terms)
    }

    fn remove(&self, objects: &[ObjectId]) -> Result<()> {
        self.order_in_pages(objects, |objects| Request::Remove { objects })
    }

    fn snapshots(&self) -> Result<Vec<SnapshotState>> {
        self.states(None)
    }

    fn lease(&self, task: Task) -> Result<Granted> {
        self.0.lease(task)
    }

    fn end_lease(&self, lease: Stamp) -> bool {
        self.0.try_order(&Request::EndLease { lease })
    }

    fn read_packs(
        &self,
        restore: RestoreId,
        packs: &[ObjectName],
        threads: usize,
        read: &PackReader<'_>,
    ) -> Result<Vec<ObjectName>> {
        self.read_wanted(restore, packs, (threads, None), read)
    }

    fn tracker(&self) -> Option<&dyn Tracker> {
        Some(self)
    }
}

impl Tracker for GatewayStore {
    fn senders(&self, snapshots: &[ObjectName]) -> Result<Vec<Option<PublicKey>>> {
        let mut senders = Vec::new();
        for page in snapshots.chunks(PAGE_ENTRIES_MAX) {
            match self.0.ask(&Request::Senders { snapshots: page.to_vec() })? {
                Reply::Senders(its) if its.len() == page.len() => senders.extend(its),
                _ => return Err(unexpected()),
            }
        }
        Ok(senders)
    }

    fn cost(&self, bytes: u64) -> Result<Cost> {
        match self.0.ask(&Request::Cost { bytes })? {
            Reply::Cost(cost) => Ok(cost),
            _ => Err(unexpected()),
        }
    }

    fn expect(&self, bytes: u64) -> Result<()> {
        self.0.order(&Request::Expect { bytes })
    }

    fn mark_partial(&self, snapshot: ObjectName) -> Result<()> {
        self.0.order(&Request::Partial { snapshot })
    }

    fn confirm(&self, snapshot: ObjectName, seconds_ago: u64) -> Result<bool> {
        self.order_if_there(&Request::Seen { snapshot, seconds_ago })
    }

    fn expire(&self, snapshots: &[ObjectName]) -> Result<()> {
        self.order_in_pages(snapshots, |snapshots| Request::Expire { snapshots })
    }

    fn hold(&self, snapshot: ObjectName, upheavals: Vec<Upheaval>) -> Result<()> {
        self.order_if_there(&Request::Hold { snapshot, upheavals }).map(drop)
    }

    fn label(&self, snapshot: ObjectName, label: Label) -> Result<()> {
        self.0.order(&Request::Label { snapshot, label })
    }

    fn succeed(
        &self,
        former: ObjectName,
        snapshot: ObjectName,
        has_all_folders: bool,
    ) -> Result<()> {
        self.0.order(&Request::Succeed { former, snapshot, has_all_folders })
    }

    fn erasure(&self, begins: bool) -> Result<Option<Erasure>> {
        match self.0.ask(&Request::Erase { begins })? {
            Reply::Erasure(erasure) => Ok(erasure),
            _ => Err(unexpected()),
        }
    }

    fn recall(&self, objects: Option<Vec<ObjectId>>) -> Result<Recalled> {
        match self.0.ask(&Request::Recall { objects })? {
            Reply::Recalled(recalled) => Ok(recalled),
            _ => Err(unexpected()),
        }
    }

    fn trashed(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        self.objects(&Request::Trash { kind })
    }

    fn narrow(&self, snapshot: ObjectName, needs: Stamps) -> Result<()> {
        self.0.order(&Request::Narrow { snapshot, needs })
    }

    fn room(&self) -> Result<Option<u64>> {
        match self.0.ask(&Request::Room)? {
            Reply::Room(bytes) => Ok(bytes),
            _ => Err(unexpected()),
        }
    }

    fn stripes(&self, packs: &[ObjectName]) -> Result<Vec<u64>> {
        let mut stripes = Vec::new();
        for page in packs.chunks(PAGE_ENTRIES_MAX) {
            match self.0.ask(&Request::Stripes { packs: page.to_vec() })? {
                Reply::Stripes(its) if its.len() == page.len() => stripes.extend(its),
                _ => return Err(unexpected()),
            }
        }
        Ok(stripes)
    }

    fn read_in_reach(
        &self,
        restore: RestoreId,
        packs: &[ObjectName],
        read: &PackReader<'_>,
    ) -> Result<Vec<ObjectName>> {
        self.read_wanted(restore, packs, (1, Some(BLOCKED_ANSWERS_MAX)), read)
    }

    fn replace(&self, step: Replacement) -> Result<()> {
        self.0.order(&Request::Replace(Box::new(step)))
    }
}
