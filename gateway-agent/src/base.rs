//! Helpers at the edge, which know nothing of vaults or circles.

pub mod claims;
pub mod clock;
pub mod disk;
pub mod named;
pub mod report;
pub mod reserve;
pub mod transfer;
