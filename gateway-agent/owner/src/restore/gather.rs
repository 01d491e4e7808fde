//! Fetching one stripe: k checked blocks from the quickest holders, then decoding.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use porch_circle::{ask::Exchange, links::Class, uplink};
use porch_coding::Decoder;
use porch_control::status::Repair;
use porch_core::{ids::HomeId, manifest::CheckedManifest};
use porch_host::{
    disk::{self, Columns, blocking},
    transfer::{self, refuse},
};
use porch_store::system::FileExt;
use porch_wire::{
    circle::{Block, Request},
    refusal::Reason,
};
use tokio::{sync::Semaphore, task::JoinSet, time::Instant};

use crate::{
    holders::{reach, trust},
    state::{Owner, demand::Need},
    stripe_file::{self, DataCheck, StripeFile},
    tables::{
        doomed, repairs,
        stripes::{self, Local, Stripe},
    },
    vault::genuine,
};

/// A holder that failed is asked again after this, doubling up to the most.
const RETRY_LEAST: Duration = Duration::from_millis(500);
const RETRY_MOST: Duration = Duration::from_secs(900);
/// When blocks lag this far behind three times the first one's time, another holder is asked too.
const LAG: Duration = Duration::from_secs(2);
/// With no block finished there is nothing to compare with, so patience is longer.
const FIRST_BLOCK_PATIENCE: Duration = Duration::from_secs(120);

/// Fetches a stripe into the buffer, however long its holders take.
pub async fn fetch(owner: Arc<Owner>, stripe: Stripe, need: Need, transfers: Arc<Semaphore>) {
    let outcome = fetch_and_keep(&owner, &stripe, need, &transfers).await;
    owner.host.note_outcome("fetching a stripe", &outcome);
    if outcome.is_err() {
        // The fetch is started again when this task ends; the cause is on this gateway.
        tokio::time::sleep(LAG).await;
    }
}

async fn fetch_and_keep(
    owner: &Arc<Owner>,
    stripe: &Stripe,
    need: Need,
    transfers: &Semaphore,
) -> Result<()> {
    let manifest = owner.host.read(|db| stripes::manifest(db, stripe.row))?;
    let class = if need == Need::Background { Class::Bulk } else { Class::Urgent };
    let draft = from_holders(owner, stripe, &manifest, class, transfers).await?;
    keep(owner, stripe, manifest, draft, need, Local::Fetched)
}

/// Makes a decoded stripe the gateway's own file of it.
pub fn keep(
    owner: &Owner,
    stripe: &Stripe,
    manifest: CheckedManifest,
    draft: porch_store::durable::Draft,
    need: Need,
    local: Local,
) -> Result<()> {
    blocking(|| draft.sync())?;
    let file = StripeFile::new(manifest, draft.file().try_clone()?);
    let forged =
        stripe.is_unchecked.then(|| genuine::mismatches(owner, stripe.row, &file)).transpose()?;
    owner.host.write(|db, now| {
        forged.map(|forged| doomed::note_checked(db, stripe.row, &forged)).transpose()?;
        let Some(current) = stripes::get(db, stripe.row)?.filter(|current| !current.is_local())
        else {
            return Ok(());
        };
        let path = owner.files.stripe_path(stripe.key);
        draft.commit(&path)?;
        owner.files.trust(&path)?;
        stripes::set_local(db, stripe.row, local)?;
        match current.reason.filter(|_| need != Need::Reader && current.placed < current.goal) {
            Some(reason) => {
                let (way, bytes_moved) = ("central".to_owned(), stripe.byte_len());
                repairs::log(
                    db,
                    &Repair { reason, way, latest: now.unix, bytes_moved, ..Repair::default() },
                )
            }
            None => Ok(()),
        }
    })
}

/// Makes a checked stripe file from holders' blocks alone. Dropping the draft discards it.
pub async fn from_holders(
    owner: &Arc<Owner>,
    stripe: &Stripe,
    manifest: &CheckedManifest,
    class: Class,
    transfers: &Semaphore,
) -> Result<porch_store::durable::Draft> {
    complete(owner, stripe, manifest, BTreeMap::new(), class, transfers).await
}

/// The same with up to k checked `blocks` at hand, by index.
pub async fn complete(
    owner: &Arc<Owner>,
    stripe: &Stripe,
    manifest: &CheckedManifest,
    blocks: BTreeMap<u16, File>,
    class: Class,
    transfers: &Semaphore,
) -> Result<porch_store::durable::Draft> {
    let mut gathering =
        Gathering { owner, stripe, manifest, class, blocks, failures: BTreeMap::new() };
    let mut changes = owner.host.changes();
    while gathering.missing() > 0 {
        if !uplink::is_paused(&owner.circle) && !gathering.askable()?.is_empty() {
            let _turn = transfers.acquire().await?;
            gathering.round().await?;
        }
        if gathering.missing() > 0 {
            changes.next().await;
        }
    }
    blocking(|| gathering.decode())
}

struct Gathering<'a> {
    owner: &'a Arc<Owner>,
    stripe: &'a Stripe,
    manifest: &'a CheckedManifest,
    class: Class,
    blocks: BTreeMap<u16, File>,
    failures: BTreeMap<HomeId, Failure>,
}

struct Failure {
    at: Instant,
    pause: Duration,
    /// A holder greets us when its device is back, which ends the pause early.
    greetings: u64,
}

