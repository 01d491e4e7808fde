//! What this home's operator has granted: the paired devices, their offers of space, and quotas.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::SeqCst},
};

use crate::signal::Signal;
use anyhow::{Result, bail};
use parking_lot::Mutex;
use porch_core::{
    ids::{HomeId, PublicKey},
    limits, text,
    vaults::DeviceVault,
};
use porch_policy::history::History;
use porch_wire::{facts::Report, refusal::Reason};
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::{
    catalogue::facts,
    claims::{Claim, Claims},
    disk::blocking,
    home::{folder::StateFolder, ledger, profile::Listed},
    named::{self, Named},
    transfer::refuse,
};

const FILE: &str = "grants";

/// A paired device.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Device {
    pub name: String,
    /// It is shut out.
    pub revoked: bool,
    /// It is shut out only because it is a former gateway's, and may have been stolen with that.
    #[serde(default)]
    pub unconfirmed: bool,
    /// Bytes that it lends.
    pub offer: u64,
    /// The only one that it can use.
    #[serde(default)]
    pub vault: DeviceVault,
    /// The key under which the same computer is paired for the vault that it is moving to.
    #[serde(default)]
    pub heir: Option<PublicKey>,
}

/// What was observed of a device.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct DeviceWatch {
    pub history: History,
    pub timeout_hours: Option<u32>,
    /// Unix seconds.
    pub last_seen: Option<u64>,
    /// When it was paired, in Unix seconds.
    pub paired: Option<u64>,
    /// What it last said of its folders.
    pub report: Report,
    /// When its agent last asked for findings to show on a desktop, in Unix seconds.
    pub desktop_seen: Option<u64>,
    /// It has made a request of another version, and has begun no task since.
    pub is_misunderstood: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Grants {
    devices: BTreeMap<PublicKey, Device>,
    quotas: BTreeMap<HomeId, u64>,
    vault_quotas: BTreeMap<DeviceVault, u64>,
}

impl Grants {
    /// Shuts a device out, under both its keys if it is moving.
    fn revoke(&mut self, key: PublicKey) {
        for (_, it) in
            self.devices.iter_mut().filter(|(own, it)| **own == key || it.heir == Some(key))
        {
            (it.revoked, it.unconfirmed) = (true, false);
        }
    }

    /// Whether a device that is let in has this name, `but` for these.
    fn is_taken(&self, name: &str, but: &[PublicKey]) -> bool {
        let is_apart = |key: &PublicKey, it: &Device| {
            !but.contains(key) && it.heir.is_none_or(|heir| !but.contains(&heir))
        };
        let mut others = self.devices.iter().filter(|(key, it)| !it.revoked && is_apart(key, it));
        others.any(|(_, it)| it.name.to_lowercase() == name.to_lowercase())
    }
}

/// The devices of this home.
pub struct Devices {
    folder: StateFolder,
    grants: Mutex<Grants>,
    /// Held while the grants are changed and saved.
    editing: Mutex<()>,
    edits: AtomicU64,
    watches: Mutex<BTreeMap<PublicKey, DeviceWatch>>,
    connected: Claims<PublicKey>,
    changed: Signal,
}

impl Devices {
    /// Loads the grants, and what was observed of each device.
    pub(crate) fn load(folder: &StateFolder, db: &Connection, changed: &Signal) -> Result<Self> {
        let cure =
            "remove both, start the gateway, pair your devices again and set friends' quotas again";
        let grants: Grants = ledger::load_or_advise(folder, FILE, cure)?.unwrap_or_default();
        let watches = grants
            .devices
            .keys()
            .map(|key| Ok((*key, facts::watch(db, &key.0)?)))
            .collect::<Result<_>>()?;
        Ok(Self {
            folder: folder.clone(),
            grants: Mutex::new(grants),
            editing: Mutex::new(()),
            edits: AtomicU64::new(0),
            watches: Mutex::new(watches),
            connected: Claims::new(changed),
            changed: changed.clone(),
        })
    }

    /// Every device, revoked ones included.
    pub fn all(&self) -> BTreeMap<PublicKey, Device> {
        self.grants.lock().devices.clone()
    }

    /// The name of a device that may be served.
    pub fn name(&self, key: PublicKey) -> Result<String> {
        let problem = match self.grants.lock().devices.get(&key) {
            Some(device) if !device.revoked => return Ok(device.name.clone()),
            Some(device) if device.unconfirmed => bail!(refuse(
                Reason::Denied,
                format!(
                    "the gateway was recovered, and this device has yet to be confirmed there; do \
                     that under Devices on its page, or run `porch-gateway confirm {key:.8}`"
                )
            )),
            Some(_) => "was revoked",
            None => "is not paired with that gateway",
        };
        bail!(refuse(
            Reason::Denied,
            format!(
                "this device {problem}; get a code from `porch-gateway pair` and run `porch pair`"
            )
        ))
    }

