//! Circles that grow and shrink, homes that leave, and devices that stop lending.

use std::path::PathBuf;

use rustix::process::Signal;
use serde_json::json;

use crate::support::{
    Device, Home, World,
    files::{self, MIB},
};

/// A home whose one snapshot is at its one friend, and no longer on its gateway.
fn safe_at_one_friend(world: &World) -> (Home, Vec<Home>, Device, PathBuf, String) {
    let (oak, friends) = world.circle(1);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 4 * MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    (oak, friends, laptop, photos, snapshot)
}

#[test]
fn old_stripes_are_recoded_as_the_circle_grows_and_shrinks() {
    let world = World::new();
    let (oak, mut friends, laptop, photos, snapshot) = safe_at_one_friend(&world);
    friends.extend(["ash1", "ash2", "ash3"].map(|name| world.friend_of(&oak, name)));
    oak.wait_online(4);
    oak.set("timing.hour", "50ms");
    oak.wait("2-of-4", |status| {
        assert_eq!(status["verdict"], "safe", "the old blocks count until the new are safe");
        status["homes_can_lose"] == 2
    });

    // The old blocks go a week after the order, by their holder's clock.
    let first = &friends[0];
    assert!(first.friend("oak")["bytes_here"].as_u64() > Some(6 * MIB));
    first.set("timing.hour", "10ms");
    first.wait("the old blocks to go", |status| {
        status["held"]["on_gateway_bytes"].as_u64() < Some(3 * MIB)
    });

    friends[0].destroy();
    oak.run(&["remove", "elm1"]).ok();
    let status = oak.wait_whole();
    assert_eq!(
        (&status["coding"], &status["homes_can_lose"]),
        (&json!({"k": 1, "n": 3}), &json!(2))
    );
    friends[1..3].iter_mut().for_each(Home::kill);
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn recoding_begins_when_the_home_that_it_needs_is_back_and_not_an_hour_later() {
    let world = World::new();
    let (oak, _friends, ..) = safe_at_one_friend(&world);
    let mut ash = world.friend_of(&oak, "ash");
    oak.wait_online(2);
    ash.stop();
    oak.wait_friend("ash", "offline");
    oak.set("coding.n", "2");
    oak.wait("the plan", |status| status["recoding"]["starts_in_hours"] == 0);
    ash.start();
    oak.wait("the margin", |status| status["homes_can_lose"] == 1);
}

#[test]
fn a_restore_outlives_the_stripes_that_it_started_on() {
    let world = World::new();
    let (oak, mut friends, laptop, photos, snapshot) = safe_at_one_friend(&world);
    oak.run(&["pause"]).ok();
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    oak.wait("the restore", |status| status["restores"][0]["packs_remaining"].as_u64() > Some(0));
    restore.signal(Signal::STOP);

    oak.run(&["resume"]).ok();
    friends.push(world.friend_of(&oak, "ash"));
    oak.set("coding.n", "2");
    oak.wait("every stripe to be replaced", |status| {
        status["homes_can_lose"] == 1 && status["stripes"]["recoding"] == 0
    });
    friends[0].destroy();
    assert!(!landed.join("film.raw").exists());
    restore.signal(Signal::CONT);
    restore.finish().ok();
    files::assert_same(&photos, &landed);
}

#[test]
fn a_home_that_leaves_hands_its_blocks_over_first() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "3")]);
    let (oak, mut friends) = world.circle(3);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 2 * MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    friends[0].run(&["leave"]).ok();
    friends[0].wait("the reason", |status| {
        status["waiting"].to_string().contains("Leaving waits for oak")
    });

    let _ash = world.friend_of(&oak, "ash");
    let status = oak.wait("the departure", |status| {
        assert_eq!(status["verdict"], "safe");
        Home::named(&status["homes"], "elm1")["state"] == "left"
    });
    let handover = &status["repairs"][0];
    assert_eq!(
        (&handover["way"], &handover["bytes_moved"]),
        (&json!("handover"), &handover["bytes_repaired"])
    );
    friends[0].wait("its own view", |status| {
        status["headline"].as_str().unwrap().contains("left its circle")
    });
    friends[..2].iter_mut().for_each(Home::kill);
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn a_home_can_leave_a_circle_that_has_no_replacement_and_come_back() {
    let world = World::new();
    let (oak, friends) = world.circle(2);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    friends[0].run(&["leave"]).ok();
    oak.wait_friend("elm1", "left");
    assert_eq!(oak.wait_whole()["homes_can_lose"], 0);
    laptop.assert_restores(&snapshot, &photos);

    friends[0].wait("its own view", |status| status["verdict"] == "shut_out");
    friends[0].join(&friends[1]);
    oak.wait_friend("elm1", "online");
}

#[test]
fn leaving_at_once_succeeds_however_soon_after_a_join_or_a_start() {
    let world = World::new();
    let (oak, mut elm) = (world.home("oak"), world.home("elm"));
    for round in 0..20 {
        elm.join(&oak);
        if round % 4 == 0 {
            elm.kill();
            elm.start();
        }
        assert_eq!(elm.json(&["leave", "--now"])["left"], true);
        assert_eq!(oak.friend("elm")["state"], "left");
    }
}

#[test]
fn a_device_that_stops_lending_gives_its_blocks_back() {
    let world = World::new().with(&[
        ("storage.keep", "0"),
        ("storage.buffer", "256MiB"),
        ("coding.n", "1"),
    ]);
    let (oak, mut friends) = world.circle(1);
    let desktop = world.device(&friends[0], "desktop");
    desktop.run(&["lend", "1GiB"]).ok();
    let _agent = desktop.spawn(&["run"]);
    // More than the gateway's share for friends, so that a part must go to another home.
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 80 * MIB));
    let snapshot = laptop.backup_safely(&photos);
    friends[0].wait("the offload", |status| status["held"]["on_gateway_bytes"] == 0);
    oak.wait_drained();

    friends.push(world.friend_of(&oak, "ash"));
    friends[0].set("timing.hour", "20ms");
    desktop.run(&["lend", "0"]).ok();
    friends[0].wait("the device to be empty", |status| status["held"]["on_devices_bytes"] == 0);
    assert!(files::bytes(&desktop.state) < MIB);
    assert_eq!(oak.wait_whole()["repairs"][0]["way"], "handover");
    laptop.assert_restores(&snapshot, &photos);
}
