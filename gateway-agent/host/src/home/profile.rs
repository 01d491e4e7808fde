//! A home's profile: its settings, quotas, devices, copies and chosen friends, as they outlast a fire.
//!
//! Each entry has its own stamp, and the later one wins. So what was set on a recovered gateway
//! stands, and what a friend brings late still fills in the rest.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
};

use anyhow::Result;
use porch_core::{
    ids::{HomeId, PublicKey, Stamp},
    regard::Regard,
    vaults::DeviceVault,
};
use serde::{Deserialize, Serialize};

use super::{copies::Copy, folder::StateFolder, ledger, settings::Setting};

const LEDGER: &str = "profile";
/// It is for tests. With a short hour, a thief would have the new gateway purge its trash.
const HOUR: &str = "timing.hour";

/// What the operator has chosen.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Profile {
    /// Those that are written in `config.toml`, as they would be typed.
    pub settings: Stamped<String, String>,
    pub quotas: Stamped<HomeId, u64>,
    pub vault_quotas: Stamped<DeviceVault, u64>,
    pub devices: Stamped<PublicKey, Listed>,
    pub copies: Stamped<String, Copy>,
    /// But for those that wait.
    pub homes: Stamped<HomeId, Regard>,
}

/// A device in the list. Whether it is confirmed holds for one gateway only, so that is not here.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listed {
    pub name: String,
    pub revoked: bool,
    #[serde(default)]
    pub vault: DeviceVault,
    #[serde(default)]
    pub heir: Option<PublicKey>,
}

impl Profile {
    /// Takes in the later entries of a gateway before `epoch`, and tells whether there were any.
    pub fn merge(&mut self, other: Self, epoch: u16) -> bool {
        self.settings.merge(other.settings, epoch)
            | self.quotas.merge(other.quotas, epoch)
            | self.vault_quotas.merge(other.vault_quotas, epoch)
            | self.devices.merge(other.devices, epoch)
            | self.copies.merge(other.copies, epoch)
            | self.homes.merge(other.homes, epoch)
    }
}

/// Values, each with the stamp of its last change. One that was removed stays as `None`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamped<K: Ord, V>(BTreeMap<K, (Stamp, Option<V>)>);

impl<K: Ord, V> Default for Stamped<K, V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord + Clone, V: PartialEq + Clone> Stamped<K, V> {
    /// The value under a key.
    pub fn get(&self, key: &K) -> Option<&V> {
        self.0.get(key)?.1.as_ref()
    }

    /// Every value.
    pub fn present(&self) -> impl Iterator<Item = (&K, &V)> {
        self.0.iter().filter_map(|(key, (_, value))| Some((key, value.as_ref()?)))
    }

    /// The keys whose values were removed.
    pub fn removed(&self) -> impl Iterator<Item = &K> {
        self.0.iter().filter(|(_, (_, value))| value.is_none()).map(|(key, _)| key)
    }

    /// Makes these the values, and stamps each that is a change.
    pub fn record(&mut self, values: BTreeMap<K, V>, stamp: Stamp) {
        for (key, entry) in &mut self.0 {
            if entry.1.is_some() && !values.contains_key(key) {
                *entry = (stamp, None);
            }
        }
        for (key, value) in values {
            if self.get(&key) != Some(&value) {
                self.0.insert(key, (stamp, Some(value)));
            }
        }
    }

    /// Has `apply` put in force the entries of `former` that are later than ours, and keeps them.
    pub fn adopt(
        &mut self,
        former: &Self,
        apply: impl FnOnce(Vec<(K, Option<V>)>) -> Result<()>,
    ) -> Result<()> {
        let later: Vec<_> = former.0.iter().filter(|(key, it)| self.is_before(key, it.0)).collect();
        if !later.is_empty() {
            apply(later.iter().map(|(key, entry)| ((*key).clone(), entry.1.clone())).collect())?;
            self.0.extend(later.into_iter().map(|(key, entry)| (key.clone(), entry.clone())));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self, epoch: u16) -> bool {
        let mut is_news = false;
        for (key, entry) in other.0 {
            if entry.0.epoch() < epoch && self.is_before(&key, entry.0) {
                is_news |= self.get(&key) != entry.1.as_ref();
                self.0.insert(key, entry);
            }
        }
        is_news
    }

    fn is_before(&self, key: &K, stamp: Stamp) -> bool {
        self.0.get(key).is_none_or(|own| own.0 < stamp)
    }
}

/// What the state folder keeps of profiles.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Profiles {
    /// This gateway's.
    pub own: Profile,
    /// Set on a gateway that `recover` made.
    pub inheritance: Option<Inheritance>,
}

