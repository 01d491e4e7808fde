//! How the buffer is divided, so that its four uses cannot starve each other.

use serde::Serialize;

/// Bytes of the buffer for each use.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Shares {
    /// Own objects and stripes on their way out.
    pub backups: u64,
    /// Own stripes fetched for restores and repairs.
    pub restores: u64,
    /// Friends' blocks on their way to a device.
    pub friends: u64,
    /// Friends' blocks on their way back from a device.
    pub recalls: u64,
}

impl Shares {
    /// Divides a buffer. Each use gets the whole stripes it needs to flow; of the rest, own backups
    /// get half, because they are what a laptop waits for.
    pub fn of(buffer: u64, stripe_bytes: u64) -> Self {
        let twentieth = buffer.saturating_sub(8 * stripe_bytes) / 20;
        let share = |stripes: u64, twentieths: u64| stripes * stripe_bytes + twentieths * twentieth;
        Self {
            backups: share(3, 10),
            restores: share(2, 4),
            friends: share(2, 5),
            recalls: share(1, 1),
        }
    }
}

/// Whether `len` more bytes fit a share. An empty share takes any one thing, however large.
pub fn fits(share: u64, used: u64, len: u64) -> bool {
    used == 0 || used.saturating_add(len) <= share
}

#[cfg(test)]
mod tests {
    use porch_core::limits::{BUFFER_BYTES_MIN, STRIPE_BYTES_MAX};

    use super::*;

    #[test]
    fn the_shares_add_up_to_the_buffer() {
        for buffer in [BUFFER_BYTES_MIN, 4 << 30] {
            let Shares { backups, restores, friends, recalls } =
                Shares::of(buffer, STRIPE_BYTES_MAX);
            assert_eq!(backups + restores + friends + recalls, buffer);
        }
    }
}
