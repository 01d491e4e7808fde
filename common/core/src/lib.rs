//! What every part of Porch agrees on: ids, keys, signed documents and limits.
//!
//! Nothing here opens a socket or reads a clock, and randomness is handed in.

pub mod cbor;
pub mod code;
pub mod ids;
pub mod keys;
pub mod limits;
pub mod manifest;
pub mod phrase;
pub mod regard;
pub mod roster;
pub mod signed;
pub mod text;
pub mod typed;
pub mod units;
pub mod vaults;
