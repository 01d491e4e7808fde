//! A restic repository in a bucket or on a REST server, as a store.

use std::{collections::VecDeque, sync::Arc};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use porch_core::{
    ids::{Kind, ObjectId, Stamp},
    limits::{self, MIB},
};
use porch_places::Place;
use porch_repo::store::Store;
use porch_state::interrupt;
use porch_wire::{
    lan::{ObjectInfo, Terms},
    refusal::{Reason, Refusal},
};
use tokio::runtime::Handle;

/// A request takes as long as many small blobs do, and neighbours in a pack are read together.
const AHEAD_BYTES: u64 = 2 * MIB;
const WINDOWS_MAX: usize = 16;

/// Part of an object, and where in that it starts.
type Window = (ObjectId, u64, Arc<Vec<u8>>);

/// It takes no lock and gives no lease.
pub struct RemoteStore {
    place: Arc<dyn Place>,
    runtime: Handle,
    /// The last used comes last.
    windows: Mutex<VecDeque<Window>>,
}

impl RemoteStore {
    /// Its requests run on `runtime`.
    pub fn new(place: Arc<dyn Place>, runtime: Handle) -> Self {
        Self { place, runtime, windows: Mutex::default() }
    }

    fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        interrupt::check()?;
        self.runtime.block_on(work)
    }

    fn read(&self, object: ObjectId, range: Option<std::ops::Range<u64>>) -> Result<Vec<u8>> {
        match self.wait(porch_places::read(
            &*self.place,
            &object.path(),
            range,
            limits::OBJECT_BYTES_MAX,
        ))? {
            Some(bytes) => Ok(bytes),
            None => bail!(Refusal::new(Reason::NotFound, format!("{object} is missing"))),
        }
    }

    fn window(&self, object: ObjectId, offset: u64, len: u64) -> Result<Window> {
        let covers = |it: &Window| {
            it.0 == object && it.1 <= offset && offset + len <= it.1 + it.2.len() as u64
        };
        let known = {
            let mut windows = self.windows.lock();
            windows.iter().position(covers).and_then(|at| windows.remove(at))
        };
        let fetch = || {
            anyhow::Ok((
                object,
                offset,
                self.read(object, Some(offset..offset + len.max(AHEAD_BYTES)))?.into(),
            ))
        };
        let window = known.map_or_else(fetch, Ok)?;
        let mut windows = self.windows.lock();
        windows.extend((len < AHEAD_BYTES).then(|| window.clone()));
        let excess = windows.len().saturating_sub(WINDOWS_MAX);
        windows.drain(..excess);
        Ok(window)
    }
}

impl Store for RemoteStore {
    fn list(&self, kind: Kind) -> Result<Vec<ObjectInfo>> {
        let mut listed = Vec::new();
        let mut note = |path: &str, len| {
            let object = ObjectId::at_path(path).filter(|it| it.kind == kind);
            listed.extend(object.map(|it| ObjectInfo {
                name: it.name,
                len,
                ..ObjectInfo::default()
            }));
        };
        self.wait(self.place.list(kind.folder(), &mut note))?;
        listed.sort_by_key(|it| it.name);
        Ok(listed)
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        *into = match len {
            Some(len) => {
                let (_, start, bytes) = self.window(object, offset, len)?;
                let rest = &bytes[(offset - start) as usize..];
                rest[..rest.len().min(len as usize)].to_vec()
            }
            None => self.read(object, (offset > 0).then_some(offset..limits::OBJECT_BYTES_MAX))?,
        };
        Ok(())
    }

    fn put(&self, object: ObjectId, bytes: &[u8], _: Terms) -> Result<Stamp> {
        self.wait(porch_places::write(&*self.place, &object.path(), bytes.to_vec()))
            .map(|()| Stamp::default())
    }

    fn remove(&self, objects: &[ObjectId]) -> Result<()> {
        objects.iter().try_for_each(|object| self.wait(self.place.remove(&object.path())))
    }
}
