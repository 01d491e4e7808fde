//! The way out: objects are sealed into stripes, whose blocks are sent to holders.

pub mod evict;
pub mod local_copy;
pub mod place;
pub mod room;
pub mod seal;
pub mod send;
pub mod stripe;
pub mod upkeep;
