//! A laptop that lends a real folder, through the device's real code.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use futures::future::BoxFuture;
use parking_lot::Mutex;
use porch_core::ids::{Hash, PublicKey};
use porch_holder::{Channel, Holder, RecvStream, SendStream};
use porch_link::lending::{self, Served};
use porch_store::blocks::BlockStore;
use porch_wire::lan::LentFolder;
use tokio::time::{Instant, sleep_until};

const WINDOW_BYTES: usize = 64 << 10;
/// A laptop that is switched off without a word still seems connected for this long.
const LINGER: Duration = Duration::from_secs(15);

pub struct Lender {
    pub key: PublicKey,
    /// `None` once it is gone for good.
    pub folder: Option<PathBuf>,
    /// Changes whenever the folder is moved or copied.
    pub site: Hash,
    pub offer: u64,
    pub is_awake: bool,
    wire: Option<Arc<Wire>>,
}

impl Lender {
    pub fn new(key: PublicKey, folder: PathBuf, site: Hash, offer: u64) -> Self {
        Self { key, folder: Some(folder), site, offer, is_awake: true, wire: None }
    }

    /// Offers its space, unless it cannot or has.
    pub fn connect(&mut self, holder: &Arc<Holder>) -> Result<()> {
        let is_connected = self.wire.as_ref().is_some_and(|wire| wire.is_open());
        let Some(folder) = self.folder.as_ref().filter(|_| self.is_awake && !is_connected) else {
            return Ok(());
        };
        let marker = lending::marker_of(folder, self.site)?;
        let served = Served {
            store: BlockStore::open(folder)?,
            folder: LentFolder { marker, site: self.site, is_apart: true },
            on_damage: drop,
        };
        let wire = self.wire.insert(Arc::new(Wire { served, ends: Mutex::default() }));
        holder.take_offer(self.key, self.offer, Some(wire.clone()))
    }

    /// It answers no more, and the gateway finds that out a little later.
    pub fn fall_silent(&mut self) {
        if let Some(wire) = self.wire.take() {
            wire.ends.lock().get_or_insert(Instant::now() + LINGER);
        }
    }
}

/// Its connection.
struct Wire {
    served: Served,
    ends: Mutex<Option<Instant>>,
}

impl Channel for Wire {
    fn open(&self) -> BoxFuture<'_, Result<(SendStream, RecvStream)>> {
        Box::pin(async {
            let ends = *self.ends.lock();
            if let Some(ends) = ends {
                sleep_until(ends).await;
                bail!("the connection timed out");
            }
            let [(send, asked), (answers, receive)] =
                [(); 2].map(|()| tokio::io::duplex(WINDOW_BYTES));
            tokio::spawn(self.served.clone().answer(answers, asked));
            Ok((Box::new(send) as _, Box::new(receive) as _))
        })
    }

    fn is_open(&self) -> bool {
        self.ends.lock().is_none_or(|ends| Instant::now() < ends)
    }

    fn end(&self) {
        *self.ends.lock() = Some(Instant::now());
    }

    fn number(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}
