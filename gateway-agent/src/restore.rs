//! The way back: stripes are fetched from their holders and land on this gateway.

pub mod fetch;
pub mod gather;
pub mod progress;
pub mod recover;
