//! After a fire: the phrase and one friend's address.

mod home;

use std::fs;

use crate::support::{
    Home, World,
    files::{self, MIB},
};

#[test]
fn the_phrase_and_one_address_bring_back_every_snapshot() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(8);
    let laptop = world.device(&oak, "laptop");
    let folders =
        [files::photos(world.path("photos"), 36 * MIB), files::photos(world.path("letters"), 1000)];
    let snapshots = folders.each_ref().map(|folder| laptop.backup_safely(folder));

    oak.destroy();
    fs::remove_dir_all(&laptop.state).unwrap();
    friends[..4].iter_mut().for_each(Home::destroy);
    let new = world.recover("oak", &oak.phrase, &friends[7]);
    let status = new.status();
    assert_eq!(
        (status["name"].as_str(), status["homes"].as_array().unwrap().len()),
        (Some("oak"), 8)
    );
    assert_eq!(
        (status["verdict"].as_str(), status["homes_can_lose"].as_u64()),
        (Some("degraded"), Some(0))
    );

    let laptop = world.device(&new, "new laptop");
    assert_eq!(laptop.states(), ["degraded", "degraded"]);
    for (snapshot, folder) in snapshots.iter().zip(&folders) {
        laptop.assert_restores(snapshot, folder);
    }
}

#[test]
fn a_caller_from_another_circle_hears_why_and_the_recovery_waits_for_a_friend() {
    let world = World::new();
    let ((mut oak, friends), (stranger, _its_friends)) = (world.circle(1), world.circle(1));
    oak.destroy();
    let (waiting, call) = world.vacant("oak").await_call(&oak.phrase);
    stranger.run(&call).fails_with("has this phrase").fails_with("still waiting for a call");
    assert!(friends[0].run(&call).ok().stdout.contains("In touch with oak"));
    assert!(waiting.finish().ok().stdout.contains("Found the home oak"));
}

#[test]
fn the_old_gateway_is_shut_out() {
    let world = World::new();
    let (mut stolen, friends) = world.circle(2);
    let (laptop, photos) =
        (world.device(&stolen, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    stolen.wait_drained();
    stolen.kill();
    let new = world.recover("oak", &stolen.phrase, &friends[0]);
    new.wait_online(2);

    stolen.start();
    let status = stolen.wait("the news", |status| status["verdict"] == "shut_out");
    assert!(status["headline"].as_str().unwrap().contains("recovered on another gateway"));
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    assert_ne!(restore.finish().code, Some(0));
    assert!(!landed.join("film.raw").exists());
    stolen.run(&["invite"]).fails_with("shut out");

    // A laptop that survived pairs again, and goes on where it was.
    laptop.pair(&new);
    laptop.backup_safely(&photos);
    laptop.assert_restores(&snapshot, &photos);
}

/// A fire strikes when a snapshot is out, but its data reached only `reached` of the two homes.
fn recover_with_data_at(reached: usize) {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "2")]);
    let (mut oak, mut friends) = world.circle(2);
    let laptop = world.device(&oak, "laptop");
    let (letters, photos) =
        (files::photos(world.path("letters"), 1000), files::photos(world.path("photos"), 5 * MIB));
    let whole = laptop.backup_safely(&letters);
    friends[1].stop();
    let before = friends[1].block_files().len();
    let partial = laptop.backup(&photos);
    oak.wait("the first friend to have it all", |status| {
        status["stripes"]["total"] == friends[0].block_files().len()
    });
    // The small stripe with the snapshot fits this quota; the one with its data does not.
    friends[1].set("storage.quota", "1MiB");
    friends[1].start();
    oak.wait("all that can to get out", |status| {
        let is_out = friends[1].block_files().len() > before
            && files::bytes(&friends[0].state.join("storage")) > 2 * MIB;
        is_out
            && status["stripes"]["unscattered"] == 1
            && status["waiting"].to_string().contains("elm2 (no room)")
    });
    assert_eq!(laptop.states(), ["safe", "on_gateway"]);

    oak.destroy();
    if reached == 0 {
        friends[0].kill();
        fs::remove_file(&friends[0].block_files()[0]).unwrap();
        friends[0].start();
    }
    let new = world.recover("oak", &oak.phrase, &friends[0]);
    let status = new.status();
    assert_eq!(
        (status["verdict"].as_str(), status["stripes"]["lost"].as_u64()),
        (Some("incomplete"), Some(1))
    );
    let laptop = world.device(&new, "new laptop");
    assert_eq!(laptop.states(), ["safe", "incomplete"]);
    laptop.assert_restores(&whole, &letters);
    let (restore, landed) = laptop.start_restore(&partial, &photos, &[]);
    assert_ne!(restore.finish().code, Some(0));
    assert!(!landed.join("film.raw").exists());

    // A new backup does not lean on what was lost.
    friends[1].set("storage.quota", "auto");
    laptop.assert_restores(&laptop.backup_safely(&photos), &photos);
    new.json(&["revoke", "laptop"]);
    assert_eq!(new.status()["verdict"], "safe");
}

