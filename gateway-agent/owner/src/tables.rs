//! The owner's part of the catalogue. Each submodule holds the queries on one subject.

pub mod blocks;
pub mod carried;
pub mod doomed;
pub mod door;
pub mod gaps;
pub mod import;
pub mod locks;
pub mod losses;
pub mod needs;
pub mod notes;
pub mod objects;
pub mod parking;
pub mod queues;
pub mod repairs;
pub mod restores;
pub mod safety;
pub mod series;
pub mod stripes;
#[cfg(test)]
pub mod tests;
pub mod trash;
pub mod upload;

/// A stripe's row in the catalogue. Rows are never reused.
pub type StripeRow = i64;
