//! Where friends have room, backups become safe with no command; where not, the status says what helps.

use super::{album, held, pass_days};
use crate::support::{
    Device, Home, World,
    files::{self, MIB},
    wait_until,
};

#[test]
fn stripes_are_recoded_around_a_dead_friend_however_full_the_buffer_is() {
    let world = World::new().with(&[("storage.buffer", "256MiB")]);
    let (oak, mut friends) = world.circle(4);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 24));
    friends[0].destroy();
    let snapshot = laptop.backup(&photos);
    oak.wait("three friends to have it", |status| status["verdict"] == "degraded");
    oak.set("timing.hour", "5ms");
    oak.wait("1-of-3", |status| status["verdict"] == "safe" && status["homes_can_lose"] == 2);
    oak.set("timing.hour", "1h");
    friends[1..3].iter_mut().for_each(Home::kill);
    laptop.assert_restores(&snapshot, &photos);
}

#[test]
fn a_small_friend_holds_up_no_backup() {
    let world = World::new();
    let (oak, friends) = world.circle(4);
    friends[0].run(&["quota", "oak", "3MiB"]).ok();
    oak.wait("the news", |status| status["homes"][0]["room_bytes"] == 3 * MIB);
    let laptop = world.device(&oak, "laptop");
    // Each fits the small friend alone, and all are queued before any leaves.
    oak.run(&["pause"]).ok();
    for name in ["spring", "summer", "autumn"] {
        laptop.backup(&album(world.path(name), 4));
    }
    oak.run(&["resume"]).ok();
    assert_eq!(oak.wait_whole()["homes_can_lose"], 2);
    assert!((2 * MIB..=3 * MIB).contains(&held(&friends[0])));
    assert!(oak.status()["traffic"]["sent_bytes"].as_u64() < Some(33 * MIB), "nothing went twice");
}

#[test]
fn a_friend_who_lowers_the_quota_far_below_its_use_gets_the_space_back() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&album(world.path("letters"), 1));
    let videos = laptop.backup_safely(&album(world.path("videos"), 9));
    friends[0].run(&["quota", "oak", "2MiB"]).ok();
    laptop.run(&["forget", &videos, "--prune"]).ok();
    pass_days(&oak, 31);
    friends[0].set("timing.hour", "5ms");
    wait_until("the space to be freed", || held(&friends[0]) < 2 * MIB);
    assert_eq!(oak.wait_whole()["verdict"], "safe");
}

/// A safe backup, with neither buffer nor quota for 160 MiB more.
fn letters_at_a_small_friend() -> (World, Home, Vec<Home>, Device) {
    let world = World::new().with(&[("storage.buffer", "256MiB"), ("storage.quota", "36MiB")]);
    let (oak, friends) = world.circle(1);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&album(world.path("letters"), 1));
    (world, oak, friends, laptop)
}

#[test]
fn a_cancelled_backup_that_is_pruned_makes_way_at_once() {
    let (world, oak, _friends, laptop) = letters_at_a_small_friend();
    let videos = world.path("videos");
    files::noise(&videos.join("all.raw"), 160 * MIB);
    let backup = laptop.spawn(&["backup", videos.to_str().unwrap()]);
    let status = oak.wait("the buffer to fill", |status| {
        status["buffer"]["used"]["backups"].as_u64() > Some(85 * MIB)
            && status["waiting"].to_string().contains("no room")
    });
    assert!(status["waiting"].to_string().contains("ask for"), "{}", status["waiting"]);
    drop(backup);
    laptop.run(&["prune"]).ok();
    laptop.backup_safely(&album(world.path("photos"), 8));
    assert_eq!(oak.wait_drained()["hour"], 0);
}

#[test]
fn a_cancelled_backup_with_partial_snapshots_makes_way_by_the_steps_that_are_named() {
    let (world, oak, _friends, laptop) = letters_at_a_small_friend();
    let videos = album(world.path("videos"), 160);
    let backup = laptop.spawn(&["backup", videos.to_str().unwrap()]);
    oak.wait("the advice to prune", |status| {
        status["buffer"]["used"]["backups"].as_u64() > Some(85 * MIB)
            && status["waiting"].to_string().contains("`porch prune` says how")
    });
    drop(backup);

    let advice = laptop.run(&["prune"]).ok().stdout;
    assert!(advice.contains(&format!("unfinished backup of {}.", videos.display())), "{advice}");
    let forget = advice.split('`').find_map(|part| part.strip_prefix("porch forget")).unwrap();
    let words: Vec<_> = ["forget"].into_iter().chain(forget.split_whitespace()).collect();
    assert_eq!(laptop.json(&words)["pruned"]["kept_partial"], serde_json::json!([]));
    assert!(!oak.status()["waiting"].to_string().contains("unfinished backup"));
    oak.run(&["empty-trash", "--yes"]).ok();
    laptop.backup_safely(&album(world.path("photos"), 8));
    assert_eq!(oak.wait_drained()["hour"], 0);
}

#[test]
fn a_forgotten_backup_that_never_left_is_not_sent_but_can_be_undeleted() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let (laptop, videos) = (world.device(&oak, "laptop"), album(world.path("videos"), 4));
    oak.run(&["pause"]).ok();
    let snapshot = laptop.backup(&videos);
    laptop.run(&["forget", &snapshot, "--prune"]).ok();
    oak.run(&["resume"]).ok();
    oak.wait_whole();
    oak.wait_drained();
    assert!(held(&friends[0]) < MIB);

    oak.run(&["empty-trash"]).fails_with("--yes");
    oak.run(&["undelete"]).ok();
    assert_eq!(oak.wait_whole()["verdict"], "safe");
    oak.wait_drained();
    laptop.assert_restores(&snapshot, &videos);
}

#[test]
fn space_that_the_disk_lacks_is_not_divided_among_friends() {
    let world = World::new();
    let (oak, friends) = world.circle(3);
    assert!(oak.run(&["config", "set", "storage.keep", "900TB"]).ok().stdout.contains("free"));
    let held = &oak.status()["held"];
    assert!(held["capacity_bytes"].as_u64() < Some(800_000_000_000_000));
    let free = held["free_bytes"].as_u64().unwrap();
    friends[0].wait("a fair share", |status| {
        let room = Home::named(&status["homes"], "oak")["room_bytes"].clone();
        room.as_u64() > Some(free / 2)
    });
}
