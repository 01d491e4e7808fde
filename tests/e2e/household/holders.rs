//! Learning of a new member, and keeping away from one.

use serde_json::Value;

use super::{album, burn, says};
use crate::support::{Home, World, http::Listener};

#[test]
fn a_new_member_is_announced_and_can_be_avoided_for_good() {
    let world = World::new().with(&[("timing.hour", "20s")]);
    let ((mut oak, friends), webhook) = (world.circle(1), Listener::new());
    oak.set("alerts.webhook", &webhook.url);
    let is_about = |name: &'static str| {
        move |event: &crate::support::http::Message| {
            event.json()["alert"] == "new_member" && event.json()["subject"] == name
        }
    };
    webhook.wait("the friend that was invited here", is_about("elm1"));
    let attic = world.friend_of(&friends[0], "attic");
    let message = webhook.wait("the newcomer", is_about("attic")).json();
    assert!(message["message"].as_str().unwrap().contains("invited by elm1"), "{message}");
    let is_announced = |status: &Value| status["alerts"].to_string().contains("has joined");
    assert!(is_announced(&oak.status()));
    assert!(!attic.status()["alerts"].to_string().contains("elm1 has joined"));

    oak.wait_online(2);
    oak.run(&["accept", "home", "attic"]).ok();
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 2, 1));
    let first = laptop.backup_safely(&photos);
    let at_attic = |status: &Value| Home::named(&status["homes"], "attic");
    assert!(at_attic(&oak.status())["bytes"].as_u64() > Some(0));
    oak.run(&["avoid", "attic"]).ok();
    let status = oak.wait("the blocks to move", |status| {
        at_attic(status)["bytes"] == 0
            && status["stripes"]["unscattered"] == 0
            && !is_announced(status)
    });
    assert!(status["verdict"] == "safe" && status["homes_can_lose"] == 0, "{status:#}");

    let (new, laptop) = burn(&world, &mut oak, &friends[0]);
    laptop.assert_restores(&first, &photos);
    let files = attic.block_files().len();
    laptop.backup_safely(&album(world.path("letters"), 1, 1));
    assert!(at_attic(&new.status())["avoided"] == true && attic.block_files().len() == files);
    new.run(&["avoid", "attic", "--cancel"]).ok();
    laptop.backup_safely(&album(world.path("films"), 1, 1));
    assert!(attic.block_files().len() > files);
}

#[test]
fn blocks_stay_at_an_avoided_home_until_another_has_them() {
    let world = World::new();
    let (oak, _friends) = world.circle(1);
    let (laptop, photos) = (world.device(&oak, "laptop"), album(world.path("photos"), 1, 1));
    let first = laptop.backup_safely(&photos);
    oak.run(&["avoid", "nobody"]).fails_with("nobody");
    assert!(oak.run(&["avoid", "elm1"]).ok().stdout.contains("No other friend is left"));
    laptop.backup(&album(world.path("letters"), 1, 1));
    let status = oak.status();
    assert!(
        says(&status, "you avoid every friend") && says(&status, "is still at elm1"),
        "{status:#}"
    );
    laptop.assert_restores(&first, &photos);
    let _ash = world.friend_of(&oak, "ash");
    oak.wait("all to be at the other home", |status| {
        status["verdict"] == "safe" && Home::named(&status["homes"], "elm1")["bytes"] == 0
    });
}
