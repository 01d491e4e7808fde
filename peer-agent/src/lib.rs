//! The agent on a device: backs up, restores and lends space.
//!
//! [`backup`] turns files into the objects of a [`vault`], which it hands to the home's
//! [`gateway`]; [`restore`] goes the other way. [`agent`] does both in the background, and keeps
//! friends' blocks. Everything that differs between operating systems is in [`platform`].

mod agent;
mod backup;
mod commands;
mod demo;
mod device;
mod gateway;
mod interrupt;
mod output;
#[doc(hidden)]
pub mod parsers;
mod platform;
mod progress;
mod prune;
mod restore;
mod settings;
mod vault;

pub use commands::main;
