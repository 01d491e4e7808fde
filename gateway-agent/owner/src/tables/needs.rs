//! What gives a snapshot its need set, and what changes that.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use anyhow::{Result, bail};
use porch_core::{
    ids::{Kind, ObjectId, Stamp},
    vaults::is_restics,
};
use porch_host::{catalogue::sql::Sql, clock::Now};
use porch_wire::{
    lan::{Replacement, Safety},
    refusal::{Reason, Refusal},
    stamps::Stamps,
};
use rusqlite::Connection;

use super::{
    gaps, leases,
    objects::{self, Kept, Object},
    review,
    sets::{GONE, Record, Set, Sets, UNKNOWN},
    standing::{Standings, Survey},
    trash,
};

/// As a moment after which nothing was removed.
const NEVER: Stamp = Stamp(i64::MAX as u64);
/// The earlier snapshots of a device whose sets a new one is compared with.
const NEIGHBOURS: usize = 16;

/// The packs and indexes of a vault, each with the stamp of its removal, and whether a live snapshot
/// may fall back on it.
struct Contents(Vec<(u64, u64, bool)>);

impl Contents {
    fn of(db: &Connection, vault: &str) -> Result<Self> {
        let sql = "SELECT stamp, iif(trashed IS NULL, ?, removed), trashed IS NULL OR kept > 1
            FROM objects WHERE vault = ? AND kind IN ('data', 'index') ORDER BY stamp";
        db.rows(sql, (NEVER.0, vault), |row| row.try_into()).map(Self)
    }

    /// Those that are live, or were removed from `since` on.
    fn in_view(&self, since: Stamp) -> Stamps {
        let shown = self.0.iter().filter(|(_, removed, _)| *removed >= since.min(NEVER).0);
        shown.map(|(stamp, ..)| Stamp(*stamp)).collect()
    }

    /// What a snapshot was whole with when the catalogue was upgraded.
    fn up_to(&self, horizon: u64, survey: &Survey) -> Stamps {
        let kept = self.0.iter().filter(|(stamp, _, is_kept)| *is_kept && *stamp <= horizon);
        let stamps = kept.map(|(stamp, ..)| Stamp(*stamp));
        stamps.filter(|it| survey.tally(&[*it]).safety().is_some()).collect()
    }
}

/// Refuses a set that names an object of another vault, which would keep that from being purged.
pub fn check_within(db: &Connection, vault: &str, needs: &Stamps) -> Result<()> {
    let others: Vec<u64> =
        db.column("SELECT stamp FROM objects WHERE vault < ?1 OR vault > ?1", [vault])?;
    // Two copies of a gateway may have given one stamp to two objects.
    for stamp in others.into_iter().filter(|it| needs.has(Stamp(*it))) {
        if !db.any("SELECT 1 FROM objects WHERE stamp = ? AND vault = ?", (stamp, vault))? {
            bail!(Refusal::new(Reason::Denied, "that names data of another vault"));
        }
    }
    Ok(())
}

/// Refuses a set of which something is lost or purged. What is in the trash comes back.
pub fn check(db: &Connection, needs: &Stamps, now: Now) -> Result<()> {
    if Survey::of(db)?.tally(needs).safety().is_none() {
        bail!(Refusal::new(Reason::Stale, "some data that this relied on is no longer there"));
    }
    let trashed = trash::contents(db)?.into_iter().filter(|object| needs.has(object.stamp));
    trashed.into_iter().try_for_each(|object| trash::revive(db, &object, now))
}

/// The set for a new snapshot whose client has named none.
pub fn assume(db: &Connection, vault: &str, lease: Option<Stamp>) -> Result<Stamps> {
    let all = Contents::of(db, vault)?.in_view(lease.unwrap_or(NEVER));
    let is_unsure = is_restics(vault) && may_index_a_gap(db, vault)?;
    Ok(if is_unsure { all.with(&[UNKNOWN]) } else { all })
}

