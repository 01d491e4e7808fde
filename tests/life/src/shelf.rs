//! A home's buckets and disks, in memory. No fire reaches them, but only a bucket is known to be outside.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use anyhow::Result;
use futures::{StreamExt, TryStreamExt, future::BoxFuture, stream};
use parking_lot::Mutex;
use porch_core::ids::ObjectId;
use porch_owner::Opener;
use porch_places::{Address, Chunks, Fault, Place, Visit};

/// The numbers by which stories name them.
pub const BUCKET: u64 = 0;
pub const DISK: u64 = 1;
/// A bucket whose key may not delete.
pub const LOCKED: u64 = 2;

#[derive(Default)]
pub struct State {
    pub files: BTreeMap<String, Vec<u8>>,
    pub is_away: bool,
    /// After so many more changes it goes away.
    pub leaves_after: Option<u64>,
    /// The objects of the home's own vault that came and went, in order, until the judge takes them.
    pub changes: Vec<(ObjectId, bool)>,
}

pub struct Shelf {
    pub number: u64,
    pub state: Mutex<State>,
}

#[derive(Clone, Default)]
pub struct Shelves(Arc<Mutex<BTreeMap<u64, Arc<Shelf>>>>);

impl Shelves {
    pub fn all(&self) -> Vec<Arc<Shelf>> {
        self.0.lock().values().cloned().collect()
    }

    /// The one of that number, which is bought if need be.
    pub fn get(&self, number: u64) -> Arc<Shelf> {
        self.0
            .lock()
            .entry(number)
            .or_insert_with(|| Arc::new(Shelf { number, state: Mutex::default() }))
            .clone()
    }

    pub fn opener(&self) -> Opener {
        let shelves = self.clone();
        Arc::new(move |address, _, _| {
            Ok(shelves.all().into_iter().find(|it| it.address() == *address).unwrap())
        })
    }
}

impl Shelf {
    pub fn address(&self) -> Address {
        Address::parse(if self.number == DISK {
            "/disk".to_owned()
        } else {
            format!("s3:cloud/{}", self.number)
        })
        .unwrap()
    }

    /// The objects of the home's own vault.
    pub fn objects(&self) -> Vec<ObjectId> {
        self.state.lock().files.keys().filter_map(|path| ObjectId::at_path(path)).collect()
    }

    fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> Result<T> {
        let mut state = self.state.lock();
        match state.is_away {
            true => Err(if self.number == DISK { Fault::Unplugged } else { Fault::Silent }
                .because("it is away")),
            false => Ok(work(&mut state)),
        }
    }

    /// The change that sends it away is made, and its answer is lost.
    fn change(&self, path: &str, bytes: Option<Vec<u8>>) -> Result<()> {
        self.with(|state| {
            state.changes.extend(ObjectId::at_path(path).map(|object| (object, bytes.is_some())));
            match bytes {
                Some(bytes) => state.files.insert(path.to_owned(), bytes),
                None => state.files.remove(path),
            };
            state.is_away = state.leaves_after == Some(0);
            state.leaves_after = state.leaves_after.and_then(|left| left.checked_sub(1));
        })?;
        self.with(|_| ())
    }
}

impl Place for Shelf {
    fn whereabouts(&self) -> String {
        self.address().to_string()
    }

    fn top(&self) -> BoxFuture<'_, Result<Vec<String>>> {
        Box::pin(async {
            self.with(|state| {
                state.files.keys().map(|it| it.split('/').next().unwrap().into()).collect()
            })
        })
    }

    fn list<'a>(&'a self, folder: &'a str, visit: Visit<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let folder = format!("{folder}/");
            self.with(|state| {
                state
                    .files
                    .iter()
                    .filter(|it| it.0.starts_with(&folder))
                    .for_each(|(path, bytes)| visit(path, bytes.len() as u64));
            })
        })
    }

    fn get<'a>(
        &'a self,
        path: &'a str,
        _: Option<Range<u64>>,
    ) -> BoxFuture<'a, Result<Option<Chunks<'static>>>> {
        Box::pin(async move {
            self.with(|state| {
                Some(stream::iter([Ok(state.files.get(path)?.clone().into())]).boxed())
            })
        })
    }

    fn put<'a>(&'a self, path: &'a str, _: u64, chunks: Chunks<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(
            async move { self.change(path, Some(chunks.try_collect::<Vec<_>>().await?.concat())) },
        )
    }

    fn remove<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            anyhow::ensure!(
                self.number != LOCKED,
                Fault::Refused.because("the key may not delete")
            );
            self.change(path, None)
        })
    }
}
