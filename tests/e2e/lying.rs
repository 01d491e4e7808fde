//! Members that lie, as holders and as askers.

use std::sync::atomic::Ordering::SeqCst;

use porch_core::{
    cbor,
    ids::{Hash, HomeId, Stamp, StripeId},
    manifest::Manifest,
};
use porch_wire::{
    circle::{Block, DropOrder, RepairOrder, Reply, Request},
    frame,
    refusal::Reason,
};
use serde_json::Value;

use crate::support::{
    Home, World,
    files::{self, MIB},
    liar::{Liar, Lie},
    wait_until,
};

/// A circle whose first friend is a liar that everyone believes to be online.
fn circle_with(world: &World, friends: usize, lie: Lie) -> (Home, Vec<Home>, Liar) {
    let (oak, mut friends) = world.circle(friends);
    let liar = Liar::replace(&mut friends.remove(0), lie);
    liar.greet(&oak);
    (oak, friends, liar)
}

fn bad_blocks(status: &Value) -> u64 {
    Home::named(&status["homes"], "elm1")["bad_blocks"].as_u64().unwrap()
}

fn id(home: &Home) -> HomeId {
    home.status()["home"].as_str().unwrap().parse().unwrap()
}

#[track_caller]
fn assert_refused(reply: Reply, reason: Reason) {
    assert!(matches!(&reply, Reply::Refused(refusal) if refusal.reason == reason), "{reply:?}");
}

/// Stores a block of the liar's own, as a 1-of-1 stripe whose manifest promises `promised`.
fn put(liar: &Liar, holder: &Home, number: u64, promised: &[u8], sent: &[u8]) -> Reply {
    let (stripe, block_len, hashes) =
        (StripeId::new(1, number), promised.len() as u32, vec![Hash::of(promised); 9]);
    let manifest =
        Manifest { stripe, k: 1, n: 1, block_len, hashes, nonce: [0; 24], contents: Vec::new() };
    let request =
        Request::Put { manifest: cbor::encode(&liar.identity.attest(&manifest)).into(), index: 0 };
    liar.send(holder, &[&frame::encode(&request), sent])
}

#[test]
fn a_holder_that_acknowledges_and_discards_is_found_and_stops_counting() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "2")]);
    let (oak, mut friends, liar) = circle_with(&world, 2, Lie::Discards);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    let acknowledged = liar.lies();
    oak.set("timing.hour", "50ms");
    oak.wait("every block to be found out", |status| bad_blocks(status) == u64::from(acknowledged));

    // It is asked again, there being nobody else, but its word no longer counts. Nor does its inventory.
    wait_until("another try", || liar.lies() > acknowledged);
    oak.set("timing.hour", "1h");
    let _ash = world.friend_of(&oak, "ash");
    oak.wait_whole();
    assert_eq!(oak.friend("elm1")["last_audit"]["passed"], false);
    friends[0].stop();
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn wrong_bytes_name_their_holder_and_never_reach_a_restore() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "3")]);
    let (oak, mut friends, liar) = circle_with(&world, 3, Lie::SendsRubbish);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    friends[0].stop();
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    oak.wait("the blame", |status| bad_blocks(status) == 1);
    assert!(liar.lies() > 0 && !landed.join("film.raw").exists());
    friends[0].start();
    restore.finish().ok();
    files::assert_same(&photos, &landed);
}