    /// The vault that a device uses.
    pub fn vault(&self, key: PublicKey) -> DeviceVault {
        self.grants.lock().devices.get(&key).map(|it| it.vault.clone()).unwrap_or_default()
    }

    /// Whether the same computer has been paired for another vault since.
    pub fn has_heir(&self, key: PublicKey) -> bool {
        let devices = &self.grants.lock().devices;
        devices.get(&key).and_then(|it| devices.get(&it.heir?)).is_some()
    }

    /// Notes under which key a device is about to pair. That must be new, so that its pairing shows
    /// the operator's consent.
    pub fn set_heir(&self, key: PublicKey, heir: PublicKey) -> Result<()> {
        self.edit(|grants| {
            let is_new = !grants.devices.contains_key(&heir);
            match grants.devices.get_mut(&key) {
                Some(device) if is_new || device.heir == Some(heir) => device.heir = Some(heir),
                _ => bail!(refuse(Reason::Denied, "that is another device's key")),
            }
            Ok(())
        })
    }

    /// The device that a person means by a name or the start of an id.
    pub fn named(&self, typed: &str) -> Result<(PublicKey, Device)> {
        let named = |(key, device): (PublicKey, Device)| Named {
            name: device.name.clone(),
            id: key.to_string(),
            is_current: (!device.revoked || device.unconfirmed) && !self.has_heir(key),
            value: (key, device),
        };
        named::find("device", typed, self.all().into_iter().map(named))
    }

    /// Pairs a device, and gives its name, which has a number if another device has the same.
    pub fn pair(&self, key: PublicKey, wanted: String, vault: DeviceVault) -> Result<String> {
        self.edit(|grants| {
            if grants.devices.values().filter(|device| !device.revoked).count()
                >= limits::DEVICES_MAX
            {
                bail!(refuse(Reason::Full, "that gateway has too many devices; revoke one first"));
            }
            let (mut name, mut number) = (wanted.clone(), 1);
            while grants.is_taken(&name, &[key]) {
                number += 1;
                let start: String = wanted.chars().take(limits::NAME_CHARS_MAX - 5).collect();
                name = format!("{} {number}", start.trim_end());
            }
            let known = grants.devices.remove(&key).unwrap_or_default();
            let device = Device { name, revoked: false, unconfirmed: false, vault, ..known };
            grants.devices.insert(key, device);
            Ok(())
        })?;
        self.name(key)
    }

    /// Gives a device the name that was `typed`, and shuts out the `former` one whose place it takes.
    pub fn rename(&self, key: PublicKey, typed: &str, former: Option<PublicKey>) -> Result<String> {
        let name = text::name(typed).map_err(|error| refuse(Reason::Invalid, error.to_string()))?;
        self.edit(|grants| {
            if grants.is_taken(&name, &[key, former.unwrap_or(key)]) {
                bail!(refuse(
                    Reason::Denied,
                    format!("another device is called {name}; choose another name")
                ));
            }
            former.into_iter().for_each(|it| grants.revoke(it));
            grants.devices.entry(key).and_modify(|it| it.name.clone_from(&name));
            Ok(())
        })?;
        Ok(name)
    }

    /// Fails if `former` has been in use since `heir` was paired. A stolen device can thus not shut
    /// out the others.
    pub fn check_succession(&self, former: PublicKey, heir: PublicKey) -> Result<()> {
        if self.all().get(&former).is_some_and(|it| it.vault != self.vault(heir)) {
            bail!(refuse(Reason::Denied, "that device backs up to another vault"));
        }
        let Ok(name) = self.name(former) else { return Ok(()) };
        let (seen, paired) =
            (self.watch(former, |it| it.last_seen), self.watch(heir, |it| it.paired));
        if former == heir || self.is_connected(former) || paired.is_none() || seen > paired {
            bail!(refuse(
                Reason::Denied,
                format!(
                    "{name} has been in use since this device was paired; to retire it first, run `porch-gateway revoke {former:.8}`"
                )
            ));
        }
        Ok(())
    }

    /// Shuts a device out, and lists it as that if only its snapshots were known.
    pub fn revoke(&self, key: PublicKey, name: String) -> Result<()> {
        self.edit(|grants| {
            grants.devices.entry(key).or_default().name = name;
            grants.revoke(key);
            Ok(())
        })
    }

