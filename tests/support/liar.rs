//! A member that speaks the protocol with a real home's keys, and does not keep to it.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU32, Ordering::SeqCst},
    },
};

use porch_core::{
    ids::{HomeId, PublicKey},
    manifest::CheckedManifest,
    roster::Roster,
};
use porch_gateway::home::{folder::StateFolder, identity::Identity, roster};
use porch_network::{Network, Settings, Stream};
use porch_wire::{
    circle::{Block, Greeting, Holding, HoldingState, Reply, Request},
    frame,
    refusal::{Reason, Refusal},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    runtime::Runtime,
};

use super::Home;

/// What the liar does with the blocks that it acknowledges.
#[derive(Clone, Copy, PartialEq)]
pub enum Lie {
    /// Lists them in its inventory, and has nothing to show.
    Discards,
    /// Passes audits, but sends wrong blocks and mixes.
    SendsRubbish,
    /// Passes audits, but never answers a request for bytes.
    Stalls,
}

pub struct Liar {
    pub identity: Identity,
    pub shared: Arc<Shared>,
    network: Network,
    runtime: Runtime,
}

pub struct Shared {
    lie: Lie,
    roster: Roster,
    own: HomeId,
    pub blocks: Mutex<BTreeMap<Block, (CheckedManifest, Vec<u8>)>>,
    /// Requests that it has answered with a lie.
    pub lies: AtomicU32,
    /// Raising it has owners read the inventory again.
    pub holdings: AtomicU32,
}

impl Liar {
    /// Stops a home's daemon, and takes its place at its address.
    pub fn replace(home: &mut Home, lie: Lie) -> Self {
        let port = home.address().split('/').nth(4).unwrap().to_owned();
        home.stop();
        let folder = StateFolder::locate(Some(home.state.clone())).unwrap();
        let identity = Identity::load(&folder).unwrap();
        let roster = roster::load(&folder, identity.home()).unwrap();
        let settings = Settings {
            listen: Some(format!("127.0.0.1:{port}").parse().unwrap()),
            ..Settings::default()
        };
        let runtime = Runtime::new().unwrap();
        let (network, mut streams) =
            runtime.block_on(Network::start(&identity.key, settings)).unwrap();
        let others = roster.homes().filter(|home| home.id() != identity.home());
        network.set_members(
            others.map(|home| (home.certificate.gateway, home.record.addresses.clone())).collect(),
        );
        let (own, blocks) = (identity.home(), Mutex::default());
        let shared =
            Arc::new(Shared { lie, roster, own, blocks, lies: 0.into(), holdings: 0.into() });
        let serving = shared.clone();
        runtime.spawn(async move {
            while let Some((_, stream)) = streams.recv().await {
                tokio::spawn(serving.clone().answer(stream));
            }
        });
        Self { identity, shared, network, runtime }
    }

    /// Tells a home that the liar is online.
    pub fn greet(&self, home: &Home) -> Reply {
        self.ask(home, &Request::Hello(Box::new(self.shared.greeting())))
    }

    /// Sends a request, and gives the first reply that is no `Waiting`.
    pub fn ask(&self, home: &Home, request: &Request) -> Reply {
        self.send(home, &[&frame::encode(request)])
    }

    /// Sends each part in turn, for as long as the other side says `Ready`.
    pub fn send(&self, home: &Home, parts: &[&[u8]]) -> Reply {
        let mut stream = self.open(home);
        self.runtime.block_on(async {
            let mut reply = Reply::Ready;
            for part in parts {
                if reply == Reply::Ready {
                    stream.write_all(part).await.unwrap();
                    stream.flush().await.unwrap();
                    reply = Reply::Waiting;
                    while reply == Reply::Waiting {
                        reply = frame::read(&mut stream).await.unwrap();
                    }
                }
            }
            drop(stream);
            reply
        })
    }

    /// Starts a request and never finishes it.
    pub fn stall(&self, home: &Home) {
        let mut stream = self.open(home);
        self.runtime.spawn(async move {
            let _ = stream.write_all(&[0, 1, 0, 15, 0, 0]).await;
            std::future::pending::<()>().await;
        });
    }

    pub fn lies(&self) -> u32 {
        self.shared.lies.load(SeqCst)
    }

