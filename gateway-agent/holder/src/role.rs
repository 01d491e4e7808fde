//! What the circle and the program can have the holder do.

use std::sync::Arc;

use anyhow::{Result, bail};
use futures::future::BoxFuture;
use porch_circle::{links::Stream, roles::Holding};
use porch_core::ids::{HomeId, PublicKey};
use porch_host::{
    transfer::{refuse, say},
    worker,
};
use porch_wire::{
    circle::{Reply, Request},
    refusal::Reason,
};

use crate::{
    give, held, hours, joint, keep,
    lender::{Channel, Lender},
    quota,
    state::Holder,
    upkeep::Upkeep,
    visit,
};

impl Holder {
    /// Tends friends' blocks until the host stops.
    pub fn start(self: &Arc<Self>) {
        worker::start(&self.host, self, Upkeep::default());
    }

    /// Records which devices lent in the hour that has just ended.
    pub fn record_hour(&self) -> Result<()> {
        hours::record_devices(self)
    }

    /// Takes a device's offer of space. With its connection, works with it while that lasts.
    pub fn take_offer(
        self: &Arc<Self>,
        device: PublicKey,
        bytes: u64,
        connection: Option<Arc<dyn Channel>>,
    ) -> Result<()> {
        self.lending.full_at.lock().remove(&device);
        if self.host.devices().set_offer(device, bytes)? {
            self.circle.greet_all();
        }
        if let Some(connection) = connection {
            visit::start(self, Lender::new(device, connection));
        }
        Ok(())
    }

    /// Sets one friend's quota, or with `None` returns it to `storage.quota`.
    pub fn set_quota(&self, owner: HomeId, quota: Option<u64>) -> Result<()> {
        self.host.devices().set_quota(owner, quota).map(|()| self.circle.greet_soon(owner))
    }

    /// Bytes held for one owner.
    pub fn bytes_of(&self, owner: HomeId) -> Result<u64> {
        Ok(self.host.read(held::bytes_by_owner)?.get(&owner).copied().unwrap_or(0))
    }

    /// Deletes an owner's blocks with no grace period.
    pub fn drop_all(&self, owner: HomeId) -> Result<()> {
        self.host
            .write(|db, _| held::drop_all(db, owner))
            .map(|_| self.circle.holdings_changed(owner))
    }
}

impl Holding for Holder {
    fn roster_changed(&self) -> Result<()> {
        keep::void_former_orders(self)
    }

    fn room_for(&self, owner: HomeId) -> u64 {
        self.host.read(|db| quota::room(self, db, owner)).map_or(0, |room| room.quota)
    }

    fn held_bytes(&self) -> Result<u64> {
        self.host.read(held::total_bytes)
    }

    fn promised_bytes(&self) -> Result<u64> {
        let kept = self.host.read(|db| held::bytes_kept_by(db, None))?;
        Ok(self.host.settings().keep.saturating_sub(kept))
    }

    fn answer<'a>(
        &'a self,
        asker: HomeId,
        request: Request,
        stream: &'a mut Stream,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            match request {
                Request::Put { manifest, index } => {
                    keep::put(self, asker, stream, manifest.into_vec(), index).await
                }
                Request::Get { block, urgent } => {
                    give::block(self, asker, stream, block, urgent).await
                }
                Request::Inventory { after, heeds_silence } => {
                    say(stream, &give::inventory(self, asker, after, heeds_silence)?).await
                }
                Request::Manifests { stripes } => {
                    give::manifests(self, asker, stream, &stripes).await
                }
                Request::Prove { block, offset } => {
                    give::proof(self, asker, stream, block, offset).await
                }
                Request::Drop { order } => {
                    keep::obey_drop(self, asker, &order)?;
                    say(stream, &Reply::Done).await
                }
                Request::Rebuild { order, manifests } => {
                    joint::rebuild(self, asker, stream, order, manifests).await
                }
                Request::Mix { order } => joint::mix(self, asker, stream, &order).await,
                _ => bail!(refuse(Reason::Invalid, "that request is not about blocks")),
            }
        })
    }
}
