//! Working out what follows from the need sets: what is listed, what the trash must keep, and what
//! leaves first.

use anyhow::Result;
use porch_core::{cbor, ids::Stamp, manifest::Fate};
use porch_host::{
    catalogue::{facts, sql::Sql},
    clock::Now,
};
use porch_wire::{lan::Safety, stamps::Stamps};
use rusqlite::Connection;

use super::{
    REVIEW_DUE,
    objects::{self, Kept, Object},
    sets::{GONE, Record},
    standing::Survey,
    trash, turns,
};

/// A fact: whether some set will change by itself as blocks come and go.
const UNSETTLED: &str = "needs unsettled";
/// A fact: whether some live snapshot has no set.
const STRAYS: &str = "snapshots without needs";

/// Has one made before anything is sealed or purged.
pub fn ask_for(db: &Connection) -> Result<()> {
    facts::set(db, REVIEW_DUE, &true)
}

/// Whether one was asked for.
pub fn is_due(db: &Connection) -> Result<bool> {
    Ok(facts::get(db, REVIEW_DUE)?.unwrap_or(false))
}

/// Whether one is worth making when stripes have become safe, or have come back.
pub fn is_unsettled(db: &Connection) -> Result<bool> {
    Ok(facts::get(db, UNSETTLED)?.unwrap_or(false))
}

/// Whether the last one met a snapshot of which it is not known what it needs.
pub fn has_strays(db: &Connection) -> Result<bool> {
    Ok(facts::get(db, STRAYS)?.unwrap_or(false))
}

/// Makes one, if that was asked for.
pub fn run_if_due(db: &Connection, now: Now) -> Result<()> {
    if is_due(db)? { run(db, now) } else { Ok(()) }
}

/// Makes one.
pub fn run(db: &Connection, now: Now) -> Result<()> {
    let mut survey = Survey::of(db)?;
    let all = survey.records(db, objects::snapshots(db)?)?;
    let has_strays = all.iter().any(|(it, record)| !it.trashed && record.is_none());
    let mut all: Vec<_> = all.into_iter().filter_map(|(it, record)| Some((it, record?))).collect();
    let mut is_unsettled = drop_second_copies(db, &mut survey, &mut all, now)?;
    for (snapshot, record) in
        all.iter_mut().filter(|(it, record)| !it.trashed && record.former.is_some())
    {
        settle(db, &mut survey, record, now)?;
        record.write(db, snapshot.stamp, now.stamp)?;
        is_unsettled |= record.former.is_some();
    }
    keep_what_is_needed(db, &survey, &all, now)?;
    all.retain(|(snapshot, _)| !snapshot.trashed);
    turns::assign(db, &mut survey, &all)?;
    for (fact, value) in [(UNSETTLED, is_unsettled), (STRAYS, has_strays), (REVIEW_DUE, false)] {
        if facts::get(db, fact)? != Some(value) {
            facts::set(db, fact, &value)?;
        }
    }
    Ok(())
}

/// Ends a snapshot's former set once the current one is safe, and goes back to it if that is lost.
fn settle(db: &Connection, survey: &mut Survey, record: &mut Record, now: Now) -> Result<()> {
    let Some(former) = record.former.clone() else { return Ok(()) };
    let tally = survey.tally_set(&record.current);
    if tally.safety().is_none() {
        let old = survey.sets.members(&former);
        let new = survey.sets.members(&record.current).without(&old.with(&[GONE]));
        let (left, lost): (Vec<Stamp>, Vec<_>) =
            new.iter().partition(|it| survey.tally(&[**it]).safety().is_some());
        if !lost.is_empty() {
            // With holes in both, the two together may still have every blob.
            let current = match survey.tally_set(&former).safety() {
                Some(_) => former,
                None => survey.sets.make(db, &old.with(&left), now.stamp)?,
            };
            *record = Record { since: now.stamp, current, former: None };
            return Ok(());
        }
    }
    // A home that has never had a friend has nothing at theirs to fall back on.
    if tally.lacking == 0 || tally.safety().is_some() && !db.any("SELECT 1 FROM stripes", [])? {
        record.former = None;
    }
    Ok(())
}

