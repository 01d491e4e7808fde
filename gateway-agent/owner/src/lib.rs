//! This home's own data: it comes into a [`vault`], is scattered to friends, is healed there, and comes
//! back in a [`restore`]. [`report`] says how safe it is. Start at [`Owner`].
//!
//! Each module uses only those that are declared above it.

/// The queries on this role's tables.
mod tables;

/// This home's files in the storage folder.
mod files;

/// A stripe on the gateway's disk.
mod stripe_file;

/// What is kept in memory.
mod state;

/// The latest runs.
pub mod history;

/// Dealings with the homes that hold our blocks.
mod holders;

/// Storing, reading and deleting objects.
pub mod vault;

/// Sealing objects into stripes, and sending their blocks.
mod scatter;

/// Fetching stripes back, and rebuilding the home after a fire.
pub mod restore;

/// Plain restic repositories on disks and in buckets.
pub mod copies;

/// Blocks that travel on a disk.
pub mod carry;

/// What a backup takes of friends' space and of the uplink.
pub mod cost;

/// Timeouts, audits, repair, re-coding and collecting.
mod heal;

/// Erasing what was removed.
pub mod erase;

/// The home's profile, as friends keep it.
pub mod profile;

/// Restore drills.
pub mod drill;

/// Checking objects against what friends hold.
pub mod recall;

/// The chance of loss, and the code that follows from it.
pub mod odds;

/// What is safe, and what waits.
pub mod report;

/// Starting the workers, and what the circle and the operator can have done.
mod role;

pub use state::{Owner, copies::Opener};
pub use tables::{VERSION_1, VERSION_2, VERSION_3, VERSION_3_COPIES, VERSION_3_HOLDERS};
