//! Another home, as the roles see it.

use std::time::Duration;

use porch_core::ids::{HomeId, PublicKey};

/// Another member, as it is at one moment.
#[derive(Debug, Clone)]
pub struct Friend {
    pub home: HomeId,
    pub key: PublicKey,
    pub epoch: u16,
    pub name: String,
    pub leaving: bool,
    /// This home's operator keeps its blocks away from there.
    pub avoided: bool,
    /// Until this home has accepted it, it gets no blocks and little room.
    pub is_accepted: bool,
    /// Who has removed it, although this home has not.
    pub remover: Option<HomeId>,
    /// It does not serve this home, and so is timed out.
    pub refuses_us: bool,
    pub is_relayed: bool,
    pub online: bool,
    pub timed_out: bool,
    /// Online, its inventory read, and not resting after a failure.
    pub takes_blocks: bool,
    /// Bytes that it last said it takes from us.
    pub room: u64,
    /// The hour until which a failed check counts against it.
    pub suspect_until: u64,
    pub greetings: u64,
    pub time_per_mebibyte: Duration,
    pub refuses_notes: bool,
    /// Its gateway lacks requests that this one has.
    pub is_too_old: bool,
}

impl Friend {
    /// Whether it is to get none of our blocks, by its own wish or by ours.
    pub fn is_closed(&self) -> bool {
        self.leaving || self.avoided || !self.is_accepted
    }

    /// Whether somebody has removed it and it is silent too. It is still served if it calls.
    pub fn is_gone(&self) -> bool {
        self.timed_out && self.remover.is_some() && !self.refuses_us
    }
}