#[test]
fn a_helper_that_sends_rubbish_is_found_and_worked_around() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "5")]);
    let (oak, mut friends, liar) = circle_with(&world, 5, Lie::SendsRubbish);
    let laptop = world.device(&oak, "laptop");
    let albums = [1, 2, 3].map(|_| files::photos(world.path("photos"), MIB));
    let snapshots = albums.each_ref().map(|album| laptop.backup_safely(album));
    oak.wait_drained();
    let ash = world.friend_of(&oak, "ash");
    ash.wait_online(6);
    oak.run(&["remove", "elm2"]).ok();
    let status = oak.wait("the blame", |status| bad_blocks(status) > 0);
    assert!(liar.lies() > 0);
    let is_blameless = |home: &Value| home["name"] == "elm1" || home["bad_blocks"] == 0;
    assert!(status["homes"].as_array().unwrap().iter().all(is_blameless));
    oak.wait_whole();
    oak.wait("the buffer to empty", |status| status["buffer"]["used"]["restores"] == 0);
    friends[..3].iter_mut().for_each(Home::stop);
    snapshots
        .iter()
        .zip(&albums)
        .for_each(|(snapshot, album)| laptop.assert_restores(snapshot, album));
}

#[test]
fn a_member_that_stalls_holds_nobody_up() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "3")]);
    let (oak, friends, liar) = circle_with(&world, 3, Lie::Stalls);
    (0..40).for_each(|_| liar.stall(&friends[0]));
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    // Holders that were never timed are asked first, so its turn comes within two restores.
    for _ in 0..2 {
        files::noise(&photos.join(world.path("new").file_name().unwrap()), MIB);
        let snapshot = laptop.backup_safely(&photos);
        oak.wait_drained();
        laptop.assert_restores(&snapshot, &photos);
    }
    assert!(liar.lies() > 0);
}

#[test]
fn replayed_manifests_bring_nothing_back() {
    let world = World::new();
    let (mut oak, friends, liar) = circle_with(&world, 2, Lie::Stalls);
    let laptop = world.device(&oak, "laptop");
    let deleted = laptop.backup_safely(&files::photos(world.path("photos"), MIB));
    laptop.run(&["forget", &deleted, "--prune"]).ok();
    oak.set("timing.hour", "2ms");
    oak.wait("the purge", |status| {
        status["trash"]["objects"] == 0 && status["stripes"]["bytes"].as_u64() < Some(MIB)
    });
    oak.wait_whole();
    oak.stop();
    assert!(
        liar.shared
            .blocks
            .lock()
            .unwrap()
            .values()
            .any(|(manifest, _)| u64::from(manifest.block_len) > MIB)
    );

    liar.shared.holdings.fetch_add(1, SeqCst);
    let mut new = world.vacant("oak");
    new.recover(&oak.phrase, &friends[0]).ok();
    new.start();
    let status = new.wait("both inventories", |status| {
        !status["waiting"].to_string().contains("not heard") && status["verdict"] != "recovering"
    });
    assert_eq!(
        (&status["backups"], &status["trash"]["objects"]),
        (&Value::Array(Vec::new()), &0.into())
    );
    assert!(status["stripes"]["bytes"].as_u64() < Some(MIB) && status["stripes"]["lost"] == 0);
}

