//! The program `porch-gateway`. It wires the roles together, serves requests with them and tells people
//! how things stand. Each module uses only those that are declared above it.

/// The catalogue's migrations.
pub mod schema;

/// libp2p, as the circle's way to other homes.
pub mod links;

/// Requests to the URLs that the operator set.
mod fetch;

/// Disks and buckets, as the owner's way to its copies and a recovery's way home.
mod places;

/// New devices that wait for a paired one's approval.
mod approvals;

/// The home's profile, and what a recovery found of the former one.
mod profiles;

/// The ways by which devices reach this gateway from elsewhere.
mod away;

/// Putting the roles together, and the passing of their hours.
pub mod roles;

/// The running gateway, as requests and reports reach it.
mod gateway;

/// The status, alerts and the doctor.
pub mod report;

/// Answering devices, restic and commands.
pub mod serve;

/// The process: sockets, signals and memory.
pub mod daemon;

/// A temporary gateway that only reads.
mod rescue;

/// The command line.
pub mod cli;

pub use cli::main;
pub use porch_circle::peer;
pub use porch_host::home;
