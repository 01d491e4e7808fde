//! What was once safe can be restored after a fire.

use std::fs;

use super::{album, burn, copy, held, pass_days, thin_out};
use crate::support::{
    Home, World,
    files::{self, MIB},
    wait_until,
};

#[test]
fn pruned_packs_stay_at_friends_until_their_replacements_are_there() {
    let world = World::new().with(&[("storage.local_copy", "1GiB")]);
    let (mut oak, friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 6));
    let [first, kept] = thin_out(&laptop, &photos, 6);
    oak.run(&["pause"]).ok();
    assert_eq!(laptop.json(&["forget", &first, "--prune"])["pruned"]["packs_rewritten"], 1);

    pass_days(&oak, 32);
    assert!(oak.json(&["empty-trash", "--yes"])["kept_bytes"].as_u64() > Some(6 * MIB));
    pass_days(&friends[0], 8);
    assert_eq!((&oak.status()["verdict"], laptop.states()), (&"safe".into(), vec!["safe".into()]));
    burn(&world, &mut oak, &friends[0]).1.assert_restores(&kept, &photos);
}

#[test]
fn a_prune_frees_dead_packs_first_and_rewrites_when_there_is_room() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 8));
    let [first, kept] = thin_out(&laptop, &photos, 8);
    let videos = laptop.backup_safely(&album(world.path("videos"), 6));
    friends[0].run(&["quota", "oak", &(held(&friends[0]) + MIB).to_string()]).ok();
    oak.wait("the news", |status| status["homes"][0]["room_bytes"].as_u64() < Some(2 * MIB));

    let pruned = &laptop.json(&["forget", &first, &videos, "--prune"])["pruned"];
    assert!(pruned["freed_bytes"].as_u64() >= Some(6 * MIB), "{pruned}");
    assert!(pruned["deferred_bytes"].as_u64() >= Some(4 * MIB), "{pruned}");
    for step in ["the dead packs", "the rewritten ones"] {
        oak.wait_whole();
        oak.run(&["empty-trash", "--yes"]).ok();
        oak.wait(step, |status| status["homes"][0]["room_bytes"].as_u64() > Some(6 * MIB));
        assert_eq!(laptop.json(&["prune"])["deferred_bytes"], 0);
    }
    friends[0].set("timing.hour", "5ms");
    wait_until("the space to be freed", || held(&friends[0]) < 5 * MIB);
    laptop.assert_restores(&kept, &photos);
}

#[test]
fn an_old_image_that_meets_a_stale_friend_first_keeps_both_histories() {
    let world = World::new().with(&[("timing.hour", "1s")]);
    let (mut oak, mut friends) = world.circle(2);
    let (laptop, image) = (world.device(&oak, "laptop"), world.path("image"));
    let [letters, photos, music] =
        ["letters", "photos", "music"].map(|it| album(world.path(it), 1));
    laptop.backup_safely(&letters);
    oak.stop();
    copy(&oak.state, &image);
    oak.start();
    friends[0].stop();
    let missed = laptop.backup(&photos);
    oak.wait("one friend to have it", |status| status["verdict"] == "degraded");

    oak.destroy();
    friends[1].stop();
    friends[0].start();
    fs::rename(&image, &oak.state).unwrap();
    oak.start();
    let later = laptop.backup(&music);
    oak.wait("the other to have that", |status| status["verdict"] == "degraded");
    friends[1].start();
    wait_until("all three to be safe", || laptop.states() == ["safe"; 3]);
    assert!(oak.status()["problems"].to_string().contains("another copy of this gateway"));

    friends[0].destroy();
    let (_new, laptop) = burn(&world, &mut oak, &friends[1]);
    laptop.assert_restores(&missed, &photos);
    laptop.assert_restores(&later, &music);
}

#[test]
fn a_copied_state_folder_is_named_by_both_gateways_until_one_stops() {
    let world = World::new().with(&[("timing.hour", "200ms")]);
    let (mut oak, _friends) = world.circle(1);
    oak.stop();
    let mut twin = world.vacant("oak");
    copy(&oak.state.join("."), &twin.state);
    ["ports", "ports.copy"].iter().for_each(|it| fs::remove_file(twin.state.join(it)).unwrap());
    oak.start();
    twin.start();
    let is_named = |home: &Home| home.status()["alerts"].to_string().contains("gateway_copied");
    wait_until("both to notice", || is_named(&oak) && is_named(&twin));
    oak.run(&["empty-trash", "--yes"]).fails_with("another copy");
    twin.stop();
    wait_until("the warning to end", || !is_named(&oak));
}

#[test]
fn a_recovery_brings_back_what_a_stolen_gateway_purged() {
    let world = World::new();
    let (mut stolen, friends) = world.circle(2);
    let (laptop, photos) = (world.device(&stolen, "laptop"), album(world.path("photos"), 2));
    let snapshot = laptop.backup_safely(&photos);
    laptop.run(&["forget", &snapshot, "--prune"]).ok();
    stolen.wait_whole();
    stolen.run(&["empty-trash", "--yes"]).ok();
    stolen.wait("the orders to drop", |status| {
        status["homes"].as_array().unwrap().iter().all(|home| home["bytes"].as_u64() < Some(MIB))
    });
    stolen.wait_whole();

    let (new, laptop) = burn(&world, &mut stolen, &friends[0]);
    new.wait("the advice", |status| status["waiting"].to_string().contains("undelete"));
    assert_eq!(new.json(&["undelete"])["undeleted"], 1);
    wait_until("it to be safe", || laptop.states() == ["safe"]);
    pass_days(&new, 32);
    friends.iter().for_each(|friend| pass_days(friend, 8));
    laptop.assert_restores(&snapshot, &photos);
    assert!(files::bytes(&friends[1].state.join("storage/blocks")) > 2 * MIB);
}
