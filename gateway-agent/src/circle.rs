//! The other homes: joining them, keeping in touch, asking them things, and how far to trust them.

pub mod ask;
pub mod inventory;
pub mod join;
pub mod meet;
pub mod membership;
pub mod probe;
pub mod quota;
pub mod reach;
pub mod trust;
