//! How the buffer is divided, so that its four uses cannot starve each other.

use serde::Serialize;

/// What `auto` divides among the uses, before own backups get the spare disk as well.
pub const AUTO_BYTES: u64 = 4 << 30;
/// `auto` leaves this part of the disk free, and at least room for its buffer twice over.
const FREE_PART: u64 = 10;

/// Bytes that `auto` may still take of a disk; below 0 by as much as it should give back.
pub fn spare(free_bytes: u64, disk_bytes: u64) -> i64 {
    let left_free = (disk_bytes / FREE_PART).max(2 * AUTO_BYTES);
    i64::try_from(free_bytes).unwrap_or(i64::MAX).saturating_sub_unsigned(left_free)
}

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
    fn auto_leaves_a_tenth_of_a_large_disk_and_all_of_a_small_one() {
        let spare = |free: u64, disk: u64| spare(free << 30, disk << 30) >> 30;
        assert_eq!(
            [spare(3000, 4000), spare(300, 4000), spare(20, 32), spare(7, 8)],
            [2600, -100, 12, -1]
        );
    }

    #[test]
    fn the_shares_add_up_to_the_buffer() {
        for buffer in [BUFFER_BYTES_MIN, 4 << 30] {
            let Shares { backups, restores, friends, recalls } =
                Shares::of(buffer, STRIPE_BYTES_MAX);
            assert_eq!(backups + restores + friends + recalls, buffer);
        }
    }
}
