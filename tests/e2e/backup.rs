//! The way of the data, in circles of every size: out to friends and their devices, and back.

use serde_json::{Value, json};

use crate::support::{
    Home, World,
    files::{self, MIB},
    wait_until,
};

fn waiting(status: &Value) -> String {
    status["waiting"].to_string()
}

#[test]
fn a_home_alone_buffers_and_says_that_nothing_is_safe() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup(&photos);
    let status = oak.status();
    assert_eq!(
        (&status["verdict"], &status["stripes"]["unscattered"]),
        (&json!("on_gateway"), &json!(1))
    );
    assert!(oak.run(&["status"]).stdout.contains("No whole backup would survive a fire"));
    assert!(waiting(&status).contains("porch-gateway invite"));
    assert_eq!(laptop.states(), ["on_gateway"]);
    laptop.assert_restores(&snapshot, &photos);

    // The first friend gets one full copy, with nobody asking.
    let mut elm = world.friend_of(&oak, "elm");
    let status = oak.wait_whole();
    assert_eq!(
        (&status["coding"], &status["homes_can_lose"]),
        (&json!({"k": 1, "n": 1}), &json!(0))
    );
    assert!(
        status["headline"]
            .as_str()
            .unwrap()
            .starts_with("Your backups are safe. If the house burnt now")
    );
    assert!(oak.friend("elm")["bytes"].as_u64().unwrap() > MIB);
    assert_eq!(laptop.states(), ["safe"]);

    elm.stop();
    laptop.backup(&photos);
    let status = oak.wait("whom it waits for", |status| waiting(status).contains("elm (offline)"));
    assert!(
        status["headline"]
            .as_str()
            .unwrap()
            .contains("only on the gateway. What would come back after a fire is from")
    );
    assert_eq!(laptop.states(), ["safe", "on_gateway"]);
}

#[test]
fn a_backup_is_not_safe_while_a_friend_is_offline() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(2);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    friends[1].kill();
    laptop.backup(&photos);
    let status = oak.wait("one of two blocks", |status| {
        status["verdict"] == "degraded" && waiting(status).contains("elm2 (offline)")
    });
    assert_eq!(status["safe_since"], Value::Null);
    assert_eq!(laptop.states(), ["degraded"]);
    let mut waiting = laptop.spawn(&["backup", "--wait", photos.to_str().unwrap()]);
    wait_until("the device to say whom it waits for", || waiting.log().contains("elm2 (offline)"));
    assert!(waiting.is_running());
    drop(waiting);

    // The queue outlives the daemon.
    oak.kill();
    friends[1].start();
    oak.start();
    assert_eq!(oak.wait_whole()["homes_can_lose"], 1);
    assert_eq!(laptop.states(), ["safe", "safe"]);
}

#[test]
fn nine_homes_restore_from_any_four_and_say_so_when_only_three_are_in_reach() {
    let world = World::new();
    let (oak, mut friends) = world.circle(8);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 40 * MIB));
    let snapshot = laptop.backup_safely(&photos);
    let status = oak.wait_drained();
    assert_eq!(
        (&status["coding"], &status["homes_can_lose"]),
        (&json!({"k": 4, "n": 8}), &json!(4))
    );
    for friend in &friends {
        let bytes = oak.friend(&friend.name)["bytes"].as_u64().unwrap();
        assert!((10 * MIB..11 * MIB).contains(&bytes), "{bytes}");
        assert_eq!(friend.status()["held"]["on_gateway_bytes"], bytes);
        let is_readable =
            |path: &_| std::fs::read(path).unwrap().windows(8).any(|bytes| bytes == b"snapshot");
        assert!(
            !friend.block_files().iter().skip(2).any(is_readable),
            "holders must not see what a stripe holds"
        );
    }

    friends[..5].iter_mut().for_each(Home::kill);
    assert!(
        laptop.run(&["ls", &snapshot]).ok().stdout.contains("film.raw"),
        "listing needs no friends"
    );
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    wait_until("the restore to say whom it waits for", || {
        restore.log().contains("only 3 of the 4 blocks")
    });
    assert!(restore.log().contains("elm5") && !landed.join("film.raw").exists());
    friends[4].start();
    restore.finish().ok();
    files::assert_same(&photos, &landed);

    friends.iter_mut().for_each(Home::kill);
    files::noise(&photos.join("new.jpg"), 1000);
    laptop.backup(&photos);
    assert_eq!(laptop.states(), ["safe", "on_gateway"]);
}

