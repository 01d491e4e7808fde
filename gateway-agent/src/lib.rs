//! The gateway daemon. The modules follow the way of the data:
//!
//! - [`lan`] serves this home's devices, and [`vault`] stores and reads their objects;
//! - [`scatter`] seals objects into stripes and sends their blocks to the [`circle`];
//! - [`hold`] keeps friends' blocks, and offloads them to lending devices;
//! - [`restore`] fetches stripes back, and rebuilds the home after a fire;
//! - [`heal`] times out, audits, repairs, re-codes and collects;
//! - [`web`] serves the page and [`rest`], while [`drill`] and [`alerts`] keep watch.
//!
//! They share a [`gateway::Gateway`], and what must survive a restart is in the [`catalogue`].

pub mod alerts;
pub mod buffer;
pub mod catalogue;
pub mod circle;
pub mod claims;
pub mod cli;
pub mod clock;
pub mod control;
pub mod daemon;
pub mod disk;
pub mod doctor;
pub mod drill;
pub mod export;
pub mod gateway;
pub mod heal;
pub mod hold;
pub mod home;
pub mod lan;
pub mod memory;
pub mod odds;
pub mod orders;
pub mod report;
pub mod rest;
pub mod restore;
pub mod scatter;
pub mod status;
pub mod storage;
pub mod transfer;
pub mod uplink;
pub mod vault;
pub mod web;
pub mod worker;

pub use cli::main;
