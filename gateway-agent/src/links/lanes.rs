//! Lanes between gateways: a TLS connection over TCP for one block, beside libp2p's connection.
//!
//! On a fast line the processor sets the pace, and QUIC takes three times as much of it. A slow line
//! gains nothing, so it keeps to one connection for each friend.

use std::{
    collections::BTreeMap,
    io,
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_circle::links::Caps;
use porch_core::{ids::PublicKey, keys::SecretKey};
use porch_host::transfer::within;
use porch_network::{Network, Stream};
use porch_wire::{
    lane::{self, Secured},
    tls,
};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

/// What a gateway sends once it has taken a lane. Any other just hangs up.
const TAKEN: u8 = 1;
/// All that a router which drops TCP costs, once for each pause.
const CONNECT_FOR: Duration = Duration::from_secs(1);
const HANDSHAKE_FOR: Duration = Duration::from_secs(5);
/// After a lane to a friend has failed, its blocks go by libp2p for this long.
const PAUSE: Duration = Duration::from_secs(600);
/// The line's speed is taken over at least this long, and believed for the other.
const SAMPLE: Duration = Duration::from_millis(250);
const MEMORY: Duration = Duration::from_secs(300);
/// Finds a dead friend about as soon as QUIC would.
const KEEP_ALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(10)).with_interval(Duration::from_secs(2));

/// Opens lanes where they are worth it.
pub struct Lanes {
    key: SecretKey,
    choice: Mutex<Choice>,
}

impl Lanes {
    /// For the gateway with this key. It opens none until it has been given caps.
    pub fn new(key: &SecretKey) -> Self {
        Self { key: SecretKey::from_seed(&key.seed()), choice: Mutex::default() }
    }

    /// Takes note of the caps in force.
    pub fn set_caps(&self, caps: Caps) {
        self.choice.lock().caps = caps;
    }

    /// A lane to the member `friend`, or nothing if libp2p is to carry the block.
    pub async fn open(&self, network: &Network, friend: PublicKey) -> Option<Stream> {
        let traffic = network.traffic();
        let is_wanted =
            self.choice.lock().wants(friend, Instant::now(), traffic.sent + traffic.received);
        let address = network.direct_address(friend).filter(|_| is_wanted)?;
        match self.dial(address, friend).await {
            Ok(lane) => network.beside(friend, lane),
            Err(error) => {
                tracing::debug!(%address, "no lane: {error:#}");
                self.choice.lock().failed.insert(friend, Instant::now());
                None
            }
        }
    }

    async fn dial(&self, address: SocketAddr, friend: PublicKey) -> Result<Secured> {
        let socket = within(CONNECT_FOR, TcpStream::connect(address)).await?;
        SockRef::from(&socket).set_tcp_keepalive(&KEEP_ALIVE)?;
        within(HANDSHAKE_FOR, async {
            let mut lane = lane::dial(socket, &self.key, friend, tls::BLOCKS_ALPN).await?;
            match lane.read_u8().await? {
                TAKEN => Ok(lane),
                _ => Err(io::Error::from(io::ErrorKind::InvalidData)),
            }
        })
        .await
    }
}

/// Takes the lane that `caller` has opened, if that is a member who is connected directly.
pub async fn accept(network: &Network, caller: PublicKey, lane: Secured) -> Result<()> {
    SockRef::from(lane.get_ref().0.get_ref()).set_tcp_keepalive(&KEEP_ALIVE)?;
    let Some(mut stream) = network.beside(caller, lane) else { return Ok(()) };
    within(HANDSHAKE_FOR, async {
        stream.write_u8(TAKEN).await?;
        stream.flush().await
    })
    .await?;
    network.hand_in(caller, stream).await;
    Ok(())
}

/// Decides whether a block gets a lane.
#[derive(Default)]
struct Choice {
    caps: Caps,
    /// When the bytes moved were last noted, and how many they were.
    sample: Option<(Instant, u64)>,
    was_fast: Option<Instant>,
    failed: BTreeMap<PublicKey, Instant>,
}

impl Choice {
    fn wants(&mut self, friend: PublicKey, now: Instant, moved: u64) -> bool {
        let Some(fast) = self.caps.tcp_above else { return false };
        let (then, before) = *self.sample.get_or_insert((now, moved));
        if now - then >= SAMPLE {
            let rate = moved.saturating_sub(before) as f64 / (now - then).as_secs_f64();
            self.was_fast = (rate >= fast as f64).then_some(now).or(self.was_fast);
            self.sample = Some((now, moved));
        }
        self.failed.retain(|_, at| now - *at < PAUSE);
        let is_capped =
            [self.caps.upload, self.caps.download].iter().flatten().any(|it| *it < fast);
        self.was_fast.is_some_and(|at| now - at < MEMORY)
            && !is_capped
            && !self.failed.contains_key(&friend)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_line_that_was_lately_fast_gets_lanes_and_only_to_friends_who_take_them() {
        let [elm, ash] = [1, 2].map(|it| PublicKey([it; 32]));
        let (start, caps) = (Instant::now(), Caps { tcp_above: Some(1000), ..Caps::default() });
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut choice = Choice { caps, ..Choice::default() };
        let moved = [(0, 0), (1, 999), (2, 1999), (301, 1999), (302, 1999), (303, 9000)];
        let wanted = moved.map(|(seconds, bytes)| choice.wants(elm, at(seconds), bytes));
        assert_eq!(wanted, [false, false, true, true, false, true]);

        choice.failed.insert(elm, at(303));
        assert_eq!([elm, ash].map(|it| choice.wants(it, at(304), 9000)), [false, true]);
        assert!(choice.wants(elm, at(903), 1 << 30));
        for caps in [Caps { upload: Some(999), ..caps }, Caps { tcp_above: None, ..caps }] {
            choice.caps = caps;
            assert!(!choice.wants(elm, at(903), 1 << 30));
        }
    }
}
