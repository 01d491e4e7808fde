//! A tap in the line between a device and its real gateway.

use std::sync::{Arc, Mutex};

use porch_core::keys::SecretKey;
use porch_link::gateway::link::Link;
use porch_state::folder::{Pairing, State};
use porch_wire::{
    frame,
    lan::{LendReply, LendRequest, Reply, Request},
    refusal::{Reason, Refusal},
    tls,
};
use quinn::{Connection, Endpoint, RecvStream, SendStream};
use tokio::runtime::Runtime;

use super::laptop::Laptop;

type Streams = (SendStream, RecvStream);

pub struct Tap {
    line: Arc<Line>,
    runtime: Runtime,
}

struct Line {
    pairing: Pairing,
    is_unknown: fn(&Request) -> bool,
    lender: Mutex<Option<Connection>>,
}

impl Tap {
    /// Passes everything on, but refuses what `is_unknown` as an older gateway does.
    pub fn insert(laptop: &Laptop, is_unknown: fn(&Request) -> bool) -> Self {
        let (runtime, key) = (Runtime::new().unwrap(), SecretKey::from_seed(&[1; 32]));
        let _inside = runtime.enter();
        let endpoint =
            Endpoint::server(tls::server(&key).unwrap(), ([127, 0, 0, 1], 0).into()).unwrap();
        let state = State::locate(Some(laptop.path("state"))).unwrap();
        let (pairing, addresses) = (state.pairing().unwrap(), vec![endpoint.local_addr().unwrap()]);
        state
            .save_pairing(&Pairing { gateway: key.public(), addresses, ..pairing.clone() })
            .unwrap();
        let line = Arc::new(Line { pairing, is_unknown, lender: Mutex::default() });
        let shared = line.clone();
        runtime.spawn(async move {
            while let Some(incoming) = endpoint.accept().await {
                tokio::spawn(shared.clone().connect(incoming));
            }
        });
        Self { line, runtime }
    }

    /// The first reply of the lending device, or nothing if it is not connected.
    pub fn ask_lender(&self, request: &LendRequest) -> Option<LendReply> {
        let connection = self.line.lender.lock().unwrap().clone()?;
        self.runtime.block_on(async {
            let (mut send, mut receive) = connection.open_bi().await.ok()?;
            frame::write(&mut send, request).await.ok()?;
            frame::read(&mut receive).await.ok()
        })
    }
}

impl Line {
    async fn connect(self: Arc<Self>, incoming: quinn::Incoming) -> Option<()> {
        let (device, link) = (incoming.await.ok()?, Link::new(&self.pairing).ok()?);
        let gateway = link.connection().await.ok()?;
        loop {
            tokio::select! {
                asked = device.accept_bi() => {
                    tokio::spawn(self.clone().pass(asked.ok()?, device.clone(), gateway.clone()))
                }
                asked = gateway.accept_bi() => {
                    tokio::spawn(splice(asked.ok()?, device.open_bi().await.ok()?))
                }
            };
        }
    }

    async fn pass(
        self: Arc<Self>,
        mut asked: Streams,
        device: Connection,
        gateway: Connection,
    ) -> Option<()> {
        let request = frame::read(&mut asked.1).await.ok()?;
        if (self.is_unknown)(&request) {
            let refusal = Reply::Refused(Refusal::new(Reason::Invalid, "an unknown request"));
            return frame::write(&mut asked.0, &refusal).await.ok();
        }
        if matches!(request, Request::Lend { serving: true, .. }) {
            *self.lender.lock().unwrap() = Some(device);
        }
        let mut onward = gateway.open_bi().await.ok()?;
        frame::write(&mut onward.0, &request).await.ok()?;
        splice(asked, onward).await
    }
}

async fn splice(one: Streams, other: Streams) -> Option<()> {
    let [mut one, mut other] = [one, other].map(|(send, receive)| tokio::io::join(receive, send));
    tokio::io::copy_bidirectional(&mut one, &mut other).await.ok().map(drop)
}
