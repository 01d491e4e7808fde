//! Sending a batch of objects, from the gateway's files or from friends. Each is held to its name.

use anyhow::{Result, bail};
use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    future::BoxFuture,
    stream::{self, FuturesUnordered},
};
use porch_core::ids::Hash;
use porch_host::transfer::{self, refuse};
use porch_places::Chunks;
use porch_wire::refusal::Reason;
use sha2::{Digest, Sha256};

use super::plan::{self, Reach};
use crate::{
    state::{Owner, copies::UPLOADS_KIB, demand::Need},
    tables::objects::{self, Object},
    vault::read::Reader,
};

/// Objects that are under way or being fetched, so that neither direction of the line idles.
const AHEAD: usize = 6;

/// Where a batch goes.
pub trait Target: Sync {
    /// Stores an object for good. If `chunks` fails, it must keep nothing and give that error.
    fn put<'a>(&'a self, object: &'a Object, chunks: Chunks<'a>) -> BoxFuture<'a, Result<()>>;
}

/// Sends them, but for those that can no longer be read. Gives the rows of those that went.
pub(super) async fn send(
    owner: &Owner,
    target: &dyn Target,
    batch: Vec<Object>,
) -> Result<Vec<i64>> {
    let mut located = Vec::new();
    for object in batch {
        let stripe = owner.host.read(|db| objects::locate(db, object.row, 0))?;
        located.push((stripe.filter(|_| !object.loose).map(|(stripe, _)| stripe.row), object));
    }
    // In the order in which stripes are fetched, and each only once.
    located.sort_by_key(|(stripe, _)| *stripe);
    let (mut waiting, mut sending, mut sent) = (
        located.into_iter(),
        FuturesUnordered::<BoxFuture<Result<Option<i64>>>>::new(),
        Vec::new(),
    );
    loop {
        for (stripe, object) in waiting.by_ref().take(AHEAD - sending.len()) {
            let lease = stripe.map(|row| owner.demand.lease(row, Need::Background));
            sending.push(Box::pin(async move {
                let _lease = lease;
                send_one(owner, target, &object).await
            }));
        }
        match sending.try_next().await? {
            Some(row) => sent.extend(row),
            None => return Ok(sent),
        }
    }
}

async fn send_one(owner: &Owner, target: &dyn Target, object: &Object) -> Result<Option<i64>> {
    let sent = async {
        let mut checked = Checked {
            owner,
            object,
            reader: Reader::new(object.clone(), 0, None)?.in_background(),
            hasher: Sha256::new(),
        };
        // One that waits for friends must not keep the memory from the other copies.
        let first = checked.next().await?;
        let kib = (object.len >> 10).min(u64::from(UPLOADS_KIB / 2)) as u32;
        let _memory = owner.copies.uploads.acquire_many(kib).await?;
        let rest = stream::try_unfold(checked, |mut it| async move {
            Ok(it.next().await?.map(|bytes| (bytes, it)))
        });
        target.put(object, stream::iter(first.map(Ok)).chain(rest).boxed()).await
    };
    match sent.await {
        Err(error)
            if matches!(
                transfer::reason(&error),
                Some(Reason::Lost | Reason::NotFound | Reason::Asleep)
            ) =>
        {
            Ok(None)
        }
        outcome => outcome.map(|()| Some(object.row)),
    }
}

struct Checked<'a> {
    owner: &'a Owner,
    object: &'a Object,
    reader: Reader,
    hasher: Sha256,
}

impl Checked<'_> {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        let (owner, object) = (self.owner, self.object);
        let is_away = || {
            Ok(matches!(owner.host.read(|db| plan::reach(owner, db, object))?, Reach::Later(_))
                .then_some(()))
        };
        let bytes = tokio::select! {
            biased;
            bytes = self.reader.next(owner) => bytes?,
            // Waiting for a holder that went away would hold up all the rest.
            _ = owner.host.until(is_away) => bail!(refuse(Reason::Asleep, "its holders are out of reach")),
        };
        if let Some(bytes) = bytes {
            self.hasher.update(&bytes);
            return Ok(Some(bytes.into()));
        }
        let (wanted, found) = (
            owner.host.read(|db| objects::hash(db, object))?,
            Hash(self.hasher.clone().finalize().into()),
        );
        if wanted.is_some_and(|it| it != found) {
            owner.files.distrust(&owner.files.object_path(&object.vault, object.id));
            bail!("{} does not match its name; check this gateway's memory and disk", object.id);
        }
        Ok(None)
    }
}
