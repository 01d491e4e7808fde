//! Dealings with the homes that hold our blocks: what they have, whether it counts, and what they may drop.

pub mod avoided;
pub mod counting;
pub mod drops;
pub mod inventory;
pub mod reach;
pub mod silence;
pub mod trust;
