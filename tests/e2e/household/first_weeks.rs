//! What is said before a large backup, and what it is worth before it has all left.

use serde_json::json;

use super::{album, burn, held, says};
use crate::support::{
    Home, World,
    files::{self, MIB},
    wait_for,
};

#[test]
fn a_dry_run_says_the_space_the_days_and_what_to_ask_for() {
    let world = World::new();
    let (oak, friends) = world.circle(3);
    friends[0].run(&["quota", "oak", "4MiB"]).ok();
    oak.set("network.upload", "10kB/s");
    oak.wait("the quota", |status| Home::named(&status["homes"], "elm1")["room_bytes"] == 4 * MIB);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 1, 10));
    let dry_run = ["backup", "--dry-run", photos.to_str().unwrap()];
    let cost = &laptop.json(&dry_run)["cost"];
    let needed = cost["homes"][0]["needed_bytes"].as_u64().unwrap();
    assert!((10 * MIB..11 * MIB).contains(&needed), "{cost}");
    assert_eq!([&cost["k"], &cost["n"]], [1, 3]);
    assert_eq!(cost["seconds_to_fire_proof"].as_u64().unwrap() / 60, 17, "{cost}");
    assert!(cost["seconds_to_safe"].is_null(), "no time is promised without room: {cost}");
    let words = laptop.run(&dry_run).ok().stdout;
    for line in [
        "goes to friends 3 times: 30.3 MiB to upload",
        "elm1 needs to hold 10.1 MiB, and offers 4.0 MiB.",
        "2-of-3 would halve the space and the upload",
        "to elm1: \"My backups need 6.1 MiB more at your home.",
    ] {
        assert!(words.contains(line), "no {line} in {words}");
    }
    assert!(laptop.snapshots().is_empty() && !words.contains("safe after"), "{words}");
    friends[0].run(&["quota", "oak", "40MiB"]).ok();
    oak.wait("the room", |status| {
        Home::named(&status["homes"], "elm1")["room_bytes"].as_u64() > Some(20 * MIB)
    });
    let words = laptop.run(&dry_run).ok().stdout;
    assert!(
        words.contains("is safe after about 5")
            && words.contains("upload, safe after about 26 minutes"),
        "{words}"
    );
}

#[test]
fn both_homes_are_told_how_much_room_is_lacking() {
    let world = World::new().with(&[("timing.hour", "10s")]);
    let (oak, friends) = world.circle(1);
    friends[0].run(&["quota", "oak", "1MiB"]).ok();
    oak.wait("the quota", |status| status["homes"][0]["room_bytes"].as_u64() <= Some(MIB));
    world.device(&oak, "laptop").backup(&album(world.path("photos"), 1, 5));
    let status = oak.wait("the lack", |status| status["homes"][0]["lacking_bytes"] == 6 * MIB);
    assert!(says(&status, "My backups need 6.0 MiB more at your home"), "{status:#}");
    friends[0].wait("the alert", |status| {
        status["alerts"].to_string().contains("oak's backups need 6.0 MiB more in this home")
    });
    friends[0].run(&["quota", "oak", "7MiB"]).ok();
    oak.wait("safety", |status| status["verdict"] == "safe" && !says(status, "My backups"));
    friends[0]
        .wait("its end", |status| !status["alerts"].to_string().contains("friend_lacks_room"));
}

#[test]
fn a_small_backup_is_safe_before_a_large_older_one_and_survives_a_fire() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "3")]);
    let (mut oak, friends) = world.circle(3);
    let laptop = world.device(&oak, "laptop");
    oak.wait_whole();
    oak.run(&["pause"]).ok();
    let (photos, letters) =
        (album(world.path("photos"), 10, 4), album(world.path("letters"), 0, 0));
    files::noise(&letters.join("will.txt"), 1000);
    laptop.backup(&photos);
    let small = laptop.backup(&letters);
    oak.wait("all to be sealed", |status| status["upload"]["bytes"].as_u64() > Some(40 * MIB));
    oak.set("network.upload", "100kB/s");
    oak.run(&["resume"]).ok();
    let states = wait_for("the letters", || Some(laptop.states()).filter(|it| it[1] == "safe"));
    assert_eq!(states[0], "on_gateway");
    assert_eq!(oak.status()["homes_can_lose"], 1);
    let (_new, laptop) = burn(&world, &mut oak, &friends[0]);
    // Friends know of the large one only if its snapshot shares a stripe with the small one's.
    let states = laptop.states();
    assert!(states == ["incomplete", "safe"] || states == ["safe"], "{states:?}");
    laptop.assert_restores(&small, &letters);
}

