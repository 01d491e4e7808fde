//! The catalogue's one list of migrations, put together from each crate's scripts.

#[cfg(test)]
mod tests;

use porch_host::catalogue::{self, Migrations};

/// A released step never changes; a change to the schema is a new one.
pub const MIGRATIONS: Migrations = &[
    &[catalogue::VERSION_1, porch_owner::VERSION_1, porch_holder::VERSION_1],
    &[porch_owner::VERSION_2, porch_holder::VERSION_2],
    &[
        catalogue::VERSION_3,
        porch_owner::VERSION_3,
        porch_owner::VERSION_3_HOLDERS,
        porch_owner::VERSION_3_COPIES,
        porch_holder::VERSION_3,
    ],
];
