//! The program on a device: its commands and its agent. Each module uses only those that are
//! declared above it.

/// Results, remarks and progress.
mod output;

/// What a command starts from.
mod context;

/// Scheduled backups, lending and detached restores.
mod agent;

/// The whole story on one computer.
mod demo;

/// The command line.
mod commands;

#[doc(hidden)]
pub mod parsers;

pub use commands::main;