impl Gathering<'_> {
    fn missing(&self) -> usize {
        usize::from(self.manifest.k).saturating_sub(self.blocks.len())
    }

    /// The holders worth asking now, quickest last.
    fn askable(&self) -> Result<Vec<(HomeId, u16)>> {
        let mut holders = self.owner.host.read(|db| reach::holders(self.owner, db, self.stripe))?;
        holders.retain(|(friend, index)| {
            let rested = |failure: &Failure| {
                let pause =
                    if failure.greetings == friend.greetings { failure.pause } else { RETRY_LEAST };
                failure.at.elapsed() >= pause
            };
            friend.online
                && !self.blocks.contains_key(index)
                && self.failures.get(&friend.home).is_none_or(rested)
        });
        holders
            .sort_by_key(|(friend, index)| std::cmp::Reverse((friend.time_per_mebibyte, *index)));
        Ok(holders.into_iter().map(|(friend, index)| (friend.home, index)).collect())
    }

    /// Asks holders until k blocks are in or nobody is left to ask.
    async fn round(&mut self) -> Result<()> {
        let (mut askable, mut asking, mut pending) =
            (self.askable()?, JoinSet::new(), BTreeSet::new());
        let (started, mut patience, mut extra) = (Instant::now(), None, 0);
        while self.missing() > 0 {
            while asking.len() < self.missing() + extra
                && let Some((home, index)) = askable.pop()
            {
                let (owner, manifest, class) =
                    (self.owner.clone(), self.manifest.clone(), self.class);
                pending.insert(home);
                asking.spawn(async move {
                    (home, index, download(&owner, home, &manifest, index, class).await)
                });
            }
            let wait = patience.unwrap_or(FIRST_BLOCK_PATIENCE);
            let Ok(finished) = tokio::time::timeout(wait, asking.join_next()).await else {
                extra += 1;
                continue;
            };
            let Some(finished) = finished else { break };
            let (home, index, outcome) = finished?;
            pending.remove(&home);
            match outcome {
                Ok(file) => {
                    patience.get_or_insert(started.elapsed() * 2 + LAG);
                    self.blocks.insert(index, file);
                    self.owner.demand.set_asleep(self.stripe.row, home, false);
                }
                Err(error) => self.note_failure(home, error)?,
            }
        }
        for overtaken in pending {
            self.owner.circle.note_speed(
                overtaken,
                self.manifest.block_len.into(),
                started.elapsed(),
            );
        }
        Ok(())
    }

    fn note_failure(&mut self, home: HomeId, error: anyhow::Error) -> Result<()> {
        let reason = transfer::reason(&error);
        self.owner.demand.set_asleep(self.stripe.row, home, reason == Some(Reason::Asleep));
        match reason {
            Some(Reason::Damaged | Reason::NotFound) => {
                trust::blame(self.owner, home, self.stripe.row)?
            }
            None if disk::is_full(&error) => return Err(error),
            None | Some(Reason::Denied) => self.owner.circle.greet_soon(home),
            Some(_) => {}
        }
        let pause = self
            .failures
            .get(&home)
            .map_or(RETRY_LEAST, |failure| (failure.pause * 2).min(RETRY_MOST));
        let greetings = self.owner.circle.friend(home).map_or(0, |friend| friend.greetings);
        self.failures.insert(home, Failure { at: Instant::now(), pause, greetings });
        Ok(())
    }

    fn decode(self) -> Result<porch_store::durable::Draft> {
        let draft = self.owner.host.storage().draft()?;
        let header = stripe_file::header(self.manifest);
        draft.file().write_all_at(&header, 0)?;
        let block_len = u64::from(self.manifest.block_len);
        let mut decoder =
            Decoder::new(self.manifest.k, &self.blocks.keys().copied().collect::<Vec<_>>())?;
        let mut columns = Columns::new(
            self.blocks.into_values().map(|file| (Arc::new(file), 0, block_len)).collect(),
        );
        let (mut position, mut check) = (header.len() as u64, DataCheck::new(self.manifest));
        while let Some(slices) = columns.read()? {
            decoder.decode(&slices, |index, slice| {
                check.update(index, slice);
                draft.file().write_all_at(slice, position + u64::from(index) * block_len)
            })?;
            position += slices.first().map_or(0, |slice| slice.len() as u64);
        }
        ensure!(
            check.passes(),
            "a decoded stripe does not match its manifest; check this gateway's memory and disk"
        );
        Ok(draft)
    }
}

async fn download(
    owner: &Owner,
    home: HomeId,
    manifest: &CheckedManifest,
    index: u16,
    class: Class,
) -> Result<File> {
    let (started, len) = (Instant::now(), manifest.block_len);
    let request = Request::Get {
        block: Block { stripe: manifest.stripe, index },
        urgent: class == Class::Urgent,
    };
    let (file, hash) = Exchange::for_block(&owner.circle, home, &request, len)
        .await?
        .download(owner.host.storage(), len, class, |bytes| {
            if class == Class::Urgent {
                owner.demand.note_fetched(bytes)
            }
        })
        .await?;
    if manifest.hash(index) != Some(hash) {
        bail!(refuse(Reason::Damaged, "the block does not match its manifest"));
    }
    owner.circle.note_speed(home, len.into(), started.elapsed());
    Ok(file)
}