/// restic relies on what its index lists, which may have been in a stripe that is missing. That ends
/// with a new index, and is ruled out by a whole snapshot that came after the old one.
fn may_index_a_gap(db: &Connection, vault: &str) -> Result<bool> {
    let suspect: Option<u64> = db.value(
        "SELECT max(stamp) FROM objects WHERE vault = ?1 AND kind = 'index' AND trashed IS NULL AND stamp < (
             SELECT max(coalesce(lost_stamp, ?2)) AS noticed FROM stripes INDEXED BY stripes_short
             WHERE placed < n AND vault IS NULL HAVING noticed > (SELECT rewritten FROM vaults WHERE name = ?1))",
        (vault, NEVER.0),
    )?;
    let Some(suspect) = suspect else { return Ok(false) };
    let mut later = objects::snapshots(db)?;
    later.retain(|it| it.vault == vault && it.stamp.0 > suspect);
    Ok(Standings::of(db, later)?.all.iter().all(|it| it.state.may_be_incomplete))
}

/// Gives a snapshot that has just been stored its set.
pub fn record(db: &Connection, snapshot: &Object, needs: &Stamps, now: Now) -> Result<()> {
    let neighbours: Vec<u64> = db.column(
        "SELECT stamp FROM objects WHERE vault = ? AND kind = 'snapshots' AND device IS ?
         ORDER BY stamp DESC LIMIT ?",
        (&snapshot.vault, snapshot.device.map(|key| key.0), NEIGHBOURS),
    )?;
    let mut sets = Sets::default();
    for neighbour in neighbours.into_iter().rev() {
        sets.read(db, Stamp(neighbour))?.iter().for_each(|it| sets.compare_with(&it.current));
    }
    let current = sets.make(db, needs, now.stamp)?;
    Record { since: now.stamp, current, former: None }.write(db, snapshot.stamp, now.stamp)?;
    review::ask_for(db)
}

/// Gives a set to each snapshot that came without one, from an earlier release or because its note
/// was lost, and completes those that waited for missing stripes. Call it with the gaps marked.
pub fn assume_for_strays(db: &Connection, now: Now) -> Result<()> {
    let has_gaps = gaps::are_any(db)?;
    let (mut survey, mut vaults) = (Survey::of(db)?, BTreeMap::new());
    for (snapshot, record) in survey.records(db, objects::snapshots(db)?)? {
        if let Some(Record { current, .. }) = &record
            && (has_gaps
                || survey.tally_set(current).absent == 0
                || !survey.sets.members(current).has(UNKNOWN))
        {
            continue;
        }
        let contents = match vaults.entry(snapshot.vault.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(vacant) => vacant.insert(Contents::of(db, &snapshot.vault)?),
        };
        let (needs, former) = match record {
            None => sets_of_stray(db, &mut survey, (contents, has_gaps), &snapshot, now)?,
            Some(record) => {
                let known =
                    survey.sets.members(&record.current).without(&[UNKNOWN].into_iter().collect());
                (known.with(&contents.in_view(NEVER)), record.former)
            }
        };
        let current = survey.sets.make(db, &needs, now.stamp)?;
        Record { since: now.stamp, current, former }.write(db, snapshot.stamp, now.stamp)?;
    }
    review::run(db, now)
}

/// All that a snapshot may need and, if that is not safe, what it was whole with before an upgrade.
fn sets_of_stray(
    db: &Connection,
    survey: &mut Survey,
    (contents, has_gaps): (&Contents, bool),
    snapshot: &Object,
    now: Now,
) -> Result<(Stamps, Option<Set>)> {
    let horizon: i64 =
        db.value("SELECT horizon FROM objects WHERE id = ?", [snapshot.row])?.unwrap_or(0);
    let since = match horizon {
        _ if snapshot.trashed => Stamp(0),
        1.. => NEVER,
        // A prune that did not know of it may have removed what it needs.
        _ => snapshot.stamp,
    };
    let mut needs = contents.in_view(since);
    for (is_marked, mark) in [(has_gaps, UNKNOWN), (snapshot.is_purged || horizon < 0, GONE)] {
        if is_marked {
            needs = needs.with(&[mark]);
        }
    }
    let is_safe = !has_gaps && survey.short.keys().all(|stamp| !needs.has(*stamp));
    if is_safe || horizon <= 0 || snapshot.trashed {
        return Ok((needs, None));
    }
    let former = contents.up_to(horizon.unsigned_abs(), survey);
    Ok((needs, Some(survey.sets.make(db, &former, now.stamp)?)))
}

