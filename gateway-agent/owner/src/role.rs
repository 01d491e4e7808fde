//! Starting the owner's work, and what the circle and the operator can have it do.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::Result;
use futures::future::BoxFuture;
use porch_circle::roles::Owning;
use porch_control::status::{Recoding, Trash};
use porch_core::{ids::HomeId, text};
use porch_host::worker;

use crate::{
    copies::{retrieve::Retriever, tend::Copier},
    drill::Driller,
    heal::{
        audit::Auditor,
        collect::{self, Collector},
        handover::Mover,
        recode::Recoder,
        refit::{self, Outlook, Refitter},
        repair::Repairer,
        timeouts,
    },
    holders::{avoided, counting, drops, inventory},
    odds::Follower,
    report::{self, lacks::RoomRequester},
    restore::{
        fetch::Fetcher,
        recover::{self, Recoverer},
    },
    scatter::{evict::Evictor, room::FriendsRoom, seal::Sealer, send::Sender, upkeep::Upkeep},
    state::Owner,
    tables::{blocks, needs, trash},
    vault::{self, survey},
};

impl Owner {
    /// Brings the catalogue into line with the storage folder, or starts filling an empty one.
    pub fn prepare(&self) -> Result<()> {
        if self.host.is_recovered() {
            survey::tidy(self)?;
            // The catalogue may have been upgraded. On a full disk, the collector tries again.
            let assumed = self.host.write(needs::assume_for_strays);
            self.host.note_outcome("recording what snapshots need", &assumed);
            return avoided::apply(self);
        }
        survey::adopt_stripes(self)?;
        avoided::apply(self)?;
        for friend in self.circle.friends() {
            self.circle.peer(friend.home, |peer| peer.watch.unheard = true);
        }
        recover::finish_if_heard(self)
    }

    /// Runs every worker until the host stops.
    pub fn start(self: &Arc<Self>) {
        worker::start(&self.host, self, Sealer);
        worker::start(&self.host, self, Sender);
        worker::start(&self.host, self, Evictor);
        worker::start(&self.host, self, Fetcher::default());
        worker::start(&self.host, self, Recoverer::patient());
        worker::start(&self.host, self, Repairer::default());
        worker::start(&self.host, self, Auditor::default());
        worker::start(&self.host, self, Mover::default());
        worker::start(&self.host, self, Refitter::default());
        worker::start(&self.host, self, Recoder::default());
        worker::start(&self.host, self, Collector::default());
        worker::start(&self.host, self, Follower::default());
        worker::start(&self.host, self, Driller::default());
        worker::start(&self.host, self, Upkeep::default());
        worker::start(&self.host, self, RoomRequester::default());
        worker::start(&self.host, self, Copier::default());
        worker::start(&self.host, self, Retriever);
    }

    /// Runs only the workers that fetch, for a rescue.
    pub fn start_reading(self: &Arc<Self>) {
        worker::start(&self.host, self, Fetcher::default());
        worker::start(&self.host, self, Recoverer::default());
    }

    /// Writes off the friends who have been silent too long. Call it once the hour is recorded.
    pub fn apply_timeouts(&self) -> Result<()> {
        timeouts::apply(self)
    }

    /// What a client is told while the vaults are not open.
    pub fn why_recovering(&self) -> String {
        if let Ok(Some(copy)) = self.copies.awaited(&self.host) {
            return format!(
                "the gateway is rebuilding its catalogue, and has yet to read the copy {copy}"
            );
        }
        let rebuilding = "the gateway is rebuilding its catalogue from friends";
        match &self.circle.unheard()[..] {
            [] => rebuilding.to_owned(),
            unheard => format!("{rebuilding}, and has not heard from {}", text::list(unheard)),
        }
    }

    /// Bytes of new packs that friends can take at the usual margin; `None` with no friend.
    pub fn spare_room(&self) -> Result<Option<u64>> {
        (!self.circle.friends().is_empty())
            .then(|| FriendsRoom::now(self)?.spare_bytes())
            .transpose()
    }

    /// Keeps this home's blocks away from another, or ends that.
    pub fn avoid(&self, home: HomeId, is_avoided: bool) -> Result<()> {
        avoided::set(self, home, is_avoided)
    }

    /// What is in the trash.
    pub fn trash(&self) -> Result<Trash> {
        self.host.read(trash::summary)
    }

    /// Purges the trash, as far as nothing needs it.
    pub fn empty_trash(&self) -> Result<()> {
        vault::check_informed(self, "the trash cannot be emptied")?;
        collect::empty_trash(self)
    }

    /// Has older stripes re-coded without waiting for the circle to settle, and tells to what.
    pub fn recode_now(&self) -> Result<Option<Recoding>> {
        vault::check_informed(self, "nothing can be re-coded")?;
        refit::hurry(self)?;
        report::recoding(self, &Outlook::now(self)?)
    }
}

impl Owning for Owner {
    fn roster_changed(&self) -> Result<()> {
        self.note_news();
        // A home that is invited back is avoided as before.
        counting::recount(self).and_then(|()| avoided::apply(self))
    }

    fn holders(&self) -> Result<BTreeMap<HomeId, u64>> {
        self.host.read(blocks::bytes_by_holder)
    }

    fn homes_to_meet(&self) -> Result<Vec<HomeId>> {
        drops::homes_due(self)
    }

    fn meet(&self, home: HomeId) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            inventory::read_if_changed(self, home).await?;
            drops::deliver(self, home).await
        })
    }
}
