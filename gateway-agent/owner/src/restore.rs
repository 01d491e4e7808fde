//! The way back: stripes are fetched from their holders and land on this gateway.

pub(crate) mod fetch;
pub(crate) mod gather;
pub(crate) mod progress;
pub(crate) mod recover;
mod requests;

pub use requests::{cancel_all, end, progress_of, release, want};
