//! Keeping friends' blocks for the gateway, and giving them back.

use std::{io, sync::Arc};

use anyhow::{Context, Result};
use porch_link::{
    gateway::{self, in_time, link::Link},
    lending::Served,
};
use porch_repo::report::shown;
use porch_state::{
    folder::{Pairing, State},
    settings::Settings,
};
use porch_store::blocks::BlockStore;
use porch_tasks::lent::LentSpace;
use porch_wire::{
    frame,
    lan::{Reply, Request},
};
use quinn::Connection;
use tokio::time;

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

/// Serves until the offer changes, or another folder takes this one's place.
async fn serve_connection(state: &State, offer: &Offer, connection: &Connection) -> Result<()> {
    let folder = &offer.space.folder;
    let served = Served {
        folder: offer.space.identify()?,
        store: BlockStore::open(folder).with_context(|| format!("cannot use {}", shown(folder)))?,
        on_damage: |block| {
            log(format!("Dropped a damaged block of stripe {}; check this disk", block.stripe))
        },
    };
    let answering = async {
        loop {
            let (send, receive) = connection.accept_bi().await.map_err(io::Error::from)?;
            tokio::spawn(served.clone().answer(send, receive));
        }
    };
    let watching = async {
        ask(connection, &Request::Lend { capacity: offer.capacity, serving: true }).await?;
        log(format!("Lending {} in {}", porch_core::units::size(offer.capacity), shown(folder)));
        // Settings with a mistake in them are no reason to stop.
        while Offer::read(state).map_or(true, |now| now.is_like(offer)) && offer.needs_serving() {
            offer.space.check()?;
            if offer.space.identify()? != served.folder {
                break;
            }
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
