//! restic's format over the trait [`store::Store`]. It opens no socket, reads no clock and prints nothing.

/// The operating systems, and what a person is told or offered on each.
pub mod os;

/// Case, accents and separators in names.
pub mod spelling;

/// The times of files and snapshots.
pub mod time;

/// What is known of a file on any system.
pub mod entry;

/// Progress, problems and names, for people.
pub mod report;

/// The number and size of threads.
pub mod threads;

/// The vault's encryption.
pub mod cipher;

/// Where objects are kept.
pub mod store;

/// restic's format.
pub mod vault;

/// From files to objects.
pub mod backup;

/// Finding the snapshots and paths that a person means.
pub mod choice;

/// Freeing what no snapshot needs.
pub mod prune;

/// Taking files out of all history.
pub mod rewrite;

/// What takes the space.
pub mod usage;

/// Searching snapshots for paths.
pub mod find;

/// Whether every snapshot is whole.
pub mod check;

/// Restoring a few files from friends alone, as a trial.
pub mod rehearsal;
