//! Mailboxes in which a paired device leaves a vault's key for a new one. What is left is sealed
//! with a secret that a person carries from screen to screen, so the gateway cannot open it.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use porch_core::{
    ids::{Hash, PublicKey},
    limits,
    vaults::DeviceVault,
};
use porch_host::transfer::refuse;
use porch_wire::refusal::Reason;
use serde_bytes::ByteBuf;

/// A device that waits asks every second. After this much silence it has gone.
const ABANDONED_AFTER: Duration = Duration::from_secs(120);

struct Mailbox {
    asked: Instant,
    device: PublicKey,
    /// That of the device's code, and once it is approved the approver's choice.
    vault: DeviceVault,
    sealed: Option<ByteBuf>,
}

/// By name. They are kept in memory only.
#[derive(Default)]
pub struct Approvals(Mutex<BTreeMap<Hash, Mailbox>>);

impl Approvals {
    /// Opens a mailbox for a device whose code is for `vault`, or keeps it open, and gives what is in it.
    pub fn ask(
        &self,
        name: Hash,
        device: PublicKey,
        vault: DeviceVault,
    ) -> Result<Option<ByteBuf>> {
        let mut open = self.0.lock();
        open.retain(|other, it| {
            it.asked.elapsed() < ABANDONED_AFTER && (it.device != device || *other == name)
        });
        if open.len() >= limits::APPROVALS_MAX && !open.contains_key(&name) {
            bail!(refuse(
                Reason::Full,
                "too many devices wait for approval; try again in two minutes"
            ));
        }
        let asked = Instant::now();
        let mailbox = open.entry(name).or_insert(Mailbox { asked, device, vault, sealed: None });
        mailbox.asked = asked;
        Ok(mailbox.sealed.clone())
    }

    /// Puts the `sealed` key of a vault in a mailbox that is open.
    pub fn approve(&self, name: Hash, sealed: ByteBuf, vault: DeviceVault) -> Result<()> {
        if sealed.len() > limits::TYPED_BYTES_MAX {
            bail!(refuse(Reason::Invalid, "that approval is too long"));
        }
        let mut open = self.0.lock();
        let Some(mailbox) = open.get_mut(&name).filter(|it| it.asked.elapsed() < ABANDONED_AFTER)
        else {
            bail!(refuse(
                Reason::NotFound,
                "no new device is waiting with these letters; have it ask again, and type what it shows then"
            ))
        };
        if let Some(person) = mailbox.vault.person().filter(|_| mailbox.vault != vault) {
            let message = format!(
                "that device's code is for {person}; approve it on another device of {person}, or with `porch approve --for {person}` and the phrase"
            );
            bail!(refuse(Reason::Denied, message));
        }
        (mailbox.sealed, mailbox.vault) = (Some(sealed), vault);
        Ok(())
    }

    /// The vault for which a device has been approved.
    pub fn granted(&self, device: PublicKey) -> Option<DeviceVault> {
        let open = self.0.lock();
        open.values()
            .find(|it| it.device == device && it.sealed.is_some())
            .map(|it| it.vault.clone())
    }
}