/// Gives up the packs that only stand in for lost ones which have come back. Tells whether others wait.
fn drop_second_copies(
    db: &Connection,
    survey: &mut Survey,
    all: &mut [(Object, Record)],
    now: Now,
) -> Result<bool> {
    let seconds: Vec<(Object, Vec<u8>)> = db.rows(
        "SELECT * FROM objects INDEXED BY objects_second WHERE originals IS NOT NULL",
        [],
        |row| Ok((Object::read(row)?, row.get("originals")?)),
    )?;
    let (mut spares, mut back, mut is_any_waiting) = (Vec::new(), Vec::new(), false);
    for (second, originals) in seconds {
        let originals: Stamps = cbor::decode(&originals)?;
        let live = objects::stamped(db, &originals)?.iter().filter(|it| !it.trashed).count();
        if live == originals.len() && !second.trashed {
            let least = survey.tally(&[second.stamp]).safety().max(Some(Safety::Degraded));
            // The snapshot of the backup that stored it must be among those that change.
            if survey.tally(&originals).safety() < least || !second.is_needed {
                is_any_waiting = true;
                continue;
            }
            back.push((second.stamp, originals));
            spares.push(second.clone());
        }
        db.run("UPDATE objects SET originals = NULL WHERE id = ?", [second.row])?;
    }
    if spares.is_empty() {
        return Ok(is_any_waiting);
    }
    let gone: Stamps = spares.iter().map(|it| it.stamp).collect();
    for (snapshot, record) in all {
        let needs = survey.sets.members(&record.current);
        let originals = back.iter().filter(|(second, _)| needs.has(*second));
        let originals: Vec<Stamp> =
            originals.flat_map(|(_, originals)| originals.iter().copied()).collect();
        if !originals.is_empty() {
            survey.sets.compare_with(&record.current);
            record.current =
                survey.sets.make(db, &needs.without(&gone).with(&originals), now.stamp)?;
            record.since = now.stamp;
            record.write(db, snapshot.stamp, now.stamp)?;
        }
    }
    trash::remove(db, &spares, Kept::ByLive, now)?;
    spares.iter().try_for_each(|spare| trash::hurry(db, spare)).map(|()| is_any_waiting)
}

/// Brings back what a live snapshot's current set has, and marks what the other sets keep in the
/// trash. A recovery hears of a removal only once no live snapshot can fall back on the object.
fn keep_what_is_needed(
    db: &Connection,
    survey: &Survey,
    all: &[(Object, Record)],
    now: Now,
) -> Result<()> {
    let records =
        |trashed: bool| all.iter().filter(move |it| it.0.trashed == trashed).map(|it| &it.1);
    let current = survey.sets.union(records(false).map(|record| &record.current));
    let former = survey.sets.union(records(false).flat_map(|record| &record.former));
    let forgotten = survey.sets.union(records(true).flat_map(Record::sets));
    let new: Vec<(i64, u64)> = db.rows(
        "SELECT id, stamp FROM objects INDEXED BY objects_new WHERE NOT needed",
        [],
        |row| row.try_into(),
    )?;
    for (row, stamp) in new {
        if [&current, &former, &forgotten].iter().any(|set| set.contains(&Stamp(stamp))) {
            db.run("UPDATE objects SET needed = 1 WHERE id = ?", [row])?;
        }
    }
    for object in trash::contents(db)?.iter().filter(|object| object.kept != Kept::Unexplained) {
        if current.contains(&object.stamp) {
            trash::revive(db, object, now)?;
            continue;
        }
        let kept = match object.stamp {
            stamp if former.contains(&stamp) => Kept::ByLive,
            stamp if forgotten.contains(&stamp) => Kept::ByForgotten,
            _ => Kept::No,
        };
        if kept != object.kept {
            if object.kept == Kept::ByLive {
                trash::write_note(db, object, Fate::Trashed, now)?;
            }
            db.run("UPDATE objects SET kept = ? WHERE id = ?", (kept as u8, object.row))?;
        }
    }
    Ok(())
}