    /// Whether a device waits for the operator's confirmation.
    pub fn is_unconfirmed(&self, key: PublicKey) -> bool {
        self.grants.lock().devices.get(&key).is_some_and(|device| device.unconfirmed)
    }

    /// The list as it outlasts a fire.
    pub fn listed(&self) -> BTreeMap<PublicKey, Listed> {
        let listed = |(key, Device { name, revoked, unconfirmed, vault, heir, .. })| {
            (key, Listed { name, revoked: revoked && !unconfirmed, vault, heir })
        };
        self.all().into_iter().map(listed).collect()
    }

    /// Takes in a former gateway's word on devices. That can shut one out, and lets none in.
    pub fn restore(&self, devices: impl Iterator<Item = (PublicKey, Listed)>) -> Result<()> {
        self.edit(|grants| {
            for (key, Listed { name, revoked, vault, heir }) in devices {
                let known = grants.devices.get(&key);
                let unconfirmed = !revoked && known.is_none_or(|known| known.revoked);
                let offer = known.map_or(0, |known| known.offer);
                let name = text::name(&name).unwrap_or_else(|_| "device".to_owned());
                let device = Device {
                    name,
                    revoked: revoked || unconfirmed,
                    unconfirmed,
                    offer,
                    vault,
                    heir,
                };
                grants.devices.insert(key, device);
            }
            Ok(())
        })
    }

    /// Records what a device lends, and tells whether that is a change.
    pub fn set_offer(&self, key: PublicKey, offer: u64) -> Result<bool> {
        let offer = offer.min(limits::OFFER_BYTES_MAX);
        if self.grants.lock().devices.get(&key).is_some_and(|device| device.offer == offer) {
            return Ok(false);
        }
        self.edit_device(key, |device| device.offer = offer).map(|()| true)
    }

    /// The quota set for one friend.
    pub fn quota(&self, home: HomeId) -> Option<u64> {
        self.grants.lock().quotas.get(&home).copied()
    }

    /// Every quota that is set.
    pub fn quotas(&self) -> BTreeMap<HomeId, u64> {
        self.grants.lock().quotas.clone()
    }

    /// Sets one friend's quota, or with `None` returns it to `storage.quota`.
    pub fn set_quota(&self, home: HomeId, quota: Option<u64>) -> Result<()> {
        self.edit(|grants| {
            grants.quotas.remove(&home);
            grants.quotas.extend(quota.map(|quota| (home, quota)));
            Ok(())
        })
    }

    /// The most that each vault may hold, where that is set.
    pub fn vault_quotas(&self) -> BTreeMap<DeviceVault, u64> {
        self.grants.lock().vault_quotas.clone()
    }

    /// Sets that for one, or ends it.
    pub fn set_vault_quota(&self, vault: DeviceVault, quota: Option<u64>) -> Result<()> {
        self.edit(|grants| {
            grants.vault_quotas.remove(&vault);
            grants.vault_quotas.extend(quota.map(|quota| (vault, quota)));
            Ok(())
        })
    }

    /// Notes a device as connected, for as long as the claim lasts.
    pub fn present(&self, key: PublicKey, unix: u64) -> Claim<PublicKey> {
        self.watch(key, |watch| watch.last_seen = Some(unix));
        self.connected.add(key, 1)
    }

    /// Whether a device is connected.
    pub fn is_connected(&self, key: PublicKey) -> bool {
        self.connected.amount(&key) > 0
    }

    /// Looks at or changes what was observed of a device.
    pub fn watch<T>(&self, key: PublicKey, change: impl FnOnce(&mut DeviceWatch) -> T) -> T {
        change(self.watches.lock().entry(key).or_default())
    }

    /// Counts this run's changes of the grants.
    pub(crate) fn edits(&self) -> u64 {
        self.edits.load(SeqCst)
    }

    fn edit_device(&self, key: PublicKey, change: impl FnOnce(&mut Device)) -> Result<()> {
        self.edit(|grants| {
            grants.devices.entry(key).and_modify(change);
            Ok(())
        })
    }

    fn edit(&self, change: impl FnOnce(&mut Grants) -> Result<()>) -> Result<()> {
        blocking(|| {
            let _editing = self.editing.lock();
            let mut grants = self.grants.lock().clone();
            change(&mut grants)?;
            ledger::save(&self.folder, FILE, &grants)?;
            *self.grants.lock() = grants;
            self.edits.fetch_add(1, SeqCst);
            self.changed.ring();
            Ok(())
        })
    }
}
