//! Whether a prune that nobody asked for is worth its traffic.

/// Such a prune rewrites a pack only if that frees more than it sends.
pub const UNUSED_PERCENT: u8 = 50;
/// What a blob takes of the new index.
const INDEX_BYTES_A_BLOB: u64 = 50;
/// Less than this part of the vault can wait for more to pile up.
const FREED_PART_MIN: u64 = 50;
/// Friends are short of room when they have less than this part of the vault left.
const ROOM_PART_LOW: u64 = 20;
/// Every backup adds an index, and every command reads them all.
const INDEXES_MAX: u64 = 1000;

/// What a prune would do.
#[derive(Debug, Clone, Copy)]
pub struct Gain {
    pub vault_bytes: u64,
    pub freed_bytes: u64,
    pub rewritten_bytes: u64,
    pub blobs: u64,
    pub indexes: u64,
    /// An index lists packs that are gone, as after a backup that met a prune. restic would trip on it.
    pub has_dead_entries: bool,
    /// What friends can still take; `None` with no friend.
    pub room: Option<u64>,
}

impl Gain {
    /// Whether to do it now.
    pub fn is_worth_it(&self) -> bool {
        let traffic = self.rewritten_bytes + self.blobs * INDEX_BYTES_A_BLOB;
        let is_room_short = self.room.is_some_and(|room| room < self.vault_bytes / ROOM_PART_LOW);
        let is_plenty = self.freed_bytes >= self.vault_bytes / FREED_PART_MIN;
        self.has_dead_entries
            || self.indexes >= INDEXES_MAX
            || self.freed_bytes > traffic && (is_plenty || is_room_short)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_little_waste_waits_unless_room_is_short_or_indexes_pile_up() {
        let little = Gain {
            vault_bytes: 1_000_000,
            freed_bytes: 10_000,
            rewritten_bytes: 1000,
            blobs: 100,
            indexes: 50,
            has_dead_entries: false,
            room: Some(500_000),
        };
        let cases = [
            (little, false),
            (Gain { freed_bytes: 20_000, ..little }, true),
            (Gain { freed_bytes: 20_000, blobs: 1000, ..little }, false),
            (Gain { room: Some(1000), ..little }, true),
            (Gain { room: Some(1000), freed_bytes: 0, ..little }, false),
            (Gain { indexes: 1000, ..little }, true),
            (Gain { has_dead_entries: true, ..little }, true),
        ];
        for (gain, is_worth_it) in cases {
            assert_eq!(gain.is_worth_it(), is_worth_it, "{gain:?}");
        }
    }
}
