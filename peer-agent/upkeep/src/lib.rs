//! When to back up and what to forget. State and time go in, and the next step comes out.

/// Which snapshots the rules keep.
pub mod retention;

/// Forgetting and pruning in the background.
pub mod tidying;

/// What the background agent does next.
pub mod schedule;

/// When a trial restore is due.
pub mod rehearsing;

/// What to show on the desktop.
pub mod watch;
