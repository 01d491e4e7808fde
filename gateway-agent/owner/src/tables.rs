//! The owner's part of the catalogue. Each submodule holds the queries on one subject.

pub mod blocks;
pub mod carried;
pub mod checkpoint;
pub mod copies;
pub mod coverage;
pub mod doomed;
pub mod erasures;
pub mod gaps;
pub mod import;
pub mod leases;
pub mod locks;
pub mod losses;
pub mod marks;
pub mod needs;
pub mod notes;
pub mod objects;
pub mod queues;
pub mod repairs;
pub mod restic;
pub mod restores;
pub mod retired;
pub mod review;
pub mod safety;
pub mod series;
pub mod sets;
pub mod silent;
pub mod standing;
pub mod stripes;
#[cfg(test)]
pub mod tests;
pub mod trash;
pub mod turns;
pub mod upload;

/// The owner's part of the catalogue's first version.
pub const VERSION_1: &str = include_str!("tables/version1.sql");
/// Its part of the step to the second.
pub const VERSION_2: &str = include_str!("tables/version2.sql");
/// And to the third.
pub const VERSION_3: &str = include_str!("tables/version3.sql");
/// The part of the step to the third that is about holders.
pub const VERSION_3_HOLDERS: &str = include_str!("tables/version3_holders.sql");
/// And the part about copies.
pub const VERSION_3_COPIES: &str = include_str!("tables/version3_copies.sql");

/// A fact: the series and number of the last stripe made.
pub const LAST_STRIPE: &str = "last stripe";
/// A fact: when a stripe last became safe, in Unix seconds.
pub const LAST_SAFE: &str = "last safe";
/// A fact: whether something has changed that the next [`review`] must look at.
pub const REVIEW_DUE: &str = "review due";

/// A stripe's row in the catalogue. Rows are never reused.
pub type StripeRow = i64;
