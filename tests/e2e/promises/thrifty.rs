//! Bytes sent and stored follow new data and real losses.

use super::{album, held};
use crate::support::{World, files::MIB, has_finding, wait_until};

#[test]
fn a_friend_who_is_timed_out_each_weekend_costs_nothing() {
    let world = World::new().with(&[("repair.timeout", "24h")]);
    let (oak, mut friends) = world.circle(2);
    let laptop = world.device(&oak, "laptop");
    laptop.backup_safely(&album(world.path("photos"), 4));
    for weekend in 0..2 {
        friends[0].stop();
        oak.set("timing.hour", "20ms");
        oak.wait_friend("elm1", "timed_out");
        oak.wait("safety at one friend", |status| status["verdict"] == "safe");
        oak.set("timing.hour", "1s");
        laptop.backup_safely(&album(world.path(&format!("weekend{weekend}")), 1));
        friends[0].start();
        oak.wait("the margin", |status| {
            status["verdict"] == "safe" && status["homes_can_lose"] == 1
        });
    }
    assert!(friends.iter().all(|friend| held(friend) < 6 * MIB + MIB / 2));
    assert!(oak.status()["traffic"]["sent_bytes"].as_u64() < Some(13 * MIB));
}

#[test]
fn a_friend_who_is_removed_and_invited_again_leaves_the_data_at_its_old_size() {
    let world = World::new();
    let (oak, friends) = world.circle(4);
    world.device(&oak, "laptop").backup_safely(&album(world.path("photos"), 4));
    let stored = || {
        let status = oak.status();
        status["homes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|home| home["bytes"].as_u64().unwrap())
            .sum::<u64>()
    };
    oak.run(&["remove", "elm1"]).ok();
    oak.set("timing.hour", "50ms");
    oak.wait("1-of-3", |status| status["verdict"] == "safe" && status["homes_can_lose"] == 2);
    assert!(stored() > 12 * MIB);
    friends[0].wait("the news", |status| has_finding(status, "removed_by_friend"));
    friends[0].join(&oak);
    wait_until("2-of-4", || stored() < 9 * MIB);
    assert_eq!(oak.wait_whole()["homes_can_lose"], 2);
}
