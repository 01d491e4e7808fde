//! Answering one request of a device.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use porch_core::{
    code::Purpose,
    ids::{CodeSecret, HomeId, Kind, ObjectId, ObjectName, PublicKey, RestoreId},
    limits, text,
};
use porch_wire::{
    frame,
    lan::{self, Basis, Omissions, Reply, Request, Task},
    refusal::Reason,
};
use quinn::{RecvStream, SendStream};

use crate::{
    base::transfer::{self, STALL, reassuring, refuse, say, within},
    catalogue::{
        codes, facts,
        objects::{self, OWN_VAULT},
        restores,
        safety::{self, Shortfall},
        stripes,
        trash::Removal,
    },
    circle::probe,
    gateway::{Gateway, lender::Lender},
    hold::offload,
    restore::progress,
    scatter::room::Room,
    vault::{self, read::Reader, store::Upload},
    watch::status,
};

/// How long a question about a restore is held back in the hope that a pack becomes ready.
const PROGRESS_PATIENCE: Duration = Duration::from_secs(2);

/// A device's connection.
pub struct Session<'a> {
    pub gateway: &'a Arc<Gateway>,
    pub connection: &'a quinn::Connection,
    pub device: PublicKey,
}

impl Session<'_> {
    /// Reads one request and answers it. An error is for the caller to send.
    pub async fn answer(&self, send: &mut SendStream, receive: &mut RecvStream) -> Result<()> {
        let (gateway, paired) = (self.gateway, self.gateway.devices.name(self.device));
        let most = if paired.is_ok() {
            limits::MESSAGE_BYTES_MAX
        } else {
            limits::STRANGER_MESSAGE_BYTES_MAX
        };
        let reply = match (within(STALL, frame::read_at_most(receive, most)).await?, paired) {
            (Request::Pair { secret, home, name }, _) => self.pair(secret, home, &name)?,
            (_, Err(denied)) => return Err(denied),
            (Request::Hello, Ok(name)) => self.welcome(name),
            (Request::Begin { task }, _) => return self.begin(send, receive, task).await,
            (Request::List { kind }, _) => self.list(send, kind).await?,
            (Request::Put { object, len, pinned, basis }, _) => {
                let upload = Upload {
                    vault: OWN_VAULT.to_owned(),
                    object,
                    len,
                    pinned,
                    basis,
                    device: Some(self.device),
                };
                self.put(send, receive, &upload).await?
            }
            (Request::Get { object, offset, len }, _) => {
                return self.get(send, object, offset, len).await;
            }
            (Request::Remove { objects, basis }, _) => {
                self.remove(send, &objects, basis, Removal::Replaced).await?
            }
            (Request::Discard { packs, basis }, _) => {
                let packs: Vec<_> =
                    packs.into_iter().map(|name| ObjectId { kind: Kind::Pack, name }).collect();
                self.remove(send, &packs, Some(basis), Removal::Dead).await?
            }
            (Request::Revision, _) => Reply::Revision(lan::REVISION),
            (Request::Room, _) if gateway.circle.friends().is_empty() => Reply::Room(None),
            (Request::Room, _) => Reply::Room(Some(Room::now(gateway)?.spare_bytes()?)),
            (Request::Stripes { packs }, _) => Reply::Stripes(gateway.read(|db| {
                page(&packs)?.iter().map(|pack| objects::stripe_of_pack(db, *pack)).collect()
            })?),
            (Request::Vouch { snapshots, basis }, _) => {
                vault::delete::vouch(gateway, page(&snapshots)?, basis).map(|()| Reply::Done)?
            }
            (Request::Want { restore, packs }, _) => {
                self.opened(send).await?;
                let row = gateway.write(|db, now| {
                    restores::want(db, self.device, restore, page(&packs)?, now.hour)
                })?;
                gateway.demand.note_asked(row);
                Reply::Done
            }
            (Request::Progress { restore }, _) => self.progress(restore).await?,
            (Request::Release { restore, packs }, _) => {
                self.edit_restore(restore, |db, row| restores::release(db, row, page(&packs)?))?
            }
            (Request::EndRestore { restore }, _) => self.edit_restore(restore, restores::end)?,
            (Request::Snapshots { only }, _) => self.snapshots(send, only).await?,
            (Request::Status, _) => {
                probe::await_news(gateway).await?;
                Reply::Status(status::for_device(gateway, self.device)?)
            }
            (Request::Lend { capacity, serving }, _) => self.lend(capacity, serving)?,
            (Request::Omit(omissions), _) => self.omit(omissions)?,
        };
        say(send, &reply).await
    }

    fn pair(&self, secret: CodeSecret, home: HomeId, name: &str) -> Result<Reply> {
        if home != self.gateway.identity.home() {
            bail!(refuse(
                Reason::Denied,
                "this is not the phrase of that gateway's home; check the phrase, the code is still unused"
            ));
        }
        let name = text::name(name).map_err(|error| refuse(Reason::Invalid, error.to_string()))?;
        self.gateway
            .write(|db, now| codes::spend(db, Purpose::Pair, secret, self.device, now.unix))?;
        self.gateway.devices.pair(self.device, name.clone())?;
        Ok(self.welcome(name))
    }

    fn welcome(&self, device: String) -> Reply {
        let omissions = Some(self.gateway.devices.watch(self.device, |watch| watch.omissions));
        Reply::Welcome {
            home: self.gateway.circle.name(self.gateway.identity.home()),
            device,
            omissions,
        }
    }

    fn omit(&self, omissions: Omissions) -> Result<Reply> {
        self.gateway.write(|db, _| {
            self.gateway.devices.watch(self.device, |watch| {
                watch.omissions = omissions;
                facts::set_watch(db, &self.device.0, watch)
            })
        })?;
        Ok(Reply::Done)
    }

    async fn opened(&self, send: &mut SendStream) -> Result<()> {
        reassuring(send, || waiting(RECOVERING), vault::opened(self.gateway)).await
    }

    async fn begin(
        &self,
        send: &mut SendStream,
        receive: &mut RecvStream,
        task: Task,
    ) -> Result<()> {
        self.opened(send).await?;
        let why = if task == Task::Backup {
            "another device is pruning"
        } else {
            "another device is backing up"
        };
        let _claim = reassuring(send, || waiting(why), vault::begin(self.gateway, task)).await?;
        let basis = self.gateway.write(|db, now| {
            stripes::note_losses(db, now)?;
            objects::basis(db, OWN_VAULT)
        })?;
        say(send, &Reply::Begun(basis)).await?;
        // The task lasts until the device closes its end, or goes away.
        let _ = receive.read(&mut [0]).await;
        Ok(())
    }

    async fn list(&self, send: &mut SendStream, kind: Kind) -> Result<Reply> {
        self.opened(send).await?;
        let mut after = None;
        loop {
            let page = self.gateway.read(|db| objects::list(db, OWN_VAULT, kind, after))?;
            let Some(last) = page.last() else { return Ok(Reply::Done) };
            after = Some(last.name);
            say(send, &Reply::Objects(page)).await?;
        }
    }

    async fn put(
        &self,
        send: &mut SendStream,
        receive: &mut RecvStream,
        upload: &Upload,
    ) -> Result<Reply> {
        if matches!(upload.object.kind, Kind::Index | Kind::Snapshot) && upload.basis.is_none() {
            bail!(refuse(Reason::Invalid, "an index or snapshot needs a basis"));
        }
        self.opened(send).await?;
        if !upload.is_stored(self.gateway)? {
            let why = || waiting(&status::why_no_room(self.gateway));
            let room = reassuring(send, why, upload.room(self.gateway)).await?;
            say(send, &Reply::Ready).await?;
            upload.receive(self.gateway, room, receive).await?;
        }
        Ok(Reply::Done)
    }

    async fn get(
        &self,
        send: &mut SendStream,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
    ) -> Result<()> {
        self.opened(send).await?;
        let mut reader = Reader::open(self.gateway, OWN_VAULT, object, offset, len)?;
        let why = reader.waiting(self.gateway);
        reassuring(send, || waiting(&why()), reader.ready(self.gateway)).await?;
        say(send, &Reply::Bytes { len: reader.remaining() }).await?;
        let stopped = send.stopped();
        let stream = async {
            while let Some(bytes) = reader.next(self.gateway).await? {
                transfer::send_bytes(send, &bytes).await?;
            }
            anyhow::Ok(())
        };
        let is_whole = tokio::select! { sent = stream => sent.is_ok(), _ = stopped => false };
        if !is_whole {
            // A refusal now would be read as more bytes.
            let _ = send.reset(0u32.into());
        }
        Ok(())
    }

    async fn remove(
        &self,
        send: &mut SendStream,
        ids: &[ObjectId],
        basis: Option<Basis>,
        removal: Removal,
    ) -> Result<Reply> {
        if basis.is_none() && ids.iter().any(|id| matches!(id.kind, Kind::Pack | Kind::Index)) {
            bail!(refuse(Reason::Invalid, "removing packs or indexes needs a basis"));
        }
        self.opened(send).await?;
        vault::delete::remove(self.gateway, OWN_VAULT, page(ids)?, basis, removal)
            .map(|()| Reply::Done)
    }

    async fn progress(&self, restore: RestoreId) -> Result<Reply> {
        let gateway = self.gateway;
        let row = gateway.jot(|db| restores::touch(db, self.device, restore, gateway.hour()))?;
        let row =
            row.ok_or_else(|| refuse(Reason::NotFound, "the gateway does not know this restore"))?;
        gateway.demand.note_asked(row);
        let has_news = |progress: &porch_wire::lan::Progress| {
            progress.remaining == 0 || progress.ready.len() + progress.lost.len() > 0
        };
        let news = gateway.until(|| Ok(Some(progress::of(gateway, row)?).filter(has_news)));
        tokio::time::timeout(PROGRESS_PATIENCE, news)
            .await
            .unwrap_or_else(|_| progress::of(gateway, row))
            .map(Reply::Progress)
    }

    fn edit_restore(
        &self,
        restore: RestoreId,
        edit: impl FnOnce(&rusqlite::Connection, i64) -> Result<()>,
    ) -> Result<Reply> {
        let hour = self.gateway.hour();
        self.gateway.jot(|db| {
            restores::touch(db, self.device, restore, hour)?.map(|row| edit(db, row)).transpose()
        })?;
        self.gateway.wake();
        Ok(Reply::Done)
    }

    async fn snapshots(&self, send: &mut SendStream, only: Option<ObjectName>) -> Result<Reply> {
        self.opened(send).await?;
        probe::await_news(self.gateway).await?;
        let mut after = None;
        loop {
            let states = self.gateway.read(|db| {
                let shortfall = Shortfall::of(db, OWN_VAULT)?;
                let Some(name) = only else {
                    return Ok(safety::snapshots(db, OWN_VAULT, &shortfall, after)?
                        .into_iter()
                        .map(|(_, state)| state)
                        .collect());
                };
                let snapshot =
                    objects::find(db, OWN_VAULT, ObjectId { kind: Kind::Snapshot, name })?;
                let wanted = snapshot.filter(|snapshot| !snapshot.trashed && after.is_none());
                wanted
                    .iter()
                    .map(|snapshot| shortfall.state(db, snapshot))
                    .collect::<Result<Vec<_>>>()
            })?;
            let Some(last) = states.last() else { return Ok(Reply::Done) };
            after = Some(last.name);
            say(
                send,
                &Reply::Snapshots(
                    states.into_iter().map(|state| status::state_of(self.gateway, state)).collect(),
                ),
            )
            .await?;
        }
    }

    fn lend(&self, capacity: u64, serving: bool) -> Result<Reply> {
        if self.gateway.devices.set_offer(self.device, capacity)? {
            self.gateway.circle.greet_all();
        }
        if serving {
            offload::start(self.gateway, Lender::new(self.device, self.connection.clone()));
        }
        Ok(Reply::Done)
    }
}

const RECOVERING: &str = "the gateway is rebuilding its catalogue from friends";

fn waiting(why: &str) -> Reply {
    Reply::Waiting { why: why.to_owned() }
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
