//! What follows from need sets and checkpoints. Each object has a stripe to itself, and is known by
//! one number: its name, its stamp and its stripe's.

use porch_core::ids::PublicKey;
use porch_host::catalogue::sql::Sql;
use porch_wire::{
    lan::{Replacement, Safety::*, Task},
    stamps::Stamps,
};

use super::*;
use crate::tables::{
    gaps, leases, needs, notes,
    objects::{Kept, Object},
    retired,
    sets::Sets,
};

fn set(numbers: &[u8]) -> Stamps {
    numbers.iter().map(|number| Stamp((*number).into())).collect()
}

fn at(stamp: u64) -> Now {
    Now { stamp: Stamp(stamp), ..NOW }
}

fn get(db: &Connection, number: u8) -> Object {
    objects::stamped(db, &set(&[number])).unwrap().remove(0)
}

/// Stores an object, or places more blocks of it. It stays on the gateway until it has all four.
fn store(db: &Connection, kind: Kind, number: u8, placed: u8) {
    add(db, &stripe(number.into(), &[object(kind, number)], &[], &[]), placed);
    let id = StripeId::new(1, number.into());
    db.run("UPDATE stripes SET local = ?, goal = n WHERE stripe = ?", (placed < 4, id.0)).unwrap();
}

fn snapshot(db: &Connection, number: u8, needs: &[u8]) {
    store(db, Kind::Snapshot, number, 4);
    needs::check(db, &set(needs), at(number.into())).unwrap();
    needs::record(db, &get(db, number), &set(needs), at(number.into())).unwrap();
    review::run(db, at(number.into())).unwrap();
}

/// A safe snapshot 20 of the pack 10 and the index 11, which a prune has replaced by 30 and 31. Those
/// have not left.
fn pruned(seen: &[u8]) -> Connection {
    let db = catalogue();
    store(&db, Kind::Pack, 10, 4);
    store(&db, Kind::Index, 11, 4);
    snapshot(&db, 20, &[10, 11]);
    store(&db, Kind::Pack, 30, 0);
    store(&db, Kind::Index, 31, 0);
    let seen = seen.iter().map(|number| ObjectName([*number; 32])).collect();
    let (replaced, by) = (set(&[10, 11]), set(&[30, 31]));
    let step = Replacement { lease: Stamp(25), seen, replaced, by, ..Replacement::default() };
    needs::replace(&db, "", &step, at(40)).unwrap();
    db
}

fn let_out(db: &Connection) {
    store(db, Kind::Pack, 30, 4);
    store(db, Kind::Index, 31, 4);
}

fn empty_trash(db: &Connection) -> usize {
    trash::empty(db).unwrap();
    purge(db)
}

#[test]
fn a_snapshot_is_as_safe_as_the_worst_that_it_needs() {
    let db = catalogue();
    for (number, placed) in [(10, 0), (11, 3), (12, 4), (13, 4)] {
        store(&db, Kind::Pack, number, placed);
    }
    for (number, needs) in [(20, [10, 12]), (21, [11, 12]), (22, [12, 12]), (23, [12, 13])] {
        snapshot(&db, number, &needs);
    }
    assert_eq!(states(&db), [Some(OnGateway), Some(Degraded), Some(Safe), Some(Safe)]);
    assert_eq!(Standings::of_all(&db).unwrap().least_margin(&db).unwrap(), Some(1));

    db.run("DELETE FROM blocks WHERE stripe = 4", []).unwrap();
    assert_eq!(states(&db)[2..], [Some(Safe), None]);
    assert_eq!(gaps::that_matter(&db).unwrap().0, 1);
    assert!(
        needs::check(&db, &set(&[13]), NOW).is_err()
            && needs::check(&db, &set(&[99]), NOW).is_err()
    );

    needs::narrow(&db, &get(&db, 23), &set(&[12]), NOW).unwrap();
    assert_eq!((states(&db)[3], gaps::that_matter(&db).unwrap().0), (Some(Safe), 0));
}

#[test]
fn what_a_prune_replaces_stays_and_counts_until_its_replacement_is_safe() {
    let db = pruned(&[20]);
    let fate = || notes::fate(&db, "", object(Kind::Pack, 10)).unwrap().0;
    assert_eq!((states(&db), empty_trash(&db), fate()), (vec![Some(Safe)], 0, Fate::Live));
    let_out(&db);
    assert_eq!((purge(&db), states(&db), fate()), (2, vec![Some(Safe)], Fate::Purged));
}

#[test]
fn a_prune_whose_new_packs_are_lost_is_undone() {
    let db = pruned(&[20]);
    db.run("UPDATE stripes SET local = 0", []).unwrap();
    assert_eq!((empty_trash(&db), get(&db, 10).trashed, states(&db)), (0, false, vec![Some(Safe)]));
}

#[test]
fn a_snapshot_that_a_prune_did_not_see_keeps_what_it_needs() {
    let db = pruned(&[]);
    let_out(&db);
    assert_eq!((empty_trash(&db), get(&db, 10).trashed, get(&db, 11).trashed), (0, false, false));

    // One that comes after the prune brings it back.
    let db = pruned(&[20]);
    snapshot(&db, 50, &[10, 11]);
    let_out(&db);
    assert_eq!((empty_trash(&db), get(&db, 10).trashed), (0, false));
}

