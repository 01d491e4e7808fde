//! The line for friends' room and for the uplink. An object takes the turn of the snapshot that needs
//! it and is nearest to safe.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use anyhow::Result;
use porch_core::ids::Stamp;
use porch_host::catalogue::sql::Sql;
use porch_wire::lan::Safety;
use rusqlite::Connection;

use super::{
    objects::{self, Object},
    sets::Record,
    standing::Survey,
    stripes, upload,
};

/// Lower ones go first. In each of these four classes they rise with the bytes that are lacking.
pub type Turn = u16;
/// For snapshots of backups that have finished.
pub const WHOLE: Range<Turn> = 0..PARTIAL;
const PARTIAL: Turn = 1024;
/// For what no snapshot has claimed yet. It is the column's default.
pub const UNCLAIMED: Turn = 2048;
/// For snapshots that would survive a fire by their former sets.
pub const REPLACING: Turn = 3072;

/// The turn of a whole snapshot that lacks so many bytes. It is coarse, so that it seldom changes.
pub fn for_bytes(lacking: u64) -> Turn {
    (((lacking.max(1) as f64).log2() * 16.0) as Turn).min(PARTIAL - 1)
}

/// Gives each object that has yet to become safe its turn, or none if no live snapshot needs it.
pub fn assign(db: &Connection, survey: &mut Survey, live: &[(Object, Record)]) -> Result<()> {
    if survey.short.is_empty() {
        return Ok(());
    }
    let partial = upload::partial(db)?;
    let (mut by_object, mut by_part, mut by_vault) =
        (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    for (snapshot, record) in live {
        let own = survey.tally(&[snapshot.stamp]).lacking;
        let lacking = own + survey.tally_set(&record.current).lacking;
        let former = record.former.as_ref().and_then(|set| survey.tally_set(set).safety());
        let class = match former {
            Some(Safety::Degraded | Safety::Safe) if own == 0 => REPLACING,
            _ if partial.contains(&snapshot.id.name) => PARTIAL,
            _ => WHOLE.start,
        };
        let turn = class + for_bytes(lacking.try_into().unwrap_or(0));
        lower(&mut by_vault, &snapshot.vault, turn);
        if lacking > 0 {
            record.current.parts.iter().for_each(|part| lower(&mut by_part, *part, turn));
            let named = record.current.added.iter().chain([&snapshot.stamp]);
            named.for_each(|stamp| lower(&mut by_object, *stamp, turn));
        }
    }
    let needed = survey.sets.union(live.iter().map(|(_, record)| &record.current));
    for (part, turn) in by_part {
        let waiting = survey
            .sets
            .part(part)
            .iter()
            .filter(|it| survey.short.contains_key(it) && needed.contains(it));
        waiting.for_each(|stamp| lower(&mut by_object, *stamp, turn));
    }
    let waiting = survey.short.iter().filter(|(_, tally)| tally.lacking > 0);
    let mut changed = BTreeSet::new();
    for object in objects::stamped(db, &waiting.map(|(stamp, _)| *stamp).collect::<Vec<Stamp>>())? {
        let turn = match by_object.get(&object.stamp) {
            None if !object.is_content() => {
                by_vault.get(&object.vault).copied().or(Some(UNCLAIMED))
            }
            None => (!object.is_needed).then_some(UNCLAIMED),
            turn => turn.copied(),
        };
        if turn != object.turn {
            db.run("UPDATE objects SET turn = ? WHERE id = ?", (turn, object.row))?;
            changed.extend(stripes::holding(db, object.row)?);
        }
    }
    changed.into_iter().try_for_each(|stripe| stripes::recount(db, stripe))
}

fn lower<K: Ord>(turns: &mut BTreeMap<K, Turn>, key: K, turn: Turn) {
    turns.entry(key).and_modify(|known| *known = turn.min(*known)).or_insert(turn);
}

/// The objects of one turn that wait for a stripe.
#[derive(Debug, Clone, Copy)]
pub struct Waiting {
    pub turn: Turn,
    pub bytes: u64,
    pub longest: u64,
    pub has_snapshot: bool,
}

/// Each turn that has any, in order.
pub fn waiting(db: &Connection) -> Result<Vec<Waiting>> {
    db.rows(
        "SELECT turn, sum(len), max(len), max(kind = 'snapshots') FROM objects INDEXED BY objects_waiting
         WHERE NOT sealed AND trashed IS NULL AND turn IS NOT NULL GROUP BY turn",
        [],
        |row| Ok(Waiting { turn: row.get(0)?, bytes: row.get(1)?, longest: row.get(2)?, has_snapshot: row.get(3)? }),
    )
}
