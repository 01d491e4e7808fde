//! A checkpoint: the notes that still matter are written afresh, and all older ones go.
//!
//! In place of a note for each stripe that was retired and each object that was purged, it has the
//! runs of retired stripes. Holders drop the old notes only once the new ones would survive a fire.

use std::collections::BTreeSet;

use anyhow::Result;
use porch_core::{
    cbor,
    ids::{Kind, ObjectId, Stamp},
    keys::StripeKey,
    manifest::{Fact, Fate, Note},
};
use porch_host::{
    catalogue::{facts, sql::Sql},
    clock::Now,
};
use rusqlite::Connection;

use super::{
    leases, marks, notes, objects, retired, series,
    sets::{self, Sets},
    stripes::{self, Stripe},
    upload,
};

/// A fact: the bytes of the last one.
const BYTES: &str = "checkpoint bytes";
/// Start the keys of the notes that matter only while their snapshot exists.
const ON_SNAPSHOTS: [&str; 5] =
    [upload::PARTIAL, marks::HELD, marks::FORGOTTEN, marks::LABEL, marks::ORIGIN];
const RUNS_A_NOTE: usize = 2048;
/// SQL for the stripes that carry only notes.
const OF_NOTES: &str = "stripes INDEXED BY stripes_sparse WHERE (live_bytes + 64 * k < k * block_len OR live_bytes < 1048576)
    AND live_bytes = 0 AND vault IS NOT NULL";

/// Whether the notes since the last one outweigh it by `least` bytes, and all of them are out.
pub fn is_due(db: &Connection, least: u64) -> Result<bool> {
    let bytes = db.number(&format!("SELECT sum(weight) FROM {OF_NOTES}"), [])?;
    Ok(bytes > 2 * facts::get(db, BYTES)?.unwrap_or(0) + least && notes::exposure(db)?.1 == 0)
}

/// Makes one, and gives the stripes that it has retired.
pub fn make(db: &Connection, key: &StripeKey, now: Now) -> Result<Vec<Stripe>> {
    let (listed, in_use) = (listed_though_purged(db, key)?, keys_in_use(db)?);
    let (running_since, mut folded) = (leases::oldest(db, now.hour, true)?, Vec::new());
    for note in notes::all(db)? {
        let matters = match &note.fact {
            Fact::Retired { stripe } => {
                let is_still_here = !stripes::with_id(db, *stripe)?.is_empty();
                folded.extend((!is_still_here).then_some(*stripe));
                is_still_here
            }
            // These notes say that a vault was deleted, or that a password must not work.
            Fact::Object { object, .. } if matches!(object.kind, Kind::Config | Kind::Key) => true,
            Fact::Object { vault, object, .. } => {
                listed.contains(&(vault.clone(), *object))
                    || objects::find(db, vault, *object)?.is_some()
            }
            Fact::Value { key, .. } if ON_SNAPSHOTS.iter().any(|it| key.starts_with(it)) => {
                in_use.contains(key) || note.stamp > running_since
            }
            Fact::Value { key, .. } => match series::named_by(key) {
                Some(stripe) => !notes::is_retired(db, stripe)?,
                None if sets::is_about_one(key) || key.starts_with(retired::KEY) => {
                    in_use.contains(key)
                }
                None => true,
            },
        };
        if !matters {
            notes::forget(db, &note.fact)?;
        }
    }
    let runs = retired::with(db, folded)?;
    db.run("DELETE FROM retired", [])?;
    for (number, runs) in runs.chunks(RUNS_A_NOTE).enumerate() {
        let (key, value) =
            (format!("{}{:x}/{number}", retired::KEY, now.stamp.0), cbor::encode(&runs));
        retired::learn(db, &value)?;
        notes::set_value(db, now.stamp, key, value)?;
    }
    let old = db.rows(&format!("SELECT * FROM {OF_NOTES}"), [], Stripe::read)?;
    old.iter().try_for_each(|stripe| stripes::retire(db, stripe, now.stamp))?;
    let bytes = db.number("SELECT sum(length(fact) + 32) FROM notes WHERE stripe IS NULL", [])?;
    facts::set(db, BYTES, &bytes).map(|()| old)
}

/// The notes from `since` on that a copy needs. It has no stripes, and what it lists is not purged.
pub fn for_a_copy(db: &Connection, since: Stamp) -> Result<Vec<Note>> {
    let (mut all, in_use) = (notes::all(db)?, keys_in_use(db)?);
    all.retain(|note| {
        let matters = match &note.fact {
            Fact::Retired { .. } => false,
            Fact::Object { object, fate, .. } => {
                *fate != Fate::Purged || matches!(object.kind, Kind::Config | Kind::Key)
            }
            Fact::Value { key, .. } if sets::is_about_one(key) => in_use.contains(key),
            Fact::Value { key, .. } => {
                series::named_by(key).is_none() && !key.starts_with(retired::KEY)
            }
        };
        matters && note.stamp >= since
    });
    Ok(all)
}

/// The purged objects that a stripe still lists, and that a recovery must be told not to bring back.
/// Afterwards only such stripes are marked as holed.
pub(super) fn listed_though_purged(
    db: &Connection,
    key: &StripeKey,
) -> Result<BTreeSet<(String, ObjectId)>> {
    let mut listed = BTreeSet::new();
    for row in db.column("SELECT id FROM stripes WHERE holed", [])? {
        let (contents, mut is_holed) = (stripes::manifest(db, row)?.contents(key)?, false);
        for piece in contents.pieces {
            if objects::find(db, &contents.vault, piece.object)?.is_none() {
                is_holed = true;
                listed.insert((contents.vault.clone(), piece.object));
            }
        }
        db.run("UPDATE stripes SET holed = 0 WHERE id = ? AND NOT ?", (row, is_holed))?;
    }
    Ok(listed)
}

/// The keys of the notes on the snapshots that there are.
fn keys_in_use(db: &Connection) -> Result<BTreeSet<String>> {
    let (mut sets, mut keys, mut parts) = (Sets::default(), BTreeSet::new(), BTreeSet::new());
    for snapshot in objects::snapshots(db)? {
        keys.insert(sets::key(snapshot.stamp));
        keys.extend(ON_SNAPSHOTS.map(|prefix| format!("{prefix}{}", snapshot.id.name)));
        if let Some(record) = sets.read(db, snapshot.stamp)? {
            parts.extend(record.sets().flat_map(|set| set.parts.iter().copied()));
        }
    }
    keys.extend(parts.into_iter().map(sets::part_key));
    Ok(keys)
}
