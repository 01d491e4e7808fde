//! Byte streams between homes. This crate is all of Porch that knows libp2p.
//!
//! Peers are named by their gateway's key, and addresses are multiaddresses in text.

mod address;
mod address_line;
mod command;
mod dial;
mod dial_back;
mod driver;
mod echo;
mod entrances;
mod error;
mod facts;
mod gate;
mod identify;
mod interfaces;
mod knocks;
mod links;
mod listen;
mod memory;
mod network;
mod pace;
mod peers;
mod probe;
mod reach;
mod reachability;
mod settings;
mod shared;
mod stream;
mod transport;
mod tunnels;

pub use address::{
    check_address, check_announcement, is_relay_address, is_relayed, unpack_addresses,
};
pub use address_line::{find_addresses, shared_addresses};
pub use entrances::Entrances;
pub use error::{OpenError, StartError};
pub use listen::free_port;
pub use memory::Memory;
pub use network::{Network, Probe, Traffic};
pub use pace::Class;
pub use peers::Route;
pub use reachability::{Pinhole, PortMapping, Reachability, Router, RouterProtocol, Verdict};
pub use settings::{Bandwidth, Names, Settings};
pub use stream::Stream;
pub use tunnels::{Entrance, Paced, entrances};
