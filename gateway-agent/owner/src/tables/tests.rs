//! What the queries promise together, on a catalogue in memory.

mod needs;

use porch_core::{
    cbor,
    ids::{Hash, HomeId, Kind, ObjectId, ObjectName, Stamp, StripeId},
    keys::SecretKey,
    manifest::{CheckedManifest, Contents, Fact, Fate, Manifest, Note, Piece},
    phrase::Phrase,
};
use porch_host::{
    catalogue::{self, sql::Sql},
    clock::Now,
    home::identity::Identity,
};
use porch_policy::code::Code;
use porch_wire::lan::Safety;
use rand::{SeedableRng, rngs::ChaCha8Rng, seq::SliceRandom};
use rusqlite::Connection;

use super::{
    blocks, doomed, import, objects, queues, review, safety, series, standing::Standings, stripes,
    trash,
};

const CODE: Code = Code { k: 2, n: 4 };
const NOW: Now = Now { stamp: Stamp(1000), hour: 0, unix: 0, series: 1 };

pub fn catalogue() -> Connection {
    let steps = [
        &[catalogue::VERSION_1, super::VERSION_1][..],
        &[super::VERSION_2],
        &[super::VERSION_3, super::VERSION_3_HOLDERS, super::VERSION_3_COPIES],
    ];
    catalogue::connect(":memory:".as_ref(), &steps).unwrap()
}

fn object(kind: Kind, name: u8) -> ObjectId {
    ObjectId { kind, name: ObjectName([name; 32]) }
}

/// A stripe whose objects are stamped with its number.
fn stripe(
    number: u64,
    objects: &[ObjectId],
    facts: &[Fact],
    replaces: &[u64],
) -> (CheckedManifest, Contents) {
    let stamp = Stamp(number);
    let piece = |object: &ObjectId| Piece {
        object: *object,
        object_len: 8,
        part: 0,
        at: 0,
        stamp,
        stored: 0,
        pinned: false,
        device: None,
    };
    let contents = Contents {
        pieces: objects.iter().map(piece).collect(),
        notes: facts.iter().map(|fact| Note { stamp, fact: fact.clone() }).collect(),
        replaces: replaces.iter().map(|number| StripeId::new(1, *number)).collect(),
        ..Contents::default()
    };
    let identity =
        Identity::certify(&Phrase::from_entropy([0; 16]), SecretKey::from_seed(&[0; 32]), 1, 0);
    let (stripe, hashes) = (StripeId::new(1, number), vec![Hash::default(); CODE.indices().into()]);
    let manifest = Manifest {
        stripe,
        k: CODE.k,
        n: CODE.n,
        block_len: 64,
        hashes,
        nonce: [0; 24],
        contents: Vec::new(),
    };
    (CheckedManifest::open(cbor::encode(&identity.attest(&manifest))).unwrap(), contents)
}

/// Imports a stripe with `placed` blocks, at the homes 0, 1 and so on.
fn add(db: &Connection, (manifest, contents): &(CheckedManifest, Contents), placed: u8) {
    let row = import::found(db, manifest, contents, NOW).unwrap();
    let stripe = stripes::get(db, row).unwrap().unwrap();
    (0..placed)
        .for_each(|at| blocks::record(db, &stripe, HomeId([at; 32]), at.into(), NOW).unwrap());
}

/// A whole stripe of one pack, to vary.
pub fn any_stripe() -> stripes::Stripe {
    let db = catalogue();
    add(&db, &stripe(1, &[object(Kind::Pack, 1)], &[], &[]), 4);
    stripes::get(&db, 1).unwrap().unwrap()
}

/// A pack, to vary.
pub fn any_object() -> objects::Object {
    let db = catalogue();
    add(&db, &stripe(1, &[object(Kind::Pack, 1)], &[], &[]), 4);
    objects::within(&db, 1).unwrap().remove(0).0
}

/// Retires the stripes that have proved unneeded.
fn collect(db: &Connection) {
    for old in queues::superseded(db).unwrap() {
        doomed::hand_over(db, old.row, 0).unwrap();
    }
    for empty in doomed::thin_out(db).unwrap() {
        stripes::retire(db, &empty, NOW.stamp).unwrap();
    }
}

/// Purges what need not wait out the trash, and tells how many objects.
fn purge(db: &Connection) -> usize {
    review::run(db, NOW).unwrap();
    let leased = super::leases::oldest(db, 0, true).unwrap();
    let due = trash::due(db, 0, leased, leased).unwrap();
    due.iter().for_each(|object| trash::decide(db, object, Fate::Purged, NOW).unwrap());
    if due.is_empty() { 0 } else { due.len() + purge(db) }
}

/// Of the live snapshots, oldest first; nothing for one that is incomplete.
fn states(db: &Connection) -> Vec<Option<Safety>> {
    let all = Standings::of_all(db).unwrap().all.into_iter();
    all.map(|it| (!it.state.may_be_incomplete).then_some(it.state.safety)).collect()
}

