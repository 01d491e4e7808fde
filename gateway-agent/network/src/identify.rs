//! Asking a relay that is no gateway where it sees us, by libp2p's identify protocol.
//!
//! The protocol's own behaviour would also tell every peer our addresses and version.

use futures::AsyncReadExt;
use libp2p::{Multiaddr, StreamProtocol};
use porch_core::limits;
use prost::Message;
use tokio::time::timeout;

use crate::{echo, peers::Link};

const PROTOCOL: StreamProtocol = StreamProtocol::new("/ipfs/id/1.0.0");

/// The one field of the answer that is of use.
#[derive(Message)]
struct Identify {
    #[prost(bytes = "vec", optional, tag = "4")]
    observed_address: Option<Vec<u8>>,
}

pub(crate) async fn observed(link: &Link) -> Option<Multiaddr> {
    let mut stream = link.open(PROTOCOL).await.ok()?.take(limits::IDENTIFY_BYTES_MAX);
    let mut answer = Vec::new();
    timeout(echo::SILENCE_MAX, stream.read_to_end(&mut answer)).await.ok()?.ok()?;
    Identify::decode_length_delimited(&answer[..]).ok()?.observed_address?.try_into().ok()
}
