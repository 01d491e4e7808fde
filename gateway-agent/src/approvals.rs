//! Mailboxes in which a paired device leaves the home's keys for a new one. What is left is sealed
//! with a secret that a person carries from screen to screen, so the gateway cannot open it.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use porch_core::{ids::Hash, limits};
use porch_host::transfer::refuse;
use porch_wire::refusal::Reason;
use serde_bytes::ByteBuf;

/// A device that waits asks every second. After this much silence it has gone.
const ABANDONED_AFTER: Duration = Duration::from_secs(120);

/// By name, when each was last asked for and what is in it. They are kept in memory only.
#[derive(Default)]
pub struct Approvals(Mutex<BTreeMap<Hash, (Instant, Option<ByteBuf>)>>);

impl Approvals {
    /// Opens a mailbox, or keeps it open, and gives what is in it.
    pub fn ask(&self, mailbox: Hash) -> Result<Option<ByteBuf>> {
        let mut open = self.0.lock();
        open.retain(|_, (asked, _)| asked.elapsed() < ABANDONED_AFTER);
        if open.len() >= limits::APPROVALS_MAX && !open.contains_key(&mailbox) {
            bail!(refuse(
                Reason::Full,
                "too many devices wait for approval; try again in two minutes"
            ));
        }
        let (asked, sealed) = open.entry(mailbox).or_insert((Instant::now(), None));
        *asked = Instant::now();
        Ok(sealed.clone())
    }

    /// Puts `sealed` in a mailbox that is open.
    pub fn approve(&self, mailbox: Hash, sealed: ByteBuf) -> Result<()> {
        if sealed.len() > limits::TYPED_BYTES_MAX {
            bail!(refuse(Reason::Invalid, "that approval is too long"));
        }
        match self.0.lock().get_mut(&mailbox) {
            Some((asked, slot)) if asked.elapsed() < ABANDONED_AFTER => *slot = Some(sealed),
            _ => bail!(refuse(
                Reason::NotFound,
                "no new device is waiting with these letters; have it ask again, and type what it shows then"
            )),
        }
        Ok(())
    }
}