#[test]
fn manifests_merge_to_the_same_vault_in_any_order() {
    let [kept, purged, undeleted, trashed] = [1, 2, 3, 4].map(|name| object(Kind::Pack, name));
    let fate = |object, fate| Fact::Object { vault: String::new(), object, fate };
    let mut history = vec![
        stripe(1, &[kept, purged], &[], &[]),
        stripe(2, &[undeleted, trashed], &[], &[]),
        stripe(
            3,
            &[],
            &[purged, undeleted, trashed].map(|object| fate(object, Fate::Trashed)),
            &[],
        ),
        stripe(4, &[], &[fate(purged, Fate::Purged), fate(undeleted, Fate::Live)], &[]),
        stripe(5, &[kept], &[], &[1]),
        stripe(6, &[], &[Fact::Retired { stripe: StripeId::new(1, 1) }], &[]),
    ];
    for seed in 0..40 {
        history.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let db = catalogue();
        history.iter().chain(&history).for_each(|stripe| add(&db, stripe, 4));
        series::mark_gaps(&db).unwrap();
        purge(&db);
        collect(&db);
        let live: Vec<_> = objects::list(&db, "", (Kind::Pack, true), None)
            .unwrap()
            .iter()
            .map(|pack| (pack.name, pack.lost))
            .collect();
        assert_eq!(live, [(kept.name, false), (undeleted.name, false)], "seed {seed}");
        let counts = safety::count(&db).unwrap();
        let stripes = db.number("SELECT count(*) FROM stripes", []).unwrap();
        assert_eq!(
            (trash::summary(&db).unwrap().objects, stripes, counts.recoding, counts.lost),
            (1, 5, 0, 0),
            "seed {seed}"
        );
    }
}

#[test]
fn a_replacement_counts_only_once_it_is_safe() {
    let (db, objects) = (catalogue(), [object(Kind::Snapshot, 1)]);
    add(&db, &stripe(1, &objects, &[], &[]), 4);
    super::needs::assume_for_strays(&db, NOW).unwrap();
    let replacement = stripe(2, &objects, &[], &[1]);
    add(&db, &replacement, 3);
    assert_eq!(
        (states(&db), queues::superseded(&db).unwrap().len()),
        (vec![Some(Safety::Safe)], 0)
    );
    add(&db, &replacement, 4);
    let old = queues::superseded(&db).unwrap().remove(0);
    stripes::retire(&db, &old, NOW.stamp).unwrap();

    // Its blocks are ordered dropped only when the note that retires it is out.
    let drops = || blocks::drops_due(&db, HomeId([0; 32]), false).unwrap().len();
    assert_eq!(drops(), 0);
    let (manifest, mut contents) = stripe(3, &[], &[], &[]);
    contents.notes = super::notes::unpublished(&db).unwrap();
    add(&db, &(manifest.clone(), contents.clone()), 2);
    assert_eq!(drops(), 0);
    add(&db, &(manifest, contents), 3);
    assert_eq!(drops(), 1);
}

#[test]
fn the_most_endangered_stripes_are_repaired_first() {
    let db = catalogue();
    for (number, placed) in [(1, 3), (2, 4), (3, 2), (4, 1), (5, 3)] {
        add(&db, &stripe(number, &[object(Kind::Pack, number as u8)], &[], &[]), placed);
    }
    for (code, placed) in queues::shortfalls(&db).unwrap() {
        queues::queue_repair(&db, code, placed, code.n, "a test").unwrap();
    }
    let queue: Vec<u64> =
        queues::to_rebuild(&db, (0, 0)).unwrap().iter().map(|stripe| stripe.id.number()).collect();
    assert_eq!(queue, [3, 1, 5]);
}

#[test]
fn an_audit_draws_every_block_of_its_holder_and_no_other() {
    let db = catalogue();
    (1..=5).for_each(|number| add(&db, &stripe(number, &[], &[], &[]), 1 + number as u8 % 2));
    let mut drawn =
        blocks::sample(&db, HomeId([1; 32]), &mut ChaCha8Rng::seed_from_u64(0)).unwrap();
    drawn.sort_unstable();
    assert_eq!(drawn, [(1, 1), (3, 1), (5, 1)]);
}

#[test]
fn a_former_gateways_replacement_takes_over_only_once_it_proves_genuine() {
    for is_forged in [false, true] {
        let (db, pack) = (catalogue(), [object(Kind::Pack, 1)]);
        add(&db, &stripe(1, &pack, &[], &[]), 4);
        add(&db, &stripe(2, &pack, &[], &[1]), 4);
        db.execute("UPDATE stripes SET origin = 1", []).unwrap();
        let holding = || stripes::holding(&db, 1).unwrap();
        collect(&db);
        assert_eq!(holding(), [1, 2]);
        assert_eq!(doomed::to_check(&db).unwrap()[0].row, 2);

        let checked = doomed::checkable(&db, 2).unwrap().into_iter().map(|(object, ..)| object);
        doomed::note_checked(&db, 2, &checked.filter(|_| is_forged).collect::<Vec<_>>()).unwrap();
        collect(&db);
        assert_eq!(holding(), if is_forged { [1] } else { [2] });
    }
}

#[test]
fn what_describes_snapshots_leaves_first_and_redundancy_last() {
    let db = catalogue();
    // Blocks placed, whether pinned, and the turn; one that nothing needs stays.
    let waiting = [
        (2, true, Some(9)),
        (1, false, Some(9)),
        (0, false, Some(9)),
        (0, false, Some(1)),
        (0, true, Some(9)),
        (0, true, None),
    ];
    for (number, (placed, pinned, turn)) in (1..).zip(waiting) {
        add(&db, &stripe(number, &[object(Kind::Pack, number as u8)], &[], &[]), placed);
        let sql = "UPDATE stripes SET local = 1, goal = n, pinned = ?, first_turn = ? WHERE id = ?";
        db.execute(sql, (pinned, turn, number)).unwrap();
    }
    let order: Vec<_> = queues::to_send(&db, 0).unwrap().iter().map(|stripe| stripe.row).collect();
    assert_eq!(order, [5, 4, 2, 3, 1]);
}
