//! Keeping friends' blocks for the gateway, and giving them back.

use std::{
    io::{self, Write},
    sync::Arc,
};

use anyhow::{Context, Result};
use porch_core::{ids::BlockId, limits, manifest::CheckedManifest};
use porch_link::gateway::{self, in_time, link::Link};
use porch_repo::report::shown;
use porch_state::{
    folder::{Pairing, State},
    settings::Settings,
};
use porch_store::{
    audit,
    blocks::{BlockError, BlockStore},
    durable,
};
use porch_tasks::lent::LentSpace;
use porch_wire::{
    frame,
    lan::{LendReply, LendRequest, Reply, Request},
    refusal::{Reason, Refusal},
};
use quinn::{Connection, RecvStream, SendStream};
use tokio::{io::AsyncReadExt, task::block_in_place, time};

use super::{Once, TICK, log};

/// All that a connection for lending depends on.
#[derive(Clone)]
struct Offer {
    pairing: Pairing,
    capacity: u64,
    space: LentSpace,
    mdns: bool,
}

impl Offer {
    fn read(state: &State) -> Result<Self> {
        let settings = Settings::load(state)?;
        let space = LentSpace::new(state, settings.lend_folder.as_deref());
        Ok(Self {
            pairing: state.pairing()?,
            capacity: settings.lend_size,
            space,
            mdns: settings.mdns,
        })
    }

    fn is_like(&self, other: &Self) -> bool {
        let parts = |it: &Self| {
            (it.pairing.gateway, it.pairing.seed, it.capacity, it.space.clone(), it.mdns)
        };
        parts(self) == parts(other)
    }

    /// Space that is no longer offered is served until the gateway has taken everything back.
    fn needs_serving(&self) -> bool {
        self.capacity > 0 || self.space.holds_blocks()
    }
}

/// Serves the gateway whenever there is something to lend and it is on the LAN. It never returns.
pub async fn serve(state: State) {
    let mut once = Once::default();
    let mut linked: Option<(Offer, Arc<Link>)> = None;
    // An offer that was withdrawn while the gateway was away has still to be told.
    let mut told = false;
    loop {
        let outcome = async {
            let offer = Offer::read(&state)?;
            if !offer.needs_serving() && (told || !offer.space.is_marked()) {
                return Ok(());
            }
            let link = match linked.take() {
                Some((earlier, link)) if earlier.is_like(&offer) => link,
                _ => Link::local(&offer.pairing, &state, offer.mdns)?,
            };
            linked = Some((offer.clone(), link.clone()));
            offer.space.check()?;
            let outcome = serve_connection(&state, &offer, &link.connection().await?).await;
            link.close().await;
            told = outcome.is_ok() && offer.capacity == 0;
            outcome
        };
        let outcome = outcome.await;
        let pause = if outcome.is_ok() { TICK } else { TICK / 2 };
        once.report("Not lending", outcome.or_else(gateway::ignore_broken));
        time::sleep(pause).await;
    }
}

/// Serves until the offer changes.
async fn serve_connection(state: &State, offer: &Offer, connection: &Connection) -> Result<()> {
    let folder = &offer.space.folder;
    let store =
        BlockStore::open(folder).with_context(|| format!("cannot use {}", shown(folder)))?;
    let answering = async {
        loop {
            let (send, receive) = connection.accept_bi().await.map_err(io::Error::from)?;
            tokio::spawn(answer(offer.space.clone(), store.clone(), send, receive));
        }
    };
    let watching = async {
        ask(connection, &Request::Lend { capacity: offer.capacity, serving: true }).await?;
        log(format!("Lending {} in {}", porch_core::units::size(offer.capacity), shown(folder)));
        // Settings with a mistake in them are no reason to stop.
        while Offer::read(state).map_or(true, |now| now.is_like(offer)) && offer.needs_serving() {
            offer.space.check()?;
            time::sleep(TICK).await;
            // Silence in answer to this is what shows that the gateway has restarted.
            ask(connection, &Request::Hello).await?;
        }
        // An answer that emptied the folder may still be on its way.
        time::sleep(TICK / 4).await;
        Ok(())
    };
    tokio::select! { outcome = answering => outcome, outcome = watching => outcome }
}

async fn ask(connection: &Connection, request: &Request) -> Result<()> {
    let (mut send, mut receive) = connection.open_bi().await.map_err(io::Error::from)?;
    frame::write(&mut send, request).await?;
    loop {
        match in_time(frame::read(&mut receive)).await?? {
            Reply::Waiting { .. } => {}
            Reply::Refused(refusal) => return Err(refusal.into()),
            _ => return Ok(()),
        }
    }
}

async fn answer(space: LentSpace, store: BlockStore, send: SendStream, mut receive: RecvStream) {
    let Ok(request) = in_time(frame::read(&mut receive)).await else { return };
    let mut exchange = Exchange { space, store, send, receive };
    let outcome = match request {
        Ok(request) => exchange.serve(request).await,
        Err(error) => Err(Refusal::new(Reason::Invalid, error.to_string())),
    };
    if let Some(reply) = outcome.unwrap_or_else(|refusal| Some(LendReply::Refused(refusal))) {
        let _ = exchange.send(&reply).await;
    }
}

