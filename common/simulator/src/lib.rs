//! Runs the gateway's own policy code on availability traces.
//!
//! A [`trace::Trace`] says when each node is online. [`circle`] plays owners, stripes and repairs
//! over it hour by hour. Each [`study`] asks one question and returns [`findings::Findings`]. The
//! same seed gives the same findings, whatever the number of threads.

#![warn(missing_docs)]

pub mod circle;
mod error;
pub mod findings;
mod parallel;
mod random;
pub mod study;
pub mod trace;

pub use error::SimulationError;