#[test]
fn blocks_go_to_lending_devices_and_a_detached_restore_waits_for_them() {
    let world = World::new().with(&[("storage.keep", "0")]);
    let (oak, friends) = world.circle(1);
    let (elm, photos) = (&friends[0], files::photos(world.path("photos"), 3 * MIB));
    let (laptop, desktop) = (world.device(&oak, "laptop"), world.device(elm, "desktop"));
    desktop.run(&["lend", "1GiB"]).ok();
    let snapshot = laptop.backup_safely(&photos);
    let held = elm.status()["held"]["on_gateway_bytes"].clone();
    assert!(held.as_u64().unwrap() > 3 * MIB);

    let agent = desktop.spawn(&["run"]);
    elm.wait("the offload", |status| {
        status["held"]["on_devices_bytes"] == held && elm.block_files().is_empty()
    });
    drop(agent);
    oak.wait_drained();

    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &["--detach"]);
    restore.finish().ok();
    oak.wait("whom it waits for", |status| waiting(status).contains("the devices of elm1"));
    let agent = desktop.spawn(&["run"]);
    oak.wait("the restore to land", |status| waiting(status).contains("has landed"));

    // The rest needs neither the friend nor its device.
    drop((agent, friends));
    let _agent = laptop.spawn(&["run"]);
    oak.wait("the laptop to finish", |status| status["restores"] == json!([]));
    wait_until("every file", || files::hashes(&landed).len() == files::hashes(&photos).len());
    files::assert_same(&photos, &landed);
}

#[test]
fn a_holder_enforces_its_quota() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    friends[0].run(&["quota", "oak", "2MiB"]).ok();
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 5 * MIB));
    laptop.backup(&photos);
    let status = oak.wait("the reason", |status| waiting(status).contains("elm1 (no room)"));
    assert_eq!(status["verdict"], "on_gateway");
    assert!(friends[0].friend("oak")["bytes_here"].as_u64().unwrap() <= 2 * MIB);
    friends[0].run(&["quota", "oak", "1GiB"]).ok();
    oak.wait_whole();
}

#[test]
fn several_buffers_of_data_flow_through_with_a_friend_away_and_a_crash_midway() {
    let world = World::new().with(&[("storage.buffer", "256MiB")]);
    let (mut oak, mut friends) = world.circle(4);
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 600 * MIB));
    friends[3].kill();
    let storage = oak.state.join("storage");
    let assert_within_buffer = || assert!(files::bytes(&storage) <= 256 * MIB);

    let mut backup = laptop.spawn(&["backup", photos.to_str().unwrap()]);
    oak.wait("a part to be out", |status| status["stripes"]["degraded"].as_u64() > Some(2));
    oak.kill();
    oak.start();
    wait_until("the backup", || {
        assert_within_buffer();
        !backup.is_running()
    });
    backup.finish().ok();
    oak.wait("the rest to be out", |status| status["verdict"] == "degraded");

    let (mut restore, landed) = laptop.start_restore("latest", &photos, &[]);
    wait_until("the restore", || {
        assert_within_buffer();
        !restore.is_running()
    });
    restore.finish().ok();
    files::assert_same(&photos, &landed);

    friends[3].start();
    assert_eq!(oak.wait_whole()["verdict"], "safe");
}
