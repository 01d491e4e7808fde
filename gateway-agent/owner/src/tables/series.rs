//! Stripe ids: never one twice, and a gap wherever a stripe did not get out.
//!
//! Each run of the daemon numbers its stripes in a random series of its own, so that a copy of the
//! state folder cannot repeat an id. A note says where the series before it ended.

use anyhow::Result;
use porch_core::{ids::StripeId, limits};
use porch_host::{
    catalogue::{facts, sql::Sql},
    clock::Now,
};
use rusqlite::Connection;

use super::{LAST_STRIPE, notes, objects::Object, retired};

/// Starts the keys of the notes that name the last stripe of a series.
const LAST: &str = "last stripe 1/";
/// Starts those in which a catalogue of version 2 named a stripe that it never sent.
const UNSENT: &str = "unsent stripe 1/";

/// Begins this run's series, if that has not happened, and gives the last id in it.
pub fn begin(db: &Connection, now: Now) -> Result<StripeId> {
    match facts::get::<StripeId>(db, LAST_STRIPE)? {
        Some(last) if last.series() == now.series => return Ok(last),
        Some(last) if last.number() > 0 => {
            notes::set_value(db, now.stamp, format!("{LAST}{last}"), vec![1])?;
        }
        _ => {}
    }
    let start = StripeId::new(now.series, 0);
    facts::set(db, LAST_STRIPE, &start).map(|()| start)
}

/// Takes the id for the next stripe.
pub fn take_id(db: &Connection, now: Now) -> Result<StripeId> {
    let id = StripeId::new(now.series, begin(db, now)?.number() + 1);
    facts::set(db, LAST_STRIPE, &id).map(|()| id)
}

/// The stripe that a note with this key is about, if it is one of those.
pub fn named_by(key: &str) -> Option<StripeId> {
    key.strip_prefix(LAST).or(key.strip_prefix(UNSENT))?.parse().ok()
}

/// Adds a stand-in for each stripe whose number was skipped: it was made, but no holder has it.
pub fn mark_gaps(db: &Connection) -> Result<()> {
    let known: Vec<[u8; 16]> = db.column(
        "SELECT stripe FROM stripes WHERE twin_of IS NULL UNION ALL
         SELECT substr(subject, 2) FROM notes WHERE subject >= x'73' AND subject < x'74'",
        [],
    )?;
    let mut known: Vec<StripeId> = known.into_iter().map(StripeId).collect();
    for unsent in named(db, UNSENT)? {
        db.run("DELETE FROM stripes WHERE stripe = ? AND vault IS NULL", [unsent.0])?;
        known.push(unsent);
    }
    for last in named(db, LAST)? {
        if !known.contains(&last) && !retired::has(db, last)? {
            stand_in(db, last)?;
            known.push(last);
        }
    }
    let runs = retired::with(db, known)?;
    let before = [None].into_iter().chain(runs.iter().map(Some));
    let missing = runs.iter().zip(before).flat_map(|((stripe, _), before)| {
        let before = before.filter(|(before, _)| before.series() == stripe.series());
        let first = before.map_or(1, |(_, last)| last.saturating_add(1));
        (first..stripe.number()).map(move |number| StripeId::new(stripe.series(), number))
    });
    missing.take(limits::GAPS_MAX as usize).try_for_each(|id| stand_in(db, id))
}

/// Records that an object was lost before it was sealed. Skipping a stripe number for it lets
/// even a later recovery see that something is missing.
pub fn skip_for(db: &Connection, object: &Object, now: Now) -> Result<()> {
    db.run("UPDATE objects SET loose = 0, sealed = 1 WHERE id = ?", [object.row])?;
    stand_in(db, take_id(db, now)?)
}

fn named(db: &Connection, prefix: &str) -> Result<Vec<StripeId>> {
    let id = |(key, _): (String, Vec<u8>)| key.strip_prefix(prefix)?.parse().ok();
    Ok(notes::values(db, prefix)?.into_iter().filter_map(id).collect())
}

fn stand_in(db: &Connection, id: StripeId) -> Result<()> {
    db.run(
        "INSERT OR IGNORE INTO stripes (stripe, k, n, block_len, weight, cluster, oldest)
         VALUES (?, 1, 1, 0, 0, 0, 0)",
        [id.0],
    )
    .map(drop)
}