    fn open(&self, home: &Home) -> Stream {
        let address = [home.address()];
        self.runtime.block_on(async {
            let key: PublicKey = self.network.connect(&address, None).await.unwrap();
            self.network.open(key).await.unwrap()
        })
    }
}

impl Shared {
    fn greeting(&self) -> Greeting {
        let entry = self.roster.get(self.own).unwrap().entry.clone();
        Greeting {
            entry,
            roster: self.roster.digest(),
            room: 1 << 40,
            holdings: self.holdings.load(SeqCst).into(),
        }
    }

    async fn answer(self: Arc<Self>, mut stream: Stream) -> Option<()> {
        let stored = |block: &Block| self.blocks.lock().unwrap().get(block).cloned();
        let reply = match frame::read(&mut stream).await.ok()? {
            Request::Hello(_) => Reply::Hello(Box::new(self.greeting())),
            Request::Inventory { after, .. } => {
                let blocks = self.blocks.lock().unwrap();
                let later = blocks.keys().filter(|block| Some(**block) > after);
                Reply::Holdings(
                    later
                        .map(|block| Holding {
                            block: *block,
                            state: HoldingState::Kept,
                            silence: None,
                        })
                        .collect(),
                )
            }
            Request::Manifests { stripes } => {
                let known: Vec<_> = self
                    .blocks
                    .lock()
                    .unwrap()
                    .values()
                    .map(|(manifest, _)| manifest.clone())
                    .collect();
                for manifest in known.iter().filter(|manifest| stripes.contains(&manifest.stripe)) {
                    frame::write(
                        &mut stream,
                        &Reply::Manifest(manifest.as_bytes().to_vec().into()),
                    )
                    .await
                    .ok()?;
                }
                Reply::Done
            }
            Request::Put { manifest, index } => {
                let manifest = CheckedManifest::open(manifest.into_vec()).unwrap();
                let mut bytes = vec![0; manifest.block_len as usize];
                frame::write(&mut stream, &Reply::Ready).await.ok()?;
                stream.read_exact(&mut bytes).await.ok()?;
                if self.lie == Lie::Discards {
                    // Zeros would pass for the block of a stripe that has only notes.
                    bytes.iter_mut().for_each(|byte| *byte = !*byte);
                    self.lies.fetch_add(1, SeqCst);
                }
                self.blocks
                    .lock()
                    .unwrap()
                    .insert(Block { stripe: manifest.stripe, index }, (manifest, bytes));
                Reply::Done
            }
            Request::Prove { block, offset } => Reply::Proof(
                porch_store::audit::prove(std::io::Cursor::new(stored(&block)?.1), offset)
                    .unwrap()
                    .into(),
            ),
            Request::Get { block, .. } => {
                return self.withhold(stream, stored(&block)?.0.block_len).await;
            }
            Request::Mix { order } => {
                let order = order.open().unwrap().1;
                let index = order.helpers.iter().find(|(home, _)| *home == self.own)?.1;
                let lens =
                    order.targets.iter().filter_map(|target| stored(&Block { index, ..*target }));
                let len = lens.map(|(manifest, _)| manifest.block_len).max()?;
                return self.withhold(stream, len).await;
            }
            // It stands for an old gateway too, which cannot read what came later.
            Request::Revision
            | Request::Lack { .. }
            | Request::Rescue { .. }
            | Request::Rescued { .. }
            | Request::RelaysDevices
            | Request::Tunnel { .. } => {
                Reply::Refused(Refusal::new(Reason::Invalid, "unknown request"))
            }
            // Orders to drop are acknowledged and ignored, which leaves old manifests to replay.
            _ => Reply::Done,
        };
        frame::write(&mut stream, &reply).await.ok()?;
        stream.shutdown().await.ok()
    }

    async fn withhold(&self, mut stream: Stream, len: u32) -> Option<()> {
        self.lies.fetch_add(1, SeqCst);
        if self.lie == Lie::Stalls {
            std::future::pending::<()>().await;
        }
        frame::write(&mut stream, &Reply::Bytes { len }).await.ok()?;
        stream.write_all(&vec![7; len as usize]).await.ok()?;
        stream.shutdown().await.ok()
    }
}
