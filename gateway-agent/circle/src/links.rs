//! The way to other homes, which a gateway is handed: libp2p in the daemon, memory in a simulation.

use anyhow::Result;
use futures::future::BoxFuture;
use porch_core::ids::PublicKey;
use tokio::io::{AsyncRead, AsyncWrite};

/// How a stream's bytes rank on the line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// Requests and answers: never paced or paused.
    Control,
    /// Restores and urgent repairs.
    Urgent,
    /// Every other block.
    Bulk,
}

/// How much of the line blocks may take. Rates are in bytes a second; `None` is no cap.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Caps {
    pub upload: Option<u64>,
    pub download: Option<u64>,
    pub relay: Option<u64>,
    /// Send more slowly when the line's delay rises.
    pub back_off: bool,
    pub paused: bool,
    /// The speed of the line from which blocks get TCP connections of their own.
    pub tcp_above: Option<u64>,
}

/// Bytes to and from another gateway.
pub trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {
    /// Ranks what is read and written from now on.
    fn set_class(&mut self, class: Class);
}

/// A stream to another gateway.
pub type Stream = Box<dyn Duplex>;

/// This gateway's end of the circle's network.
pub trait Links: Send + Sync {
    /// Opens a stream to a member, or to a gateway that was called.
    fn open(&self, key: PublicKey) -> BoxFuture<'_, Result<Stream>>;

    /// The same for a long block, which may be worth a connection of its own.
    fn open_for_block(&self, key: PublicKey) -> BoxFuture<'_, Result<Stream>> {
        self.open(key)
    }

    /// The next stream that another gateway opened, with its key, which may be a stranger's.
    fn accept(&self) -> BoxFuture<'_, Option<(PublicKey, Stream)>>;

    /// Connects to a gateway that need not be a member.
    fn call(&self, key: PublicKey, addresses: Vec<String>) -> BoxFuture<'_, Result<()>>;

    /// Replaces the members and the addresses that they signed.
    fn set_members(&self, members: Vec<(PublicKey, Vec<String>)>);

    /// Changes the caps, for streams that are already open too.
    fn set_caps(&self, caps: Caps);

    /// This gateway's addresses that are worth publishing, best first.
    fn addresses(&self) -> Vec<String>;

    /// The few best, packed for an invitation.
    fn invite_addresses(&self) -> Vec<Vec<u8>>;

    /// The addresses in an invitation.
    fn unpack(&self, packed: &[Vec<u8>]) -> Vec<String>;

    /// Whether a gateway that publishes these addresses is reached through a relay.
    fn is_relayed(&self, addresses: &[String]) -> bool;
}
