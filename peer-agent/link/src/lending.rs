//! A lent folder, and answering what the gateway asks about it.

use std::{
    io::{self, Write},
    path::Path,
};

use porch_core::{
    ids::{BlockId, Hash},
    limits,
    manifest::CheckedManifest,
};
use porch_store::{
    audit,
    blocks::{BlockError, BlockStore},
    durable,
    place::LENT_MARKER,
};
use porch_wire::{
    frame,
    lan::{LendReply, LendRequest, LentFolder},
    refusal::{Reason, Refusal},
};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    runtime::{Handle, RuntimeFlavor},
};

use crate::gateway::in_time;

const MARKER_TEXT: &str = "Porch keeps encrypted pieces of your friends' backups here.\n\
                           To give the space back, run `porch lend 0`.\n";
/// Starts the line that makes a marker unlike any other folder's.
const ID_LINE: &str = "Folder: ";

/// Marks a folder as lent, making it if need be. One that has an id keeps it.
pub fn mark(folder: &Path, id: Hash) -> io::Result<()> {
    let marker = folder.join(LENT_MARKER);
    if durable::read_text(&marker).is_ok_and(|text| text.contains(ID_LINE)) {
        return Ok(());
    }
    durable::replace(&marker, format!("{MARKER_TEXT}{ID_LINE}{id}\n").as_bytes())
}

/// What a folder's marker says. Where that has no id, `site` stands in.
pub fn marker_of(folder: &Path, site: Hash) -> io::Result<Hash> {
    let bytes = durable::read(&folder.join(LENT_MARKER), limits::TEXT_FILE_BYTES_MAX)?;
    let text = String::from_utf8_lossy(&bytes);
    Ok(text.split_once(ID_LINE).map_or(site, |(_, id)| Hash::of(id.trim().as_bytes())))
}

/// A folder that is being served.
#[derive(Clone)]
pub struct Served {
    pub store: BlockStore,
    pub folder: LentFolder,
    /// Told of each damaged block that is dropped.
    pub on_damage: fn(BlockId),
}

impl Served {
    /// Whether the folder is still there, and no other has taken its place.
    pub fn is_there(&self) -> bool {
        marker_of(self.store.root(), self.folder.site).is_ok_and(|it| it == self.folder.marker)
    }

    /// Reads one request and answers it.
    pub async fn answer(self, send: impl AsyncWrite + Unpin, mut receive: impl AsyncRead + Unpin) {
        let Ok(request) = in_time(frame::read(&mut receive)).await else { return };
        let mut exchange = Exchange { served: self, send, receive };
        let outcome = match request {
            Ok(request) => exchange.serve(request).await,
            Err(error) => Err(Refusal::new(Reason::Invalid, error.to_string())),
        };
        if let Some(reply) = outcome.unwrap_or_else(|refusal| Some(LendReply::Refused(refusal))) {
            let _ = exchange.send(&reply).await;
        }
    }
}

fn blocking<T>(work: impl FnOnce() -> T) -> T {
    match Handle::current().runtime_flavor() {
        RuntimeFlavor::CurrentThread => work(),
        _ => tokio::task::block_in_place(work),
    }
}

struct Exchange<S, R> {
    served: Served,
    send: S,
    receive: R,
}

impl<S: AsyncWrite + Unpin, R: AsyncRead + Unpin> Exchange<S, R> {
    /// Does what is asked, and returns the last reply unless bytes have taken its place.
    async fn serve(&mut self, request: LendRequest) -> Result<Option<LendReply>, Refusal> {
        self.check_mounted()?;
        let store = self.served.store.clone();
        let reply = match request {
            LendRequest::Folder => LendReply::Folder(self.served.folder),
            LendRequest::List => self.list().await.map(|()| LendReply::Done)?,
            LendRequest::Keep { manifest, index } => {
                let manifest = CheckedManifest::open(manifest);
                let manifest =
                    manifest.map_err(|error| Refusal::new(Reason::Invalid, error.to_string()))?;
                self.keep(&manifest, index).await.map_err(|error| self.refusal(error, None))?;
                self.check_mounted().map(|()| LendReply::Done)?
            }
            LendRequest::Give { block } => {
                let opened = self.on_block(block, || store.read(block))?;
                // A refusal now would be read as more bytes. The short stream says enough.
                let _ = self.give(opened).await;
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
                    blocking(|| blocks.into_iter().try_for_each(|block| store.remove(block)));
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
        let listed = blocking(|| self.served.store.for_each(note));
        listed.map_err(|error| self.refusal(BlockError::Io(error), None))?;
        self.check_mounted()?;
        for page in blocks.chunks(limits::PAGE_ENTRIES_MAX) {
            let sent = self.send(&LendReply::Blocks(page.to_vec())).await;
            sent.map_err(|error| Refusal::new(Reason::Failed, error.to_string()))?;
        }
        Ok(())
    }

    async fn keep(&mut self, manifest: &CheckedManifest, index: u16) -> Result<(), BlockError> {
        let mut writer = self.served.store.begin(manifest, index)?;
        let mut slice = vec![0; limits::SLICE_BYTES];
        let mut left = manifest.block_len as usize;
        while left > 0 {
            let slice = &mut slice[..left.min(limits::SLICE_BYTES)];
            in_time(AsyncReadExt::read_exact(&mut self.receive, slice)).await??;
            writer.write_all(slice)?;
            left -= slice.len();
        }
        blocking(|| writer.commit())
    }

    async fn give(&mut self, mut block: porch_store::blocks::Block) -> io::Result<()> {
        self.send(&LendReply::Block { manifest: block.manifest.as_bytes().to_vec() }).await?;
        let mut slice = vec![0; limits::SLICE_BYTES];
        // The block was read a moment ago to check it, so this does not wait for the disk.
        while let len @ 1.. = io::Read::read(&mut block, &mut slice)? {
            in_time(self.send.write_all(&slice[..len])).await??;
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
        blocking(work).map_err(|error| self.refusal(error, Some(block)))
    }

    fn check_mounted(&self) -> Result<(), Refusal> {
        let away = || Refusal::new(Reason::Asleep, "the device's lent disk is not mounted");
        if self.served.is_there() { Ok(()) } else { Err(away()) }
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
                    (self.served.on_damage)(block);
                    let _ = self.served.store.remove(block);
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