/// Takes a device's word that a snapshot is whole with `needs`.
pub fn narrow(db: &Connection, snapshot: &Object, needs: &Stamps, now: Now) -> Result<()> {
    check_within(db, &snapshot.vault, needs)?;
    check(db, needs, now)?;
    let mut survey = Survey::of(db)?;
    let former = survey.sets.read(db, snapshot.stamp)?.map(|old| survey.better(&old).0.clone());
    let current = survey.sets.make(db, needs, now.stamp)?;
    Record { since: now.stamp, current, former }.write(db, snapshot.stamp, now.stamp)?;
    review::ask_for(db)
}

/// Gives the live snapshots of a vault the sets that `change` makes of their present ones, if it
/// makes any. Each keeps its better set until the new one is safe, less what is `dead`.
fn change_all(
    db: &Connection,
    survey: &mut Survey,
    (vault, dead): (&str, &Stamps),
    now: Now,
    change: impl Fn(&Object, &Record, Stamps) -> Option<Stamps>,
) -> Result<()> {
    let mut snapshots = objects::snapshots(db)?;
    snapshots.retain(|snapshot| snapshot.vault == vault && !snapshot.trashed);
    // Neighbours share a base.
    snapshots.sort_by_key(|snapshot| snapshot.device);
    for (snapshot, record) in survey.records(db, snapshots)? {
        let Some(record) = record else { continue };
        let Some(needs) = change(&snapshot, &record, survey.sets.members(&record.current)) else {
            continue;
        };
        let (better, _) = survey.better(&record);
        survey.sets.compare_with(better);
        let former = survey.sets.members(better).without(dead);
        let former = Some(survey.sets.make(db, &former, now.stamp)?);
        let current = survey.sets.make(db, &needs, now.stamp)?;
        Record { since: now.stamp, current, former }.write(db, snapshot.stamp, now.stamp)?;
    }
    Ok(())
}

/// Carries out a device's prune.
pub fn replace(db: &Connection, vault: &str, step: &Replacement, now: Now) -> Result<()> {
    check_within(db, vault, &step.by.with(&step.replaced).with(&step.dead))?;
    review::run_if_due(db, now)?;
    check(db, &step.by, now)?;
    let (replaced, by) = (objects::stamped(db, &step.replaced)?, objects::stamped(db, &step.by)?);
    let packs = |objects: &[Object]| -> Stamps {
        objects.iter().filter(|it| it.id.kind == Kind::Pack).map(|it| it.stamp).collect()
    };
    let (old_packs, new_indexes) = (packs(&replaced), step.by.without(&packs(&by)));
    let (removed, seen) = (step.replaced.with(&step.dead), BTreeSet::from_iter(&step.seen));
    let change = |snapshot: &Object, record: &Record, needs: Stamps| {
        let is_seen = seen.contains(&snapshot.id.name)
            && record.since < step.lease
            && !needs.has_any(&step.unread);
        let by = if needs.has_any(&old_packs) { &step.by } else { &new_indexes };
        (is_seen && needs.has_any(&removed)).then(|| needs.without(&removed).with(by))
    };
    change_all(db, &mut Survey::of(db)?, (vault, &step.dead), now, change)?;
    let mut removed = Vec::new();
    for object in replaced.into_iter().chain(objects::stamped(db, &step.dead)?) {
        let is_removable =
            object.vault == vault && !object.trashed && !leases::has_pack(db, &object)?;
        removed.extend(is_removable.then_some(object));
    }
    trash::remove(db, &removed, Kept::ByLive, now)?;
    // This brings back what the other snapshots need.
    review::run(db, now)
}

