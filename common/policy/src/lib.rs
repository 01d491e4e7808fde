//! Every decision about greetings, timeouts, placement and repair.
//!
//! State and a seeded generator go in, decisions come out. There is no clock: the caller counts
//! policy hours. The gateway and the simulator both run this code.

#![warn(missing_docs)]

pub mod audit;
pub mod code;
pub mod greeting;
pub mod history;
pub mod placement;
pub mod refit;
pub mod repair;
pub mod room;
pub mod timeout;