#[test]
fn a_snapshot_whose_data_got_out_in_part_is_incomplete() {
    recover_with_data_at(1);
}

#[test]
fn a_snapshot_whose_data_no_friend_has_heard_of_is_incomplete() {
    recover_with_data_at(0);
}

#[test]
fn a_stale_holder_cannot_undo_a_deletion() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(2);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 1000));
    let deleted = laptop.backup_safely(&photos);
    friends[1].kill();
    laptop.run(&["forget", &deleted]).ok();
    let kept = laptop.backup(&photos);
    // The verdict does not wait for a stripe that only carries the note of the deletion.
    oak.wait("the first friend to have it all", |status| {
        status["verdict"] == "degraded"
            && status["stripes"]["total"] == friends[0].block_files().len()
    });

    oak.destroy();
    friends[1].start();
    let new = world.recover("oak", &oak.phrase, &friends[1]);
    let snapshots = world.device(&new, "new laptop").snapshots();
    assert_eq!(
        snapshots.iter().map(|snapshot| snapshot["id"].as_str().unwrap()).collect::<Vec<_>>(),
        [kept]
    );
    assert_eq!(new.status()["trash"]["snapshots"], 1);
}

#[test]
fn a_thief_who_breaks_up_the_circle_destroys_nothing() {
    let world = World::new();
    let (mut stolen, mut friends) = world.circle(2);
    let (laptop, photos) =
        (world.device(&stolen, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    laptop.run(&["forget", &snapshot, "--prune"]).ok();
    stolen.wait_whole();
    stolen.run(&["remove", "elm2"]).ok();
    friends[0]
        .wait("the news", |status| Home::named(&status["homes"], "elm2")["removed_by"] == "oak");
    stolen.run(&["leave", "--now"]).ok();
    stolen.kill();

    let new = world.recover("oak", &stolen.phrase, &friends[0]);
    new.wait("the blocks at elm2", |status| {
        Home::named(&status["homes"], "elm2")["bytes"].as_u64() > Some(MIB)
    });
    friends[0].destroy();
    assert_eq!(new.json(&["undelete"])["undeleted"], 1);
    world.device(&new, "new laptop").assert_restores(&snapshot, &photos);
}

#[test]
fn a_first_backup_outlives_a_fire_before_it_has_any_redundancy() {
    let world = World::new().with(&[("network.upload", "5MB/s")]);
    let (mut oak, friends) = world.circle(2);
    let photos = files::photos(world.path("photos"), 120 * MIB);
    oak.run(&["pause"]).ok();
    world.device(&oak, "laptop").backup(&photos);
    oak.run(&["resume"]).ok();
    let status = oak.wait("one copy of it all", |status| status["verdict"] == "degraded");
    let out =
        status["homes"].as_array().unwrap().iter().map(|home| home["bytes"].as_u64().unwrap());
    assert!(out.sum::<u64>() < 190 * MIB, "{status}");

    oak.destroy();
    friends.iter().for_each(|friend| friend.set("network.upload", "unlimited"));
    let new = world.recover("oak", &oak.phrase, &friends[0]);
    world.device(&new, "new laptop").assert_restores("latest", &photos);
}
