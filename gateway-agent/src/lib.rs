//! The gateway daemon. Each module uses only those that are declared above it.
//!
//! A backup comes in through [`serve`] to a [`vault`], and [`scatter`] sends it to the homes of the
//! [`circle`], which [`hold`] it. It comes back through [`restore`].

/// Clocks, disks and streams.
pub mod base;

/// The state folder: keys, settings and the roster.
pub mod home;

/// The storage folder: objects, stripes and friends' blocks.
pub mod storage;

/// What is where, in SQLite.
pub mod catalogue;

/// The state that the servers and workers share.
pub mod gateway;

/// Meeting the other homes, and asking things of them.
pub mod circle;

/// Storing, reading and deleting this home's objects.
pub mod vault;

/// Sealing objects into stripes, and sending their blocks.
pub mod scatter;

/// Keeping friends' blocks, here and on lending devices.
pub mod hold;

/// Fetching stripes back, and rebuilding the home after a fire.
pub mod restore;

/// Timeouts, audits, repair, re-coding and collecting.
pub mod heal;

/// Telling people how things stand.
pub mod watch;

/// Answering devices, gateways, restic, browsers and commands.
pub mod serve;

/// Starting and stopping all of these.
pub mod daemon;

/// The command line.
pub mod cli;

pub use cli::main;