#[test]
fn a_snapshot_in_the_trash_and_a_lease_keep_what_they_need() {
    let db = catalogue();
    store(&db, Kind::Pack, 10, 4);
    snapshot(&db, 20, &[10]);
    let lease = leases::take(&db, PublicKey::default(), Task::Mount, at(25)).unwrap();
    trash::remove(&db, &[get(&db, 20), get(&db, 10)], Kept::ByLive, at(30)).unwrap();
    trash::hurry(&db, &get(&db, 10)).unwrap();
    review::run(&db, NOW).unwrap();
    assert!(trash::due(&db, 0, Stamp(99), Stamp(99)).unwrap().is_empty());
    assert_eq!(empty_trash(&db), 0);
    leases::end(&db, PublicKey::default(), lease).unwrap();
    assert_eq!(purge(&db), 2);
}

#[test]
fn what_restic_removes_is_replaced_by_all_that_is_live() {
    let db = catalogue();
    store(&db, Kind::Pack, 10, 4);
    snapshot(&db, 20, &[10]);
    store(&db, Kind::Pack, 30, 0);
    trash::remove(&db, &[get(&db, 10)], Kept::Unexplained, at(40)).unwrap();
    assert_eq!(empty_trash(&db), 0);
    needs::replace_unexplained(&db, NOW).unwrap();
    assert_eq!((purge(&db), states(&db)), (0, vec![Some(Safe)]));
    store(&db, Kind::Pack, 30, 4);
    assert_eq!(purge(&db), 1);
}

#[test]
fn the_snapshot_that_lacks_least_goes_first_and_a_forgotten_one_not_at_all() {
    let db = catalogue();
    (10..15).for_each(|number| store(&db, Kind::Pack, number, 0));
    snapshot(&db, 20, &[10, 11, 12, 13]);
    snapshot(&db, 21, &[13, 14]);
    let order =
        || queues::to_send(&db, 0).unwrap().iter().map(|it| it.id.number()).collect::<Vec<_>>();
    assert_eq!(order(), [13, 14, 10, 11, 12]);
    trash::remove(&db, &[get(&db, 20)], Kept::No, NOW).unwrap();
    review::run(&db, NOW).unwrap();
    assert_eq!(order(), [13, 14]);
}

#[test]
fn a_second_copy_goes_when_its_original_comes_back() {
    let db = catalogue();
    store(&db, Kind::Pack, 10, 0);
    db.run("UPDATE stripes SET local = 0", []).unwrap();
    store(&db, Kind::Pack, 30, 0);
    objects::note_arrival(&db, get(&db, 30).row, None, Some(&set(&[10]))).unwrap();
    snapshot(&db, 40, &[30]);
    assert_eq!((purge(&db), states(&db)), (0, vec![Some(OnGateway)]));
    store(&db, Kind::Pack, 10, 4);
    assert_eq!((purge(&db), states(&db)), (1, vec![Some(Safe)]));
}

#[test]
fn an_hourly_set_of_300_gb_costs_a_few_hundred_bytes() {
    let (db, mut sets) = (catalogue(), Sets::default());
    let stamp =
        |number: u64| Stamp((1 << 48) + 1_800_000_000_000 + number * 4000 + number * number % 997);
    let written = || db.number("SELECT sum(length(fact)) FROM notes", []).unwrap();
    let mut members: Stamps = (0..28_000).map(stamp).collect();
    sets.make(&db, &members, NOW.stamp).unwrap();
    let (first, mut inline) = (written(), 0);
    for hour in 0..200 {
        // Two packs and an index come, and those of the hour before last go.
        let three =
            |hour: u64| (0..3).map(|at| stamp(28_000 + 900 * hour + at)).collect::<Stamps>();
        members = members
            .with(&three(hour + 2))
            .without(&three(hour))
            .with(&[stamp(28_500 + 900 * hour)]);
        let set = sets.make(&db, &members, NOW.stamp).unwrap();
        assert_eq!(sets.members(&set), members);
        inline += cbor::encode(&set).len() as u64;
    }
    let each = (written() - first + inline) / 200;
    assert!(each < 700, "{each} bytes");
}

#[test]
fn what_a_checkpoint_leaves_out_lands_in_the_trash_unless_it_has_moved() {
    let [purged, moved, kept] = [1, 2, 3].map(|name| object(Kind::Pack, name));
    let checkpoint = |name: &str, first: u64, last: u64| Fact::Value {
        key: format!("{}{name}", retired::KEY),
        value: cbor::encode(&[(StripeId::new(1, first), last)]),
    };
    // Two copies of the gateway have each made one, and no holder has stripes 2 and 5 any more.
    let mut history = [
        stripe(1, &[purged, moved], &[], &[]),
        stripe(3, &[kept], &[], &[]),
        stripe(4, &[moved], &[], &[]),
        stripe(6, &[], &[checkpoint("a", 1, 2)], &[]),
        stripe(7, &[], &[checkpoint("b", 5, 5)], &[]),
    ];
    for seed in 0..40 {
        history.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let db = catalogue();
        history.iter().for_each(|stripe| add(&db, stripe, 4));
        series::mark_gaps(&db).unwrap();
        assert_eq!(purge(&db), 0);
        let names = |is_live| {
            objects::list(&db, "", (Kind::Pack, is_live), None)
                .unwrap()
                .iter()
                .map(|it| it.name)
                .collect::<Vec<_>>()
        };
        assert_eq!(
            (names(true), names(false)),
            (vec![moved.name, kept.name], vec![purged.name]),
            "seed {seed}"
        );
        assert!(!db.any("SELECT 1 FROM stripes WHERE vault IS NULL", []).unwrap(), "seed {seed}");
    }
}