#[test]
fn a_member_gets_only_its_own_blocks_and_only_its_quota() {
    let world = World::new();
    let (oak, friends, liar) = circle_with(&world, 2, Lie::Stalls);
    let (holder, owner) = (&friends[0], id(&oak));
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), 1000));
    let before = files::hashes(&holder.state.join("storage/blocks"));
    let (theirs, manifest) = liar
        .shared
        .blocks
        .lock()
        .unwrap()
        .first_key_value()
        .map(|(block, kept)| (*block, kept.0.clone()))
        .unwrap();
    let theirs: Vec<Block> =
        (0..manifest.hashes.len() as u16).map(|index| Block { index, ..theirs }).collect();

    for block in &theirs {
        assert_refused(
            liar.ask(holder, &Request::Get { block: *block, urgent: false }),
            Reason::NotFound,
        );
    }
    assert_eq!(
        liar.ask(holder, &Request::Inventory { after: None, heeds_silence: false }),
        Reply::Holdings(Vec::new())
    );
    assert_eq!(
        liar.ask(holder, &Request::Manifests { stripes: vec![manifest.stripe] }),
        Reply::Done
    );
    assert_refused(
        liar.ask(holder, &Request::Put { manifest: manifest.as_bytes().to_vec().into(), index: 5 }),
        Reason::Denied,
    );
    for (stamp, block) in (1..).zip(&theirs) {
        let (newcomer, helpers) = (liar.identity.home(), vec![(id(holder), block.index)]);
        let order = RepairOrder {
            stamp: Stamp(stamp),
            newcomer,
            targets: vec![*block],
            helpers,
            copy: true,
            urgent: false,
        };
        let request = Request::Mix { order: liar.identity.attest(&order) };
        assert_refused(liar.ask(holder, &request), Reason::NotFound);
        assert_refused(liar.ask(holder, &request), Reason::Stale);
    }
    let drop = |holder: HomeId| Request::Drop {
        order: liar.identity.attest(&DropOrder {
            stamp: Stamp(100),
            holder,
            blocks: theirs.clone(),
        }),
    };
    assert_refused(liar.ask(holder, &drop(owner)), Reason::Denied);
    assert_eq!(
        liar.ask(holder, &drop(id(holder))),
        Reply::Done,
        "it names only blocks of its own, of which there are none"
    );
    assert_refused(liar.ask(holder, &drop(id(holder))), Reason::Stale);
    holder.set("timing.hour", "2ms");
    holder.wait_hours(200);
    assert_eq!(files::hashes(&holder.state.join("storage/blocks")), before);

    holder.run(&["quota", "elm1", "1MiB"]).ok();
    let (block, other) = (vec![1; 600 << 10], vec![2; 600 << 10]);
    assert_refused(put(&liar, holder, 1, &block, &other), Reason::Damaged);
    assert_eq!(put(&liar, holder, 1, &block, &block), Reply::Done);
    assert_refused(put(&liar, holder, 1, &other, &other), Reason::Denied);
    assert_refused(put(&liar, holder, 2, &other, &other), Reason::Full);
    assert_refused(liar.send(holder, &[&[0, 1, 255, 255, 255, 255]]), Reason::Invalid);
    assert!(
        matches!(liar.send(holder, &[&[0, 9, 0, 0, 0, 0]]), Reply::Refused(refusal) if refusal.message.contains("version 9"))
    );
}

#[test]
fn removed_members_superseded_gateways_and_strangers_get_nothing() {
    let world = World::new();
    let (oak, mut friends) = world.circle(2);
    let liars: Vec<Liar> = friends
        .iter_mut()
        .chain([&mut world.home("stranger")])
        .map(|home| Liar::replace(home, Lie::Stalls))
        .collect();
    let block = [1; 128];
    liars[..2].iter().for_each(|liar| assert_eq!(put(liar, &oak, 1, &block, &block), Reply::Done));
    oak.run(&["remove", "elm1"]).ok();
    let _successor = world.recover("elm2", &friends[1].phrase, &oak);

    let block = Block { stripe: StripeId::new(1, 1), index: 0 };
    for liar in &liars {
        let order = liar.identity.attest(&DropOrder {
            stamp: Stamp(1),
            holder: id(&oak),
            blocks: vec![block],
        });
        let requests = [
            Request::Get { block, urgent: true },
            Request::Inventory { after: None, heeds_silence: false },
            Request::Roster { known: Vec::new() },
            Request::Prove { block, offset: 0 },
            Request::Drop { order },
        ];
        requests.iter().for_each(|request| assert_refused(liar.ask(&oak, request), Reason::Denied));
        assert_refused(put(liar, &oak, 2, &[1; 128], &[1; 128]), Reason::Denied);
    }
    assert!(liars[..2].iter().all(|liar| matches!(liar.greet(&oak), Reply::ShutOut(_))));
    assert_refused(liars[2].greet(&oak), Reason::Denied);
    assert_eq!(oak.status()["homes"].as_array().unwrap().len(), 2);
}
