//! Which snapshots of a vault are whole with only some of its objects.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use porch_core::ids::{Kind, Stamp};
use porch_host::catalogue::sql::Sql;
use porch_wire::stamps::Stamps;
use rusqlite::Connection;

use super::{
    restic,
    sets::{Set, Sets},
};

/// The little of an object that is read for all of them at once.
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    pub row: i64,
    pub kind: Kind,
    pub stamp: Stamp,
    pub len: u64,
    pub is_live: bool,
    /// It is or was in the trash.
    pub was_removed: bool,
}

/// A vault's objects, and the rows of those that some place has.
pub struct Coverage<'a> {
    /// Oldest first.
    pub entries: Vec<Entry>,
    pub has: &'a BTreeSet<i64>,
    /// The row of the config that its clients get.
    pub config: Option<i64>,
    present: Stamps,
    sets: Sets,
    /// How many objects of each part of a set are not present.
    lacks: BTreeMap<u64, usize>,
}

impl<'a> Coverage<'a> {
    /// Reads the vault.
    pub fn of(db: &Connection, vault: &str, has: &'a BTreeSet<i64>) -> Result<Self> {
        let entries = db.rows(
            "SELECT id, kind, stamp, len, trashed IS NULL, removed > 0 FROM objects WHERE vault = ? ORDER BY stamp",
            [vault],
            |row| {
                Ok(Entry {
                    row: row.get(0)?,
                    kind: Kind::from_folder(row.get_ref(1)?.as_str()?).unwrap_or(Kind::Pack),
                    stamp: Stamp(row.get(2)?),
                    len: row.get(3)?,
                    is_live: row.get(4)?,
                    was_removed: row.get(5)?,
                })
            },
        )?;
        // Two copies of a gateway may have given one stamp to two objects.
        let alike = entries.chunk_by(|a, b| a.stamp == b.stamp);
        let present = alike
            .filter(|all| all.iter().all(|it| has.contains(&it.row)))
            .map(|all| all[0].stamp)
            .collect();
        let config = restic::config(db, vault)?.map(|config| config.row);
        Ok(Self { entries, has, config, present, sets: Sets::default(), lacks: BTreeMap::new() })
    }

    /// Whether the place has the config, and a key if there is any.
    pub fn can_be_opened(&self) -> bool {
        let mut keys =
            self.entries.iter().filter(|it| it.kind == Kind::Key && it.is_live).peekable();
        self.config.is_some_and(|config| self.has.contains(&config))
            && (keys.peek().is_none() || keys.any(|key| self.has.contains(&key.row)))
    }

    /// Whether it has all of one set of the snapshot with this stamp.
    pub fn is_whole(&mut self, db: &Connection, snapshot: Stamp) -> Result<bool> {
        let Some(record) = self.sets.read(db, snapshot)? else { return Ok(false) };
        Ok(record.sets().any(|set| self.has_all(set)))
    }

    fn has_all(&mut self, set: &Set) -> bool {
        let lacking = |stamps: &[Stamp]| stamps.iter().filter(|it| !self.present.has(**it)).count();
        let in_part =
            |part: &u64| *self.lacks.entry(*part).or_insert_with(|| lacking(self.sets.part(*part)));
        set.parts.iter().map(in_part).sum::<usize>() + lacking(&set.added) == lacking(&set.removed)
    }
}
