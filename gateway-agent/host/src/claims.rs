//! In-memory marks on things that some task is working with. Each lasts as long as its guard.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;

use crate::signal::Signal;

/// An amount for each key: a count of users, or of bytes.
pub struct Claims<K> {
    amounts: Arc<Mutex<BTreeMap<K, u64>>>,
    changed: Signal,
}

/// Takes its amount back when dropped, and wakes the workers.
pub struct Claim<K: Ord> {
    amounts: Arc<Mutex<BTreeMap<K, u64>>>,
    changed: Signal,
    key: K,
    amount: u64,
}

impl<K: Ord + Clone> Claims<K> {
    /// No claims yet. `changed` is signalled when one ends.
    pub fn new(changed: &Signal) -> Self {
        Self { amounts: Arc::default(), changed: changed.clone() }
    }

    /// Adds `amount`, at least 1, to a key.
    pub fn add(&self, key: K, amount: u64) -> Claim<K> {
        let amount = amount.max(1);
        *self.amounts.lock().entry(key.clone()).or_default() += amount;
        Claim { amounts: self.amounts.clone(), changed: self.changed.clone(), key, amount }
    }

    /// Claims a key, unless it has `most` claims already.
    pub fn up_to(&self, key: K, most: u64) -> Option<Claim<K>> {
        let mut amounts = self.amounts.lock();
        let amount = amounts.entry(key.clone()).or_default();
        (*amount < most).then(|| {
            *amount += 1;
            Claim { amounts: self.amounts.clone(), changed: self.changed.clone(), key, amount: 1 }
        })
    }

    /// Waits until nobody else has the key, and claims it.
    pub async fn alone(&self, key: K) -> Claim<K> {
        let mut changed = self.changed.listen();
        loop {
            if let Some(claim) = self.up_to(key.clone(), 1) {
                return claim;
            }
            changed.next().await;
        }
    }

    /// The amount claimed for a key.
    pub fn amount(&self, key: &K) -> u64 {
        self.amounts.lock().get(key).copied().unwrap_or(0)
    }

    /// The amount claimed for all keys.
    pub fn total(&self) -> u64 {
        self.amounts.lock().values().sum()
    }

    /// Every claimed key, in order.
    pub fn keys(&self) -> Vec<K> {
        self.amounts.lock().keys().cloned().collect()
    }
}

impl<K: Ord> Drop for Claim<K> {
    fn drop(&mut self) {
        let mut amounts = self.amounts.lock();
        match amounts.get_mut(&self.key) {
            Some(amount) if *amount > self.amount => *amount -= self.amount,
            _ => drop(amounts.remove(&self.key)),
        }
        self.changed.ring();
    }
}
