//! What every role of a gateway stands on: its folders, the catalogue's connection, a clock, dice and
//! the worker loop. It knows nothing of vaults or circles. Start at [`Host`].

pub mod catalogue;
pub mod claims;
pub mod clock;
pub mod devices;
pub mod dice;
pub mod disk;
pub mod home;
mod host;
pub mod named;
pub mod report;
mod reserve;
pub mod signal;
pub mod storage;
pub mod transfer;
pub mod worker;

pub use host::{Changes, Host, Surroundings};