/// Replaces what clients have removed without saying more by all that is live. restic removes one
/// object at a time, so this is done for many at once.
pub fn replace_unexplained(db: &Connection, now: Now) -> Result<()> {
    let sql =
        "SELECT * FROM objects INDEXED BY objects_kept WHERE kept > 1 AND kept = 3 ORDER BY vault";
    let all = db.rows(sql, [], Object::read)?;
    if all.is_empty() {
        return Ok(());
    }
    review::run_if_due(db, now)?;
    let mut survey = Survey::of(db)?;
    for objects in all.chunk_by(|a, b| a.vault == b.vault) {
        let (vault, removed) =
            (&objects[0].vault, Stamps::from_iter(objects.iter().map(|it| it.stamp)));
        let is_lost =
            |it: &&Object| it.id.kind == Kind::Pack && survey.tally(&[it.stamp]).safety().is_none();
        let lost: Vec<_> = objects.iter().filter(is_lost).map(|it| it.stamp).collect();
        let live = Contents::of(db, vault)?.in_view(NEVER);
        change_all(db, &mut survey, (vault, &Stamps::default()), now, |_, _, needs| {
            // Nothing can have been copied out of a pack that is lost.
            let gone = if needs.has_any(&lost) { &[GONE][..] } else { &[] };
            needs.has_any(&removed).then(|| needs.without(&removed).with(&live).with(gone))
        })?;
    }
    db.run("UPDATE objects SET kept = 2 WHERE kept > 1 AND kept = 3", [])?;
    review::run(db, now)
}

/// Adds undeleted objects to the live snapshots' sets, since whoever removed them may have lied.
pub fn distrust_removal(db: &Connection, undeleted: &[Object], now: Now) -> Result<()> {
    let mut survey = Survey::of(db)?;
    for vault in objects::vaults(db)? {
        let is_out = |it: &&Object| {
            it.vault == vault
                && it.is_content()
                && survey.tally(&[it.stamp]).safety() == Some(Safety::Safe)
        };
        let back: Stamps = undeleted.iter().filter(is_out).map(|it| it.stamp).collect();
        let add = |_: &Object, _: &Record, needs: Stamps| {
            (!back.without(&needs).is_empty()).then(|| needs.with(&back))
        };
        change_all(db, &mut survey, (&vault, &Stamps::default()), now, add)?;
    }
    review::run(db, now)
}

/// Whether an object must wait for others that are in no stripe, and are not `sealed_with` it. So
/// whatever it relies on gets a lower stripe number, and after a fire its absence shows as a gap.
pub fn must_wait(db: &Connection, object: &Object, sealed_with: &Stamps) -> Result<bool> {
    let is_restics_index = object.id.kind == Kind::Index && is_restics(&object.vault);
    if object.id.kind != Kind::Snapshot && !is_restics_index {
        return Ok(false);
    }
    let unsealed: Vec<u64> = db.column(
        "SELECT stamp FROM objects INDEXED BY objects_unsealed WHERE NOT sealed AND trashed IS NULL
         AND vault = ? AND (kind = 'data' AND stamp < ? OR NOT ?)",
        (&object.vault, object.stamp.0, is_restics_index),
    )?;
    let unsealed = Stamps::from_iter(unsealed.into_iter().map(Stamp)).without(sealed_with);
    if is_restics_index || unsealed.is_empty() {
        return Ok(!unsealed.is_empty());
    }
    let (mut sets, config) = (Sets::default(), objects::find(db, &object.vault, ObjectId::CONFIG)?);
    let needs = sets.read(db, object.stamp)?.map(|record| sets.members(&record.current));
    Ok(needs.is_some_and(|needs| needs.has_any(&unsealed))
        || config.is_some_and(|it| unsealed.has(it.stamp)))
}