/// What a recovered gateway has heard of those before it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Inheritance {
    pub former: Profile,
    /// The restic logins that they made.
    pub logins: BTreeSet<String>,
    /// The operator has checked all of it.
    pub is_reviewed: bool,
}

impl Profiles {
    /// Those in the state folder. The gateway's own can be made again from what is in force.
    pub fn load(folder: &StateFolder) -> Result<Self> {
        Ok(ledger::recall(folder, LEDGER)?.unwrap_or_default())
    }

    /// Saves them.
    pub fn save(&self, folder: &StateFolder) -> Result<()> {
        ledger::save(folder, LEDGER, self)
    }
}

/// Whether a written setting goes into the profile, where each change costs friends a stripe.
/// A default says something only on a recovered gateway, against what a former one had.
pub fn is_worth_keeping(key: &str, value: &str, is_recovered: bool) -> bool {
    key != HOUR && (is_recovered || Setting::named(key).is_ok_and(|it| it.default != value))
}

/// Whether a setting belongs to the machine that it was made on, so that a recovery leaves it.
pub fn is_bound_to_machine(key: &str, value: &str) -> bool {
    match key {
        "storage.path" | "smtp.certificate" | HOUR => true,
        // They were made for the old line, and must not hold up what follows a fire.
        "network.upload" | "network.download" => true,
        // A bare DNS name can follow the home.
        "network.announce" => value
            .split([',', ' '])
            .any(|it| it.contains([':', '/']) || it.parse::<IpAddr>().is_ok()),
        _ => key.starts_with("listen."),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Words = Stamped<&'static str, u32>;

    fn at(epoch: u16, millis: u64) -> Stamp {
        Stamp::default().next(epoch, millis)
    }

    fn adopted(own: &mut Words, former: &Words) -> Vec<(&'static str, Option<u32>)> {
        let mut applied = Vec::new();
        let apply = |changes| {
            applied = changes;
            Ok(())
        };
        own.adopt(former, apply).unwrap();
        applied
    }

    #[test]
    fn a_late_friend_fills_in_all_but_what_was_set_here() {
        let mut stale = Words::default();
        stale.record([("cap", 1), ("hook", 1), ("keep", 1)].into(), at(1, 1));
        let mut newest = stale.clone();
        newest.record([("cap", 2), ("keep", 2)].into(), at(1, 2));

        let (mut own, mut former) = (Words::default(), Words::default());
        own.record([("cap", 9)].into(), at(2, 0));
        assert!(former.merge(stale.clone(), 2));
        assert_eq!(adopted(&mut own, &former), [("hook", Some(1)), ("keep", Some(1))]);
        own.record([("cap", 9), ("hook", 1), ("keep", 1)].into(), at(2, 5));
        assert!(former.merge(newest, 2) && !former.merge(stale, 2));
        assert_eq!(adopted(&mut own, &former), [("hook", None), ("keep", Some(2))]);
        assert_eq!(adopted(&mut own, &former), []);
    }

    #[test]
    fn a_former_gateway_cannot_speak_for_this_one() {
        let (mut forged, mut former) = (Words::default(), Words::default());
        forged.record([("hook", 1)].into(), at(2, 1));
        assert!(!former.merge(forged, 2) && former.get(&"hook").is_none());
    }

    #[test]
    fn only_a_bare_name_is_announced_again() {
        let is_left = |value| is_bound_to_machine("network.announce", value);
        assert!(!is_left("oak.example.org, oak.example.net"));
        assert!(["192.0.2.1", "oak.example.org:7", "oak.example, ::1"].into_iter().all(is_left));
    }
}