#[test]
fn a_small_backup_does_not_wait_for_the_long_blocks_that_are_under_way() {
    let settings = [("coding.k", "1"), ("coding.n", "1"), ("network.upload", "20kB/s")];
    let world = World::new().with(&settings);
    let (oak, _friends) = world.circle(1);
    let laptop = world.device(&oak, "laptop");
    laptop.backup(&album(world.path("photos"), 12, 4));
    oak.wait("long blocks under way", |status| {
        status["stripes"]["unscattered"].as_u64() >= Some(2)
            && status["traffic"]["sent_bytes"].as_u64() > Some(100_000)
    });
    let letters = album(world.path("letters"), 0, 0);
    files::noise(&letters.join("will.txt"), 1000);
    laptop.backup(&letters);
    let states = wait_for("the letters", || Some(laptop.states()).filter(|it| it[1] == "safe"));
    assert_eq!(states[0], "on_gateway");
}

#[test]
fn a_backup_beyond_the_buffer_shows_as_arriving_and_leaves_partial_snapshots() {
    let world = World::new().with(&[("storage.buffer", "256MiB")]);
    let (mut oak, friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 1, 1));
    let (path, old) = (photos.to_str().unwrap(), files::hashes(&photos));
    let whole = laptop.backup_safely(&photos);
    let films = album(world.path("films"), 40, 4);
    album(photos.clone(), 2, 1);
    oak.run(&["pause"]).ok();
    let backup = laptop.spawn(&["backup", path, films.to_str().unwrap()]);
    let status = oak.wait("a full buffer", |status| {
        status["upload"]["arriving"][0]["bytes"].as_u64() > Some(80 * MIB)
    });
    assert!(
        says(&status, "A newer backup is still arriving") && says(&status, "(0%)"),
        "{status:#}"
    );
    assert_eq!(status["upload"]["arriving"][0]["expected_bytes"], 161 * MIB);
    assert!(backup.log().contains("this device is needed until"), "{}", backup.log());
    drop(backup);

    oak.run(&["resume"]).ok();
    let status = oak.wait("what arrived to be out", |status| {
        status["stripes"]["unscattered"] == 0 && status["upload"]["arriving"] == json!([])
    });
    assert!(
        says(&status, "A newer backup has not finished") && status["backups"][0]["snapshots"] == 1
    );
    let fire_proof = status["upload"]["fire_proof_bytes"].as_u64().unwrap();
    assert!((32 * MIB..status["upload"]["bytes"].as_u64().unwrap()).contains(&fire_proof));
    assert!(held(&friends[0]) > fire_proof);

    // Even a recovered gateway takes no partial snapshot for a backup.
    let (new, other) = burn(&world, &mut oak, &friends[0]);
    assert_eq!(new.status()["backups"][0]["snapshots"], 1);
    let restored = |folder, code| {
        let (restore, landed) = other.start_restore("latest", folder, &[]);
        let outcome = restore.finish();
        assert_eq!(outcome.code, Some(code), "{outcome:#?}");
        (outcome.stderr, files::hashes(&landed))
    };
    let (remarks, files) = restored(&photos, 0);
    assert!(files == old && remarks.contains("a later backup did not finish"), "{remarks}");
    let ((remarks, files), all) = (restored(&films, 3), files::hashes(&films));
    assert!(remarks.contains("is partial") && files.iter().all(|(name, hash)| all[name] == *hash));
    assert_eq!(files.len() as u64, fire_proof / (4 * MIB));

    // Once the backup is finished and safe, they have served their purpose.
    laptop.pair(&new);
    let finished = laptop.json(&["backup", "--wait", path, films.to_str().unwrap()]);
    let left: Vec<_> = laptop.snapshots().iter().map(|it| it["id"].clone()).collect();
    assert_eq!(left, [json!(whole), finished["snapshot"].clone()]);
}

#[test]
fn status_gives_times_only_while_uploading_alone_will_do() {
    let world = World::new();
    let (oak, mut friends) = world.circle(2);
    oak.set("network.upload", "300kB/s");
    world.device(&oak, "laptop").backup(&album(world.path("photos"), 10, 4));
    let status = oak.wait("a speed", |status| status["upload"]["seconds_to_safe"].is_u64());
    let [fire, safe, speed] = ["seconds_to_fire_proof", "seconds_to_safe", "bytes_per_second"]
        .map(|it| status["upload"][it].as_u64().unwrap());
    assert!((70 * MIB..90 * MIB).contains(&(safe * speed.min(300_000))), "{status:#}");
    assert!(
        fire * 3 < safe * 2 && says(&status, "all of it survives a fire in about"),
        "{status:#}"
    );
    friends[0].stop();
    let status = oak.wait_friend("elm1", "offline");
    assert!(status["upload"]["seconds_to_safe"].is_null(), "{status:#}");
    assert!(status["upload"]["seconds_to_fire_proof"].is_u64(), "{status:#}");
}
