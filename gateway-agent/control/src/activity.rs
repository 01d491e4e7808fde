//! What is moving right now, for the page's plots and bars.

/// Bytes at one moment.
#[derive(Debug, Clone, Copy, Default)]
pub struct Gauges {
    pub sent: u64,
    pub received: u64,
    /// In the buffer: this home's data, and friends' blocks.
    pub own: u64,
    pub friends: u64,
    /// Blocks that repair is due to place.
    pub repair_due: u64,
}

/// How the work on this home's stripes stands.
#[derive(Debug, Clone, Copy, Default)]
pub struct Work {
    pub short: ShortBytes,
    /// Something keeps the next stripe from getting its blocks.
    pub is_held_up: bool,
    pub is_paused: bool,
    pub is_drilling: bool,
}

/// Bytes in the stripes that lack blocks.
#[derive(Debug, Clone, Copy, Default)]
pub struct ShortBytes {
    /// On their first way out; of those, with blocks leaving; and the blocks still to go.
    pub sealed: u64,
    pub scattering: u64,
    pub blocks_due: u64,
    /// Readable with blocks missing; of those, queued for repair.
    pub degraded: u64,
    pub repairing: u64,
    pub lost: u64,
}
