//! Need sets as they are written down: in notes, so that they outlast a fire.
//!
//! A set is a few changes to a base, and a base is cut into parts that are named by their hashes. So
//! an hourly snapshot adds a short note, and a new base only the parts that differ.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use anyhow::Result;
use porch_core::{
    cbor,
    ids::{Hash, Stamp},
};
use porch_wire::stamps::Stamps;
use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::notes;

/// Start the keys of the notes.
pub const RECORD: &str = "needs 1/";
pub const PART: &str = "needs part 1/";

/// In a set: whatever the stripes held that are known only to be missing. No object has this stamp.
pub const UNKNOWN: Stamp = Stamp(0);
/// Likewise: something that was given up.
pub const GONE: Stamp = Stamp(1);

/// Every holder gets a note whole, so with more changes than this a new base is cheaper.
const CHANGES_MAX: usize = 96;
/// A part has about a thousand stamps.
const CUT_BITS: u32 = 10;
const PART_STAMPS_MAX: usize = 4096;
/// A device's folders, each with the sets from before and after a prune.
const BASES_TRIED: usize = 8;

/// One set.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Set {
    pub parts: Vec<u64>,
    pub added: Stamps,
    pub removed: Stamps,
}

/// What one snapshot needs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// When it got the `current` set.
    pub since: Stamp,
    pub current: Set,
    /// The best set that it had before, until the current one is safe.
    pub former: Option<Set>,
}

impl Record {
    /// One or both.
    pub fn sets(&self) -> impl Iterator<Item = &Set> {
        [&self.current].into_iter().chain(&self.former)
    }

    /// Writes it down for the snapshot with this stamp.
    pub fn write(&self, db: &Connection, snapshot: Stamp, now: Stamp) -> Result<()> {
        notes::set_value(db, now, key(snapshot), cbor::encode(self))
    }
}

/// The key of a snapshot's record.
pub fn key(snapshot: Stamp) -> String {
    format!("{RECORD}{:x}", snapshot.0)
}

/// Whether a note with this key has a record or a part.
pub fn is_about_one(key: &str) -> bool {
    key.starts_with(RECORD) || key.starts_with(PART)
}

/// The key of a part.
pub fn part_key(part: u64) -> String {
    format!("{PART}{part:x}")
}

/// Reads and makes sets, and remembers their parts.
#[derive(Default)]
pub struct Sets {
    parts: BTreeMap<u64, Stamps>,
    /// What new sets are compared with, the last used first.
    bases: Vec<(Vec<u64>, Stamps)>,
}

impl Sets {
    /// A snapshot's record, unless some of it has not been found.
    pub fn read(&mut self, db: &Connection, snapshot: Stamp) -> Result<Option<Record>> {
        let value = notes::value(db, &key(snapshot))?;
        let Ok(mut record) = cbor::decode::<Record>(&value) else { return Ok(None) };
        if !self.load(db, record.former.as_ref().map_or(&[], |set| &set.parts))? {
            record.former = None;
        }
        Ok(self.load(db, &record.current.parts)?.then_some(record))
    }

    fn load(&mut self, db: &Connection, parts: &[u64]) -> Result<bool> {
        for &part in parts {
            if let Entry::Vacant(vacant) = self.parts.entry(part) {
                let value = notes::value(db, &part_key(part))?;
                let Ok(stamps) = cbor::decode(&value) else { return Ok(false) };
                vacant.insert(stamps);
            }
        }
        Ok(true)
    }

    /// The stamps in one part of a set that was read or made here.
    pub fn part(&self, part: u64) -> &[Stamp] {
        self.parts.get(&part).map_or(&[], |stamps| stamps)
    }

    /// All that is in such a set.
    pub fn members(&self, set: &Set) -> Stamps {
        self.base(&set.parts).without(&set.removed).with(&set.added)
    }

    fn base(&self, parts: &[u64]) -> Stamps {
        parts.iter().flat_map(|part| self.part(*part)).copied().collect()
    }

    /// All that is in any of them. It reads a part once, however many have it.
    pub fn union<'a>(&self, sets: impl IntoIterator<Item = &'a Set>) -> BTreeSet<Stamp> {
        let (mut parts, mut users) = (BTreeMap::<u64, i64>::new(), BTreeMap::<Stamp, i64>::new());
        for set in sets {
            set.parts.iter().for_each(|part| *parts.entry(*part).or_default() += 1);
            set.added.iter().for_each(|stamp| *users.entry(*stamp).or_default() += 1);
            set.removed.iter().for_each(|stamp| *users.entry(*stamp).or_default() -= 1);
        }
        for (part, sets) in parts {
            self.part(part).iter().for_each(|stamp| *users.entry(*stamp).or_default() += sets);
        }
        users.into_iter().filter(|(_, users)| *users > 0).map(|(stamp, _)| stamp).collect()
    }

    /// Has the next sets compared with the base of this one.
    pub fn compare_with(&mut self, set: &Set) {
        let known = self.bases.iter().position(|(parts, _)| *parts == set.parts);
        let base = match known {
            Some(at) => self.bases.remove(at),
            None => (set.parts.clone(), self.base(&set.parts)),
        };
        self.bases.insert(0, base);
        self.bases.truncate(BASES_TRIED);
    }

    /// Makes a set, and writes the parts that are new.
    pub fn make(&mut self, db: &Connection, members: &Stamps, now: Stamp) -> Result<Set> {
        let none = (Vec::new(), Stamps::default());
        let bases = self.bases.iter().chain([&none]);
        let near = bases
            .filter(|(_, base)| base.len().abs_diff(members.len()) <= CHANGES_MAX)
            .map(|(parts, base)| Set {
                parts: parts.clone(),
                added: members.without(base),
                removed: base.without(members),
            })
            .find(|set| set.added.len() + set.removed.len() <= CHANGES_MAX);
        let set = near.map_or_else(|| self.new_base(db, members, now), Ok)?;
        self.compare_with(&set);
        Ok(set)
    }

    fn new_base(&mut self, db: &Connection, members: &Stamps, now: Stamp) -> Result<Set> {
        // The cuts go by the stamps alone, so that a change leaves the other parts as they were.
        let is_cut = |it: &Stamp| it.0.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - CUT_BITS) == 0;
        let mut set = Set::default();
        for part in members.split_inclusive(is_cut).flat_map(|it| it.chunks(PART_STAMPS_MAX)) {
            let stamps: Stamps = part.iter().copied().collect();
            let value = cbor::encode(&stamps);
            let hash = Hash::of(&value).0;
            let id = u64::from_be_bytes(std::array::from_fn(|at| hash[at]));
            notes::set_value(db, now, part_key(id), value)?;
            self.parts.insert(id, stamps);
            set.parts.push(id);
        }
        Ok(set)
    }
}