struct Exchange {
    space: LentSpace,
    store: BlockStore,
    send: SendStream,
    receive: RecvStream,
}

impl Exchange {
    /// Does what is asked, and returns the last reply unless bytes have taken its place.
    async fn serve(&mut self, request: LendRequest) -> Result<Option<LendReply>, Refusal> {
        self.check_mounted()?;
        let store = self.store.clone();
        let reply = match request {
            LendRequest::List => self.list().await.map(|()| LendReply::Done)?,
            LendRequest::Keep { manifest, index } => {
                let manifest = CheckedManifest::open(manifest);
                let manifest =
                    manifest.map_err(|error| Refusal::new(Reason::Invalid, error.to_string()))?;
                self.keep(&manifest, index).await.map_err(|error| self.refusal(error, None))?;
                LendReply::Done
            }
            LendRequest::Give { block } => {
                let opened = self.on_block(block, || store.read(block))?;
                if self.give(opened).await.is_err() {
                    // Ending the stream normally would pass for the end of the block.
                    let _ = self.send.reset(0u32.into());
                }
                return Ok(None);
            }
            LendRequest::Describe { block } => LendReply::Manifest(
                self.on_block(block, || store.manifest(block))?.as_bytes().to_vec(),
            ),
            LendRequest::Prove { block, offset } => LendReply::Proof(
                self.on_block(block, || Ok(audit::prove(store.read(block)?, offset)?))?,
            ),
            LendRequest::Drop { blocks } => {
                let removed =
                    block_in_place(|| blocks.into_iter().try_for_each(|block| store.remove(block)));
                removed.map_err(|error| self.refusal(BlockError::Io(error), None))?;
                self.check_mounted().map(|()| LendReply::Done)?
            }
        };
        Ok(Some(reply))
    }

    async fn list(&mut self) -> Result<(), Refusal> {
        let mut blocks = Vec::new();
        let note = |block, _| {
            blocks.push(block);
            Ok(())
        };
        let listed = block_in_place(|| self.store.for_each(note));
        listed.map_err(|error| self.refusal(BlockError::Io(error), None))?;
        self.check_mounted()?;
        for page in blocks.chunks(limits::PAGE_ENTRIES_MAX) {
            let sent = self.send(&LendReply::Blocks(page.to_vec())).await;
            sent.map_err(|error| Refusal::new(Reason::Failed, error.to_string()))?;
        }
        Ok(())
    }

    async fn keep(&mut self, manifest: &CheckedManifest, index: u16) -> Result<(), BlockError> {
        let mut writer = self.store.begin(manifest, index)?;
        let mut slice = vec![0; limits::SLICE_BYTES];
        let mut left = manifest.block_len as usize;
        while left > 0 {
            let slice = &mut slice[..left.min(limits::SLICE_BYTES)];
            in_time(AsyncReadExt::read_exact(&mut self.receive, slice)).await??;
            writer.write_all(slice)?;
            left -= slice.len();
        }
        block_in_place(|| writer.commit())
    }

    async fn give(&mut self, mut block: porch_store::blocks::Block) -> io::Result<()> {
        self.send(&LendReply::Block { manifest: block.manifest.as_bytes().to_vec() }).await?;
        let mut slice = vec![0; limits::SLICE_BYTES];
        // The block was read a moment ago to check it, so this does not wait for the disk.
        while let len @ 1.. = io::Read::read(&mut block, &mut slice)? {
            gateway::send_all(&mut self.send, &slice[..len]).await?;
        }
        Ok(())
    }

    async fn send(&mut self, reply: &LendReply) -> io::Result<()> {
        in_time(frame::write(&mut self.send, reply)).await?
    }

    fn on_block<T>(
        &self,
        block: BlockId,
        work: impl FnOnce() -> Result<T, BlockError>,
    ) -> Result<T, Refusal> {
        block_in_place(work).map_err(|error| self.refusal(error, Some(block)))
    }

    fn check_mounted(&self) -> Result<(), Refusal> {
        let away = || Refusal::new(Reason::Asleep, "the device's lent disk is not mounted");
        if self.space.is_marked() { Ok(()) } else { Err(away()) }
    }

    /// Words for `error`. A `stored` block that is damaged is dropped.
    fn refusal(&self, error: BlockError, stored: Option<BlockId>) -> Refusal {
        if let Err(away) = self.check_mounted() {
            return away;
        }
        let reason = match &error {
            BlockError::Missing => Reason::NotFound,
            BlockError::Damaged => {
                if let Some(block) = stored {
                    log(format!(
                        "Dropped a damaged block of stripe {}; check this disk",
                        block.stripe
                    ));
                    let _ = self.store.remove(block);
                }
                Reason::Damaged
            }
            BlockError::Io(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
                ) =>
            {
                Reason::Full
            }
            // Such a file stays, but its owner must not count on it.
            BlockError::Newer(_) if stored.is_some() => Reason::NotFound,
            BlockError::Io(error) if stored.is_some() && durable::is_unreadable(error) => {
                Reason::NotFound
            }
            BlockError::Newer(_) | BlockError::Io(_) => Reason::Failed,
        };
        Refusal::new(reason, error.to_string())
    }
}
