//! Byte streams between homes. This crate is all of Porch that knows libp2p.
//!
//! Peers are named by their gateway's key, and addresses are multiaddresses in text.

mod address;
mod command;
mod dial;
mod driver;
mod echo;
mod error;
mod facts;
mod gate;
mod links;
mod listen;
mod network;
mod pace;
mod peers;
mod probe;
mod reach;
mod settings;
mod shared;
mod stream;
mod transport;

pub use address::{
    check_address, check_announcement, find_address, is_relayed, shared_address, unpack_addresses,
};
pub use error::{OpenError, StartError};
pub use facts::{PortMapping, Reachability, Verdict};
pub use network::{Network, Probe, Traffic};
pub use pace::Class;
pub use peers::Route;
pub use settings::{Bandwidth, Settings};
pub use stream::Stream;
