//! Answering a paired device's request about its vault, on a stream of any kind.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use anyhow::{Result, bail};
use porch_circle::{Circle, probe};
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, PublicKey},
    limits,
    units::size,
};
use porch_host::{
    disk::blocking,
    transfer::{reassuring, refuse, say},
};
use porch_owner::{
    Owner, cost, erase, recall, report, restore,
    vault::{
        self,
        delete::{self, Remover},
        lease, list, news,
    },
};
use porch_wire::{
    lan::{ObjectInfo, Reply, Request, Task},
    refusal::Reason,
};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};

use super::objects::{self, End, Transfer};

/// One request, whose first message has been read.
pub struct VaultRequest<'a> {
    pub circle: &'a Circle,
    pub owner: &'a Arc<Owner>,
    pub device: PublicKey,
    pub send: &'a mut (dyn AsyncWrite + Send + Unpin),
    pub receive: &'a mut (dyn AsyncRead + Send + Unpin),
}

impl VaultRequest<'_> {
    /// Answers it. An object's bytes stop with `stopped`. An error is for the caller to send.
    pub async fn answer(mut self, request: Request, stopped: impl Future) -> Result<End> {
        let Self { owner, device, .. } = self;
        let (vault, done) = (&*vault::of(owner, device), |()| Reply::Done);
        let reply = match request {
            Request::Put { .. } | Request::Get { .. } => {
                let transfer = Transfer { owner, device, send: self.send, receive: self.receive };
                return transfer.answer(request, stopped).await;
            }
            Request::Lease { task } => return self.lease(task).await.map(|()| End::Whole),
            Request::EndLease { lease } => lease::end(owner, device, lease).map(done)?,
            Request::List { kind } => {
                self.list(|after| list::page(owner, vault, kind, after)).await?
            }
            Request::Trash { kind } => {
                self.list(|after| list::trashed(owner, vault, kind, after)).await?
            }
            Request::Snapshots { only } => self.snapshots(vault, only).await?,
            Request::Remove { objects } => {
                self.opened().await?;
                delete::remove(owner, vault, page(&objects)?, Remover::by_hand(owner, device))
                    .map(done)?
            }
            Request::Expire { snapshots } => {
                self.opened().await?;
                let objects =
                    page(&snapshots)?.iter().map(|&name| ObjectId { kind: Kind::Snapshot, name });
                delete::remove(owner, vault, &objects.collect::<Vec<_>>(), Remover::Rules(device))
                    .map(done)?
            }
            Request::Hold { snapshot, upheavals } => {
                news::hold(owner, device, snapshot, upheavals).map(done)?
            }
            Request::EndHold { snapshot, folder } => {
                self.opened().await?;
                news::end_hold(owner, device, snapshot, folder).map(|_| Reply::Done)?
            }
            Request::Label { snapshot, label } => {
                self.opened().await?;
                news::label(owner, vault, snapshot, &label).map(done)?
            }
            Request::Succeed { former, snapshot, has_all_folders } => {
                self.opened().await?;
                news::succeed(owner, vault, [former, snapshot], has_all_folders).map(done)?
            }
            Request::Erase { begins } => {
                self.opened().await?;
                if begins {
                    erase::begin(owner, vault)?;
                }
                Reply::Erasure(erase::time_left(owner, vault, porch_holder::GRACE_HOURS)?)
            }
            Request::Retire { device: retired } => {
                self.opened().await?;
                news::retire_within(owner, vault, retired, device).map(done)?
            }
            Request::Recall { objects } => self.recall(vault, objects).await?,
            Request::Report { report, run } => {
                news::report(owner, device, *report, run).map(done)?
            }
            Request::Replace(step) => {
                self.opened().await?;
                delete::replace(owner, vault, &step).map(done)?
            }
            Request::Narrow { snapshot, needs } => {
                self.opened().await?;
                news::narrow(owner, vault, snapshot, &needs).map(done)?
            }
            Request::Want { restore, packs } => {
                self.opened().await?;
                restore::want(owner, device, restore, page(&packs)?).map(done)?
            }
            Request::Progress { restore } => {
                Reply::Progress(restore::progress_of(owner, device, restore).await?)
            }
            Request::Release { restore, packs } => {
                restore::release(owner, device, restore, page(&packs)?).map(done)?
            }
            Request::EndRestore { restore } => restore::end(owner, device, restore).map(done)?,
            Request::Room => Reply::Room(owner.spare_room()?),
            Request::Stripes { packs } => {
                Reply::Stripes(list::stripes_of(owner, vault, page(&packs)?)?)
            }
            Request::Senders { snapshots } => {
                Reply::Senders(list::senders_of(owner, vault, page(&snapshots)?)?)
            }
            Request::Cost { bytes } => Reply::Cost(blocking(|| cost::of(owner, bytes))?),
            Request::Expect { bytes } => {
                news::expect(owner, device, bytes);
                Reply::Done
            }
            Request::Partial { snapshot } => news::partial(owner, vault, snapshot).map(done)?,
            Request::Seen { snapshot, seconds_ago } => {
                news::seen(owner, device, snapshot, seconds_ago).map(done)?
            }
            _ => bail!(refuse(Reason::Invalid, "that is no request about the vault")),
        };
        say(&mut self.send, &reply).await.map(|()| End::Whole)
    }

    async fn opened(&mut self) -> Result<()> {
        objects::opened(self.owner, &mut self.send).await
    }

    async fn recall(&mut self, vault: &str, objects: Option<Vec<ObjectId>>) -> Result<Reply> {
        self.opened().await?;
        let left = AtomicU64::new(0);
        let why = || {
            objects::waiting(&format!("reading from friends, {} to go", size(left.load(Relaxed))))
        };
        reassuring(&mut self.send, why, recall::run(self.owner, vault, objects, &left))
            .await
            .map(Reply::Recalled)
    }

    async fn lease(&mut self, task: Task) -> Result<()> {
        self.opened().await?;
        let (lease, _running) = lease::take(self.owner, self.device, task)?;
        say(&mut self.send, &Reply::Leased(lease)).await?;
        // The task runs until the device closes its end, or goes away.
        let _ = self.receive.read(&mut [0]).await;
        if task == Task::Backup {
            news::end(self.owner, self.device);
        }
        Ok(())
    }

    async fn list(
        &mut self,
        page_after: impl Fn(Option<ObjectName>) -> Result<Vec<ObjectInfo>>,
    ) -> Result<Reply> {
        self.opened().await?;
        let mut after = None;
        loop {
            let page = page_after(after)?;
            let Some(last) = page.last() else { return Ok(Reply::Done) };
            after = Some(last.name);
            say(&mut self.send, &Reply::Objects(page)).await?;
        }
    }

    async fn snapshots(&mut self, vault: &str, only: Option<ObjectName>) -> Result<Reply> {
        self.opened().await?;
        probe::await_news(self.circle).await?;
        let states = match only {
            None => blocking(|| report::snapshots(self.owner, vault))?,
            Some(name) => report::snapshot(self.owner, vault, name)?.into_iter().collect(),
        };
        for page in states.chunks(limits::PAGE_ENTRIES_MAX) {
            say(&mut self.send, &Reply::Snapshots(page.to_vec())).await?;
        }
        Ok(Reply::Done)
    }
}

fn page<T>(entries: &[T]) -> Result<&[T]> {
    match entries.len() {
        0..=limits::PAGE_ENTRIES_MAX => Ok(entries),
        _ => Err(refuse(
            Reason::Invalid,
            format!("a list has at most {} entries", limits::PAGE_ENTRIES_MAX),
        )),
    }
}
